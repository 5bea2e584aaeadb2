//! The virtual card, and a place between its output and its input.

use crate::support::{ROOT, test_name};
use jack::contrib::ClosureProcessHandler;
use jack::{AudioIn, AudioOut, Client, ClientOptions, Control, ProcessScope};
use std::array::from_fn;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::{env, mem};

pub const RATE: f64 = 48_000.0;
pub const BUFFER_FRAMES: u32 = 2_048;
/// What the test gives the card's input when it only listens.
pub const SILENCE: [f32; 2] = [0.0; 2];

/// Wine's folder, if the binary under test is the one for Windows.
pub fn wine_prefix() -> Option<PathBuf> {
    env::var_os("RIPPLERIG_EXE")
        .and(env::var_os("WINEPREFIX"))
        .map(PathBuf::from)
}

/// The virtual card, as a rig file or a profile names it.
pub fn default_device() -> &'static str {
    match wine_prefix() {
        Some(_) => "Out: default",
        None => "alsa:default",
    }
}

pub fn audio_table(extra: &str) -> String {
    let device = default_device();
    format!(
        "[audio]\n\
        device = '{device}'\n\
        sample_rate_hz = {RATE}\n\
        buffer_frames = {BUFFER_FRAMES}\n\
        stimulus_channel = 1\n\
        sync_channel = 2\n\
        {extra}\n"
    )
}

pub fn on_card(body: impl FnOnce()) {
    on_cards(&[48_000], body);
}

/// For two ears and the sync pulses.
pub fn on_three_channels(body: impl FnOnce()) {
    match env::var_os("VC_DIR") {
        Some(_) => body(),
        None => rerun_inside_card(48_000, 3),
    }
}

/// Runs the calling test again inside a card of each rate, where it runs `body`.
pub fn on_cards(rates_hz: &[u32], body: impl FnOnce()) {
    if env::var_os("VC_DIR").is_some() {
        return body();
    }
    for &rate_hz in rates_hz {
        rerun_inside_card(rate_hz, 2);
    }
}

fn rerun_inside_card(rate_hz: u32, channels: usize) {
    let period_frames = if rate_hz > 96_000 {
        4 * BUFFER_FRAMES
    } else {
        BUFFER_FRAMES
    };
    let mut card = Command::new(format!("{ROOT}/scripts/virtual-card.sh"));
    card.env("VC_WIRING", "split")
        .env("VC_CHANNELS", channels.to_string())
        .env("VC_RATE", rate_hz.to_string())
        .env("VC_PERIOD", period_frames.to_string());
    rerun_inside(card);
}

/// `script` runs the command that it is given.
pub fn rerun_inside(mut script: Command) {
    let output = script
        .arg(env::current_exe().unwrap())
        .arg(test_name())
        .args(["--exact", "--nocapture", "--include-ignored"])
        .output()
        .unwrap();
    let summary = String::from_utf8_lossy(&output.stdout);
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && summary.contains("1 passed"),
        "{messages}"
    );
    print!("{messages}");
}

/// From now on, `process` gets each frame that is played and gives the frame that is recorded.
pub fn insert(process: impl FnMut([f32; 2]) -> [f32; 2] + Send + 'static) {
    insert_channels(process);
}

pub fn insert_channels<const N: usize>(
    mut process: impl FnMut([f32; N]) -> [f32; N] + Send + 'static,
) {
    let (client, _) = Client::new("test", ClientOptions::NO_START_SERVER).unwrap();
    let inputs: [_; N] = from_fn(|index| {
        client
            .register_port(&format!("in_{}", index + 1), AudioIn::default())
            .unwrap()
    });
    let mut outputs: [_; N] = from_fn(|index| {
        client
            .register_port(&format!("out_{}", index + 1), AudioOut::default())
            .unwrap()
    });
    let handler = ClosureProcessHandler::new(move |_: &Client, scope: &ProcessScope| {
        let played = inputs.each_ref().map(|port| port.as_slice(scope));
        let mut recorded = outputs.each_mut().map(|port| port.as_mut_slice(scope));
        for frame in 0..played[0].len() {
            let samples = process(played.map(|channel| channel[frame]));
            for (channel, sample) in recorded.iter_mut().zip(samples) {
                channel[frame] = sample;
            }
        }
        Control::Continue
    });
    let active = client.activate_async((), handler).unwrap();
    let client = active.as_client();
    for channel in 1..=N {
        let connect = |from: &str, to: &str| {
            client
                .connect_ports_by_name(&format!("{from}_{channel}"), &format!("{to}_{channel}"))
                .unwrap()
        };
        connect("speaker-system:sound", "test:in");
        connect("test:out", "mic-system:air");
    }
    // Closing a client whose server was killed would hang, and the process is about to end anyway.
    mem::forget(active);
}

/// Collects every frame that is played from now on.
pub fn record_output() -> Arc<Mutex<Vec<[f32; 2]>>> {
    let frames = Arc::new(Mutex::new(Vec::new()));
    let recorder = frames.clone();
    insert(move |frame| {
        recorder.lock().unwrap().push(frame);
        SILENCE
    });
    frames
}

pub fn signal(process: u32, signal: i32) {
    // SAFETY: kill touches no memory.
    assert_eq!(unsafe { libc::kill(process as i32, signal) }, 0);
}

pub fn server() -> u32 {
    env::var("VC_SERVER_PID").unwrap().parse().unwrap()
}

/// A linear congruential generator with a fixed seed.
pub struct Noise {
    state: u64,
}

impl Noise {
    pub fn new() -> Self {
        Self { state: 1 }
    }

    /// Uniform on (−1, 1).
    pub fn draw(&mut self) -> f64 {
        self.state = self
            .state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.state >> 11) as f64 / 2f64.powi(52) - 1.0
    }
}
