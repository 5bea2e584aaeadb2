//! Every way of getting spikes in recovers the same outside neuron.

use crate::neuron::{Kind, Neuron, RUN, TRIALS, assert_recovered, lab_with, listen};
use crate::probe::open_ephys_lab;
use crate::support::{Lab, assert_mentions, assert_near, number};
use crate::timestamper::{Device, serial_lab};
use crate::trains::Train;
use crate::wiring::{BUFFER_FRAMES, Noise, RATE, insert, on_card, on_cards, record_output};
use hound::WavReader;
use std::collections::HashSet;
use std::f64::consts::TAU;
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{env, mem, thread};

/// The stated uncertainty is 16 ms for a USB adapter, the one buffer that waits in this card, and
/// the scatter of arrivals, which come a buffer at a time.
const MOST_UNCERTAINTY_MS: f64 = 16.0 + 2.0 * BUFFER_FRAMES as f64 / RATE * 1e3;

#[test]
fn serial_then_the_same_session_sorted_afterwards() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert_mentions(
            &lab.succeeds(RUN),
            &["sync: locked", "best frequency", "latency", "SNR", "left"],
        );
        let results = lab.analyze("session");
        let device = device.lock().unwrap();
        assert_recovered(&results);
        assert_eq!(results["units"][0]["spikes"], device.spikes_sent);
        assert!(device.ticks() < 60_000_000, "the counter wrapped");
        assert_near(&results["health"]["drift_ppm"], 150.0, 2.0);
        assert!(
            results == lab.json("session/results.json"),
            "analyze differs from the live run"
        );

        let log = lab.read("session/events.log");
        assert_sortings_recover_the_neuron(&lab, &device);
        assert!(lab.read("session/events.log") == log);
        assert!(lab.analyze("session") == results);
    });
}

fn assert_sortings_recover_the_neuron(lab: &Lab, device: &Device) {
    let edges: String = device.edges.iter().map(|edge| edge.line()).collect();
    lab.write("edges.txt", edges);
    lab.spawn(lab.python("write_sorting.py", &[])).ends_with(0);
    let import = "import-sorted session --phy phy --sync-ttl recording/events/stream/TTL";
    lab.fails(import, &["lines {1, 3}", "--sync-line"]);
    lab.fails(
        &format!("{import} --sync-line 1"),
        &["none of the session's sync pulses"],
    );
    assert_mentions(
        &lab.succeeds(&format!("{import} --sync-line 3")),
        &["1 clusters left out"],
    );
    lab.succeeds(
        "import-sorted session --phy kilosort --sync-csv sync.csv --name raw --groups good",
    );
    for name in ["phy", "raw"] {
        let sorted = lab.analyze(&format!("session --sorting {name}"));
        assert_recovered(&sorted);
        assert_eq!(sorted["units"][0]["unit"], "7");
        assert_eq!(sorted["units"][0]["spikes"], device.spikes_sent);
    }
}

#[test]
fn without_a_sync_channel_the_results_state_their_uncertainty() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        lab.edit("rig.toml", "sync_channel = 2", "");
        lab.succeeds(RUN);
        let results = lab.json("session/results.json");
        assert_eq!(results["timing"]["clock"], "host");
        assert_eq!(results["trials"]["completed"], TRIALS);
        assert_mentions(&results["warnings"].to_string(), &["host clock"]);

        // The STRF repeats every 125 ms, so its latency could hide an error that the spikes show.
        let device = device.lock().unwrap();
        let truth = Train {
            onsets_s: device.times_s(Kind::Onset),
            spikes_s: device.times_s(Kind::Spike),
        };
        let errors_s = Train::exported(&lab).timing_errors_s(&truth);
        let uncertainty_ms = number(&results["timing"]["latency_uncertainty_ms"]);
        eprintln!("off by {errors_s:.4?} s; uncertain by {uncertainty_ms:.1} ms");
        assert!(uncertainty_ms < MOST_UNCERTAINTY_MS);
        for error_s in errors_s {
            assert!(error_s.abs() * 1e3 < uncertainty_ms);
        }
    });
}

/// An input of a card: AC-coupled and inverted.
#[derive(Default)]
struct LineInput {
    charge: f64,
}

impl LineInput {
    const COUPLING_PER_S: f64 = 120.0;

    fn record(&mut self, voltage: f64, noise: &mut Noise) -> f32 {
        let coupled = voltage - self.charge;
        self.charge += coupled * Self::COUPLING_PER_S / RATE;
        (0.01 * noise.draw() - coupled) as f32
    }
}

/// Wires the neuron and the sync channel to the card's input. `waveform` gets the frames since the
/// last spike. Returns the spikes' times, as they come.
pub fn wire_to_the_input(waveform: fn(f64) -> f64) -> Arc<Mutex<Vec<f64>>> {
    let spikes_s = Arc::new(Mutex::new(Vec::new()));
    let recorder = spikes_s.clone();
    let mut neuron = Neuron::new();
    let mut noise = Noise::new();
    let mut spike_input = LineInput::default();
    let mut sync_input = LineInput::default();
    let mut frame = 0.0;
    let mut last_spike_frame = f64::NEG_INFINITY;
    insert(move |[sound, sync]| {
        frame += 1.0;
        if neuron.hear(sound) {
            last_spike_frame = frame;
            recorder.lock().unwrap().push(frame / RATE);
        }
        [
            spike_input.record(waveform(frame - last_spike_frame), &mut noise),
            sync_input.record(0.5 * f64::from(sync), &mut noise),
        ]
    });
    spikes_s
}

fn through_the_card(spike_keys: &str, waveform: fn(f64) -> f64) -> Lab {
    let lab = lab_with(&format!("channel = 1\nsync_channel = 2\n{spike_keys}"));
    let spikes_s = wire_to_the_input(waveform);
    lab.succeeds(RUN);
    let results = lab.analyze("session");
    assert_recovered(&results);
    let spikes_s = spikes_s.lock().unwrap().clone();
    Train::exported(&lab).assert_trials_are_whole(&spikes_s);
    // An xrun on a busy machine drops spikes, but then the product must exclude their trial.
    if results["trials"]["excluded"] == 0 {
        assert_eq!(results["units"][0]["spikes"], spikes_s.len());
    }
    lab
}

pub fn ttl_pulse(frames: f64) -> f64 {
    if frames < 24.0 { 0.6 } else { 0.0 }
}

fn action_potential(frames: f64) -> f64 {
    if frames < 30.0 {
        0.25 * (frames / 30.0 * TAU).sin() * (1.0 - frames / 40.0)
    } else {
        0.0
    }
}

#[test]
fn ttl_pulses_on_the_line_input() {
    on_card(|| {
        through_the_card("source = 'line_in'", ttl_pulse);
    });
}

#[test]
fn the_electrode_signal_on_the_line_input() {
    on_card(|| {
        let lab = through_the_card("source = 'electrode'\nthreshold_sd = 12", action_potential);
        assert_mentions(&lab.read("analysis/report.html"), &["spike shapes"]);
    });
}

/// Writes the neuron's edges to `pipe`. Returns the count of its spikes.
pub fn forward_edges(mut pipe: impl Write + Send + 'static) -> Arc<AtomicU64> {
    let spikes = Arc::new(AtomicU64::new(0));
    let counter = spikes.clone();
    let edges = listen();
    thread::spawn(move || {
        for edge in edges {
            if edge.kind == Kind::Spike {
                counter.fetch_add(1, Relaxed);
            }
            let _ = pipe.write_all(edge.line().as_bytes());
        }
    });
    spikes
}

#[test]
fn open_ephys_with_300_units() {
    on_card(|| {
        let (lab, mut publisher) = open_ephys_lab("");
        let spikes = forward_edges(publisher.child.stdin.take().unwrap());
        lab.succeeds(RUN);
        let results = lab.analyze("session --unit Probe/1");
        assert_recovered(&results);
        assert_eq!(results["units"][0]["spikes"], spikes.load(Relaxed));

        lab.succeeds("export session --csv tables");
        let table = lab.read("tables/spikes.csv");
        let rows: Vec<&str> = table.lines().skip(1).collect();
        let units: HashSet<&str> = rows
            .iter()
            .filter_map(|row| row.split(',').next())
            .collect();
        assert_eq!(units.len(), 301);
        assert_eq!(rows.len() as u64, 11 * spikes.load(Relaxed));
    });
}

fn number_after(word: &str, text: &str) -> f64 {
    let (_, rest) = text.split_once(word).unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn the_live_check_reports_the_rig_and_names_the_missing_cable() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert_mentions(
            &lab.succeeds("devices"),
            &["alsa:default", "Virtual card", "2 channels"],
        );
        lab.edit("rig.toml", "alsa:default", "virtual");
        let report = lab.succeeds("check --rig rig.toml --live");
        assert_mentions(&report, &["48000 Hz asked", "2048 frames"]);
        assert_mentions(&report, &["sent", "jitter", "no spikes came"]);
        let drift_ppm = number_after("drift", &report);
        assert!((drift_ppm - 150.0).abs() < 3.0, "{report}");

        device.lock().unwrap().sync_cable_in = false;
        lab.fails(
            "check --rig rig.toml --live --seconds 2",
            &["no sync", "USB cable", "sync channel"],
        );
        device.lock().unwrap().unplug();
        lab.fails(RUN, &["cannot open the serial port"]);
        assert!(!lab.path("session").exists());
    });
}

const ONE_TORC: &str = "seed = 1
repetitions = 1
level_db_spl = 80
duration_s = 0.5
[torcs]
velocity_hz = [8, 16]
density_cyc_per_oct = 1
inverse_repeat = false";

fn rig_on_channel_2(device: &str, rate_hz: &str, format: &str) -> String {
    format!(
        "[audio]
        device = 'alsa:{device}'
        sample_rate_hz = {rate_hz}
        buffer_frames = 8192
        sample_format = '{format}'
        stimulus_channel = 2
        [level]
        full_scale_db_spl = 100
        [spikes]
        source = 'none'"
    )
}

fn is_same_sound(heard: &[f32], rendered: &[f32], tolerance: f32) -> bool {
    let pairs = heard.iter().zip(rendered);
    pairs.rev().all(|(a, b)| (a - b).abs() <= tolerance)
}

#[test]
fn what_is_played_is_what_render_writes_at_every_rate_and_format() {
    on_cards(&[44_100, 96_000, 192_000], || {
        let lab = Lab::new();
        lab.write("protocol.toml", ONE_TORC);
        let output = record_output();
        let rate_hz = env::var("VC_RATE").unwrap();
        let (integer_format, step) = match rate_hz.as_str() {
            "44100" => ("i16", 2f32.powi(-15)),
            "96000" => ("i24", 2f32.powi(-23)),
            _ => ("i32", 1e-7),
        };
        for (device, format, tolerance) in [
            ("default", "f32", 0.0),
            ("integer", integer_format, 0.51 * step),
        ] {
            lab.write("rig.toml", rig_on_channel_2(device, &rate_hz, format));
            lab.succeeds("render protocol.toml --rig rig.toml --out sounds");
            lab.succeeds(&format!("{RUN}-{format}"));
            let mut file = WavReader::open(lab.path("sounds/torc01.wav")).unwrap();
            let rendered: Vec<f32> = file.samples().map(Result::unwrap).collect();
            let frames = mem::take(&mut *output.lock().unwrap());
            let heard: Vec<f32> = frames.iter().map(|&[_, second]| second).collect();
            let mut stretches = heard.windows(rendered.len());
            assert!(
                stretches.any(|stretch| is_same_sound(stretch, &rendered, tolerance)),
                "{format} at {rate_hz} Hz"
            );
            assert!(frames.iter().all(|&[first, _]| first == 0.0));
        }
    });
}
