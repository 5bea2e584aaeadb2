//! A neuron outside the product: it hears the card, and answers through a timestamper on a pty.

use crate::support::{Lab, assert_near, assert_octaves};
use crate::wiring::{RATE, audio_table, insert, noise};
use serde_json::Value;
use serialport::{SerialPort, TTYPort};
use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

pub const BEST_HZ: f64 = 2_900.0;
pub const LATENCY_MS: f64 = 21.0;
pub const TRIALS: u64 = 18;
const PROTOCOL: &str = "seed = 3\nrepetitions = 1\nlevel_db_spl = 70\nduration_s = 0.625\ngap_s = 0.15\n[analysis]\nskip_ms = 125
[torcs]\nvelocity_hz = { from = 8, to = 48, step = 8 }\ndensity_cyc_per_oct = { from = -0.8, to = 0.8, step = 0.2 }";
const HOP: usize = 12;
const HALF_FILTER: usize = 96;
const SMOOTHING_HOPS: usize = 17;

/// A lab with protocol.toml and a rig.toml that has this `[spikes]` table.
pub fn lab_with(spikes: &str) -> Lab {
    let lab = Lab::new();
    lab.write("protocol.toml", PROTOCOL);
    lab.write(
        "rig.toml",
        audio_table(&format!(
            "[level]\nfull_scale_db_spl = 100\n[spikes]\n{spikes}"
        )),
    );
    lab
}

/// The amplitude in one band, through symmetric filters, sets the pace of the spikes.
pub struct Neuron {
    filter: Vec<(f64, f64)>,
    samples: VecDeque<f64>,
    powers: VecDeque<f64>,
    charge: f64,
    due: VecDeque<usize>,
    last_due: usize,
    frame: usize,
    jitter: Box<dyn FnMut() -> f64 + Send>,
}

impl Neuron {
    pub fn new() -> Self {
        let tap = |n: usize| {
            let offset = n as f64 - HALF_FILTER as f64;
            let (sine, cosine) = (TAU * BEST_HZ * offset / RATE).sin_cos();
            let window = (-0.5 * (offset / 24.0).powi(2)).exp() / 30.0;
            (window * cosine, window * sine)
        };
        let (samples, powers) = (
            vec![0.0; 2 * HALF_FILTER + 1].into(),
            vec![0.0; SMOOTHING_HOPS].into(),
        );
        let filter = (0..=2 * HALF_FILTER).map(tap).collect();
        Self {
            filter,
            samples,
            powers,
            charge: 0.0,
            due: VecDeque::new(),
            last_due: 0,
            frame: 0,
            jitter: Box::new(noise()),
        }
    }

    /// Whether it spikes on this frame.
    pub fn hear(&mut self, sample: f32) -> bool {
        self.samples.pop_front();
        self.samples.push_back(sample.into());
        self.frame += 1;
        if self.frame.is_multiple_of(HOP) {
            let (re, im) = self
                .samples
                .iter()
                .zip(&self.filter)
                .fold((0.0, 0.0), |sum, (x, tap)| {
                    (sum.0 + x * tap.0, sum.1 + x * tap.1)
                });
            self.powers.pop_front();
            self.powers.push_back(re * re + im * im);
            let rate_hz =
                28_000.0 * (self.powers.iter().sum::<f64>() / SMOOTHING_HOPS as f64).sqrt();
            self.charge += rate_hz * HOP as f64 / RATE;
            let due = self.frame + (LATENCY_MS * RATE / 1e3) as usize
                - HALF_FILTER
                - HOP * (SMOOTHING_HOPS / 2);
            if self.charge > 1.0 && due > self.last_due + 70 {
                self.charge -= 1.0 + 0.1 * (self.jitter)();
                self.due.push_back(due);
                self.last_due = due;
            }
        }
        self.due.pop_front_if(|due| *due <= self.frame).is_some()
    }
}

/// Each spike (`S`) and sync edge (`Y`), in seconds of a clock that is 150 ppm fast and goes on while the card stalls.
pub fn listen() -> mpsc::Receiver<(char, f64)> {
    let (edges, received) = mpsc::channel();
    let (mut neuron, mut frame, mut was_high, mut stalled_s, mut last_heard) =
        (Neuron::new(), 0u64, false, 0.0, None::<Instant>);
    insert(move |[sound, sync]| {
        if frame.is_multiple_of(256) {
            stalled_s += last_heard
                .replace(Instant::now())
                .map(|then| then.elapsed().as_secs_f64())
                .filter(|&gap_s| gap_s > 0.5)
                .unwrap_or(0.0);
        }
        let seconds = (frame as f64 / RATE + stalled_s) * 1.000_15;
        let rises = !std::mem::replace(&mut was_high, sync > 0.45) && was_high;
        for (kind, _) in [('Y', rises), ('S', neuron.hear(sound))]
            .into_iter()
            .filter(|edge| edge.1)
        {
            let _ = edges.send((kind, seconds));
        }
        frame += 1;
        [0.0; 2]
    });
    received
}

pub struct Device {
    port: Option<TTYPort>,
    link: PathBuf,
    /// The counter's value at 0 s.
    pub origin_us: f64,
    pub now_s: f64,
    pub sequence: Option<u16>,
    pub sync_cable_in: bool,
    pub spikes_sent: u64,
    pub edges: Vec<(char, f64)>,
}

impl Device {
    pub fn plug_in(&mut self) {
        let (master, slave) = TTYPort::pair().unwrap();
        // SAFETY: the descriptor is open. A child that inherited it would keep the port plugged in.
        unsafe { libc::fcntl(master.as_raw_fd(), libc::F_SETFD, libc::FD_CLOEXEC) };
        std::os::unix::fs::symlink(slave.name().unwrap(), &self.link).unwrap();
        self.port
            .insert(master)
            .set_timeout(Duration::from_secs(2))
            .unwrap();
    }

    pub fn unplug(&mut self) {
        std::fs::remove_file(&self.link).unwrap();
        self.port = None;
    }

    pub fn send(&mut self, bytes: &[u8]) -> bool {
        self.port
            .as_mut()
            .is_some_and(|port| port.write_all(bytes).is_ok())
    }

    pub fn ticks(&self) -> u32 {
        (self.origin_us + self.now_s * 1e6).round() as u64 as u32
    }
}

/// A lab whose rig listens to the neuron on a pty. The counter wraps 9 s in.
pub fn serial_lab(spike_keys: &str) -> (Lab, Arc<Mutex<Device>>) {
    let lab = lab_with(&format!("source = 'serial'\nport = './port'\n{spike_keys}"));
    let origin_us = 2f64.powi(32) - 9e6;
    let mut device = Device {
        port: None,
        link: lab.path("port"),
        origin_us,
        now_s: 0.0,
        sequence: None,
        sync_cable_in: true,
        spikes_sent: 0,
        edges: Vec::new(),
    };
    device.plug_in();
    let (device, edges) = (Arc::new(Mutex::new(device)), listen());
    let shared = device.clone();
    std::thread::spawn(move || {
        for (kind, seconds) in edges {
            let mut device = shared.lock().unwrap();
            device.now_s = seconds;
            device.edges.push((kind, seconds));
            device.sequence = device.sequence.map(|number| number.wrapping_add(1));
            let line = format!(
                "{kind},{},{}{}\r\n",
                u8::from(kind == 'S'),
                device.ticks(),
                device
                    .sequence
                    .map_or(String::new(), |number| format!(",{number}"))
            );
            if (kind == 'S' || device.sync_cable_in) && device.send(line.as_bytes()) {
                device.spikes_sent += u64::from(kind == 'S');
            }
        }
    });
    (lab, device)
}

/// The tolerances of every route.
#[track_caller]
pub fn assert_recovered(results: &Value, unit: usize) {
    let found = &results["units"][unit];
    eprintln!(
        "{} Hz, {} ms, {} spikes; {}",
        found["best_frequency_hz"], found["latency_ms"], found["spikes"], results["trials"]
    );
    assert_eq!(results["trials"]["completed"], TRIALS);
    assert_octaves(&found["best_frequency_hz"], BEST_HZ, 0.05);
    assert_near(&found["latency_ms"], LATENCY_MS, 0.5);
}
