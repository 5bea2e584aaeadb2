//! A Linux desktop: a real PipeWire with a stereo card at 48 kHz, and ALSA's many names for a card.

use crate::neuron::{RUN, lab_with};
use crate::support::{Lab, ROOT, Running, assert_mentions, count, wait_until};
use crate::wiring::{on_card, rerun_inside, signal};
use hound::WavReader;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

const CHECK: &str = "check --rig rig.toml --live --seconds 2";
const WAY_OUT: &str = "alsa:hw:";
const FLAT: &str = "seed = 1\nrepetitions = 6\nlevel_db_spl = 70\nduration_s = 0.5\ngap_s = 0.2
[[stimulus]]\nname = 'flat'\ndepth = 0";
const TWO_EARS: &str = "[audio]\ndevice = 'alsa:default'\nsample_rate_hz = 48000\nsync_channel = 4
[ears.left]\nchannel = 1\nfull_scale_db_spl = 100\n[ears.right]\nchannel = 2\nfull_scale_db_spl = 100
[spikes]\nsource = 'none'";

fn on_desktop(body: impl FnOnce()) {
    match env::var_os("PD_DIR") {
        Some(_) => body(),
        None => rerun_inside(Command::new(format!("{ROOT}/scripts/pipewire-desktop.sh"))),
    }
}

fn desktop_lab() -> Lab {
    let lab = lab_with("source = 'none'");
    lab.edit("rig.toml", "sync_channel = 2", "");
    lab.write("protocol.toml", FLAT);
    lab
}

fn tool(lab: &Lab, words: &str) -> Running {
    let mut words = words.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(lab.path(""));
    lab.spawn(command)
}

fn set_volume(lab: &Lab, volume: f64) {
    tool(
        lab,
        &format!("wpctl set-volume @DEFAULT_AUDIO_SINK@ {volume}"),
    )
    .ends_with(0);
}

/// What the card plays, after its volume, in both channels by turns.
fn heard_during(lab: &Lab, body: impl FnOnce()) -> Vec<f32> {
    let _ = fs::remove_file(lab.path("heard.wav"));
    let mut recorder = tool(
        lab,
        "pw-record -P {stream.capture.sink=true} --target speaker --format f32 heard.wav",
    );
    wait_until("the recorder", || {
        fs::metadata(lab.path("heard.wav")).is_ok_and(|it| it.len() > 10_000)
    });
    body();
    signal(recorder.child.id(), libc::SIGINT);
    recorder.child.wait().unwrap();
    let mut file = WavReader::open(lab.path("heard.wav")).unwrap();
    file.samples().map(Result::unwrap).collect()
}

fn wait_for_a_trial(lab: &Lab) {
    wait_until("a trial", || lab.trials_begun() > 0);
}

#[test]
fn what_a_server_would_mix_resample_or_scale_is_refused_in_silence() {
    on_desktop(|| {
        let lab = desktop_lab();
        let one_ear = lab.read("rig.toml");
        let heard = heard_during(&lab, || {
            for (device, server) in [("default", "PipeWire"), ("pulse", "PulseAudio")] {
                let refuses = |rig: &str, cause: &str| {
                    lab.write("rig.toml", rig.replace("default", device));
                    lab.fails(CHECK, &[server, cause, WAY_OUT]);
                    lab.fails(RUN, &[server, cause]);
                    assert!(!lab.path("session").exists());
                };
                refuses(TWO_EARS, "mix or drop channels");
                refuses(&TWO_EARS.replace("= 4\n", "= 3\n"), "mix or drop channels");
                refuses(
                    &one_ear.replace("48000", "192000"),
                    "resample 192000 Hz to 48000",
                );
                for (volume, cause) in [(0.5, "-18.1 dB"), (1.5, "+10.6 dB")] {
                    set_volume(&lab, volume);
                    refuses(&one_ear, cause);
                }
                set_volume(&lab, 1.0);
            }
        });
        assert!(heard.len() > 48_000 && heard.iter().all(|&sample| sample == 0.0));
    });
}

/// The seconds for which a process has had a core.
fn busy_s(process: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

#[test]
fn a_rig_that_fits_the_server_plays_what_render_writes_without_spinning() {
    on_desktop(|| {
        let lab = desktop_lab();
        lab.succeeds("render protocol.toml --rig rig.toml --out sounds");
        let mut file = WavReader::open(lab.path("sounds/flat.wav")).unwrap();
        let rendered: Vec<f32> = file.samples().map(Result::unwrap).collect();
        let heard = heard_during(&lab, || {
            let began = Instant::now();
            let run = lab.start(RUN);
            wait_for_a_trial(&lab);
            // A thread that spins has a core for nearly all of the time, on any machine.
            assert!(busy_s(run.child.id()) < 0.5 * began.elapsed().as_secs_f64());
            assert!(!run.ends_with(0).contains("sound server"));
        });
        let left: Vec<f32> = heard.iter().copied().step_by(2).collect();
        assert!(
            left.windows(rendered.len())
                .any(|it| it.iter().rev().eq(rendered.iter().rev()))
        );
        assert!(heard.iter().skip(1).step_by(2).all(|&right| right == 0.0));
    });
}

#[test]
fn a_beep_costs_its_trials_and_a_change_of_volume_ends_the_run() {
    on_desktop(|| {
        let lab = desktop_lab();
        lab.succeeds("render protocol.toml --rig rig.toml --out sounds");
        let run = lab.start(RUN);
        wait_for_a_trial(&lab);
        tool(&lab, "pw-play sounds/flat.wav").ends_with(0);
        run.ends_with(0);
        let results = lab.analyze("session");
        assert_mentions(
            &results["warnings"].to_string(),
            &["pw-play", "not ours alone"],
        );
        assert!(count(&results["trials"]["excluded"]) > 0);
        assert_eq!(results["trials"]["completed"], 6);

        fs::remove_dir_all(lab.path("session")).unwrap();
        let run = lab.start(RUN);
        wait_for_a_trial(&lab);
        set_volume(&lab, 1.5);
        assert_mentions(&run.ends_with(1), &["PipeWire", "+10.6 dB"]);
        assert_mentions(
            &lab.analyze("session")["warnings"].to_string(),
            &["+10.6 dB"],
        );
        set_volume(&lab, 1.0);
        lab.succeeds(&format!("{RUN} --resume"));
        assert_eq!(lab.analyze("session")["trials"]["completed"], 6);
    });
}

#[test]
fn init_and_a_cards_name_mean_the_card_itself() {
    on_card(|| {
        let path = env::var("ALSA_CONFIG_PATH").unwrap();
        let mut configuration = fs::read_to_string(&path).unwrap();
        for name in ["sysdefault", "front", "hw", "plughw", "dmix"] {
            configuration += &format!(
                "\npcm.{name} {{ type empty slave.pcm default hint {{ show on description 'Scarlett 2i2 USB' }} }}"
            );
        }
        fs::write(&path, configuration).unwrap();
        let lab = desktop_lab();
        lab.edit("rig.toml", "alsa:default", "Scarlett");
        assert_mentions(&lab.succeeds(CHECK), &["alsa:hw"]);
        lab.succeeds("init new --no-prompt");
        assert_mentions(&lab.read("new/rig.toml"), &["device = \"alsa:hw\""]);
    });
}
