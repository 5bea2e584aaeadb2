//! The virtual card, and a place between its output and its input.

use crate::support::ROOT;
use std::process::Command;

pub const RATE: f64 = 48_000.0;

pub fn audio_table(extra: &str) -> String {
    format!(
        "[audio]\ndevice = 'alsa:default'\nsample_rate_hz = 48000\nbuffer_frames = 2048\nstimulus_channel = 1\nsync_channel = 2\n{extra}\n"
    )
}

pub fn on_card(body: impl FnOnce()) {
    on_cards(&[48_000], body);
}

/// Runs the calling test again inside a card of each rate, where it runs `body`.
pub fn on_cards(rates_hz: &[u32], body: impl FnOnce()) {
    if std::env::var_os("VC_DIR").is_some() {
        return body();
    }
    for rate_hz in rates_hz {
        let mut script = Command::new(format!("{ROOT}/scripts/virtual-card.sh"));
        script.arg(std::env::current_exe().unwrap()).args([
            std::thread::current().name().unwrap(),
            "--exact",
            "--nocapture",
        ]);
        script
            .env("VC_WIRING", "split")
            .env("VC_RATE", rate_hz.to_string())
            .env("VC_PERIOD", if *rate_hz > 96_000 { "8192" } else { "2048" });
        let output = script.output().unwrap();
        let [out, errors] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(
            output.status.success() && out.contains("1 passed"),
            "{errors}"
        );
        print!("{errors}");
    }
}

/// From now on, `process` gets each frame that is played and gives the frame that is recorded.
pub fn insert(mut process: impl FnMut([f32; 2]) -> [f32; 2] + Send + 'static) {
    let (client, _) = jack::Client::new("test", jack::ClientOptions::NO_START_SERVER).unwrap();
    let inputs = ["in_1", "in_2"].map(|name| {
        client
            .register_port(name, jack::AudioIn::default())
            .unwrap()
    });
    let [mut left, mut right] = ["out_1", "out_2"].map(|name| {
        client
            .register_port(name, jack::AudioOut::default())
            .unwrap()
    });
    let handler = jack::contrib::ClosureProcessHandler::new(
        move |_: &jack::Client, scope: &jack::ProcessScope| {
            let played = inputs[0]
                .as_slice(scope)
                .iter()
                .zip(inputs[1].as_slice(scope));
            for ((&sound, &sync), (left, right)) in played.zip(
                left.as_mut_slice(scope)
                    .iter_mut()
                    .zip(right.as_mut_slice(scope)),
            ) {
                [*left, *right] = process([sound, sync]);
            }
            jack::Control::Continue
        },
    );
    let active = client.activate_async((), handler).unwrap();
    for n in 1..=2 {
        active
            .as_client()
            .connect_ports_by_name(
                &format!("speaker-system:sound_{n}"),
                &format!("test:in_{n}"),
            )
            .unwrap();
        active
            .as_client()
            .connect_ports_by_name(&format!("test:out_{n}"), &format!("mic-system:air_{n}"))
            .unwrap();
    }
    // Closing a client whose server was killed would hang, and the process is about to end anyway.
    std::mem::forget(active);
}

pub fn signal(process: u32, signal: i32) {
    // SAFETY: kill touches no memory.
    assert_eq!(unsafe { libc::kill(process as i32, signal) }, 0);
}

pub fn server() -> u32 {
    std::env::var("VC_SERVER_PID").unwrap().parse().unwrap()
}

/// Uniform on (−1, 1), from a fixed seed.
pub fn noise() -> impl FnMut() -> f64 + Send {
    let mut state = 1u64;
    move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / 2f64.powi(52) - 1.0
    }
}
