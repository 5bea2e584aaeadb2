//! What only the Windows binary does. scripts/windows-test.sh runs these under Wine, along with
//! tests of the other files.

use crate::faults::{reasons, wait_for_trials};
use crate::neuron::{RUN, assert_recovered, lab_with};
use crate::room::insert_room;
use crate::support::{Lab, ROOT, assert_mentions, assert_near, assert_octaves, count, wait_until};
use crate::timestamper::serial_lab;
use crate::wiring::{default_device, on_card, record_output, signal};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;
use std::{env, fs};

const CHECK: &str = "check --rig rig.toml --live";
const LINE_IN: &str = "source = 'line_in'\nchannel = 1\nsync_channel = 2";

#[test]
#[ignore = "needs Wine"]
fn the_demo_finds_its_neuron_and_writes_every_kind_of_file() {
    let lab = Lab::new();
    lab.succeeds("demo --out demo --speed 10000");
    let results = lab.json("demo/results.json");
    assert_octaves(&results["units"][0]["best_frequency_hz"], 2_400.0, 0.02);
    assert_near(&results["units"][0]["latency_ms"], 28.0, 0.25);
    lab.succeeds("export demo/session --nwb unit.nwb --csv tables");
    assert!(
        fs::read(lab.path("unit.nwb"))
            .unwrap()
            .starts_with(b"\x89HDF")
    );
}

#[test]
#[ignore = "needs Wine"]
fn init_writes_a_rig_for_windows_that_plays() {
    on_card(|| {
        let lab = Lab::new();
        let output = record_output();
        assert_mentions(
            &lab.succeeds("devices"),
            &["Out: default", "In: default", "48000 Hz"],
        );
        lab.succeeds("init .");
        assert_mentions(&lab.read("rig.toml"), &["\"wasapi:", "port = \"COM"]);
        for name in ["rigs/line-in.toml", "profile.toml"] {
            assert!(!lab.read(name).contains("alsa:"), "{name}");
        }
        // Nothing is wired to the input, so it gives what a denied one gives.
        lab.fails(
            "check --rig rigs/line-in.toml --live",
            &[
                "In: default, which belongs to Out: default",
                "only zeros",
                "Privacy",
                "no sync",
            ],
        );
        let played = output.lock().unwrap().clone();
        let height = played.iter().map(|&[_, sync]| sync).fold(0.0, f32::max);
        assert_eq!(height, 0.8);
    });
}

#[test]
#[ignore = "needs Wine"]
fn what_the_mixer_would_resample_or_limit_is_refused() {
    on_card(|| {
        let lab = lab_with(LINE_IN);
        let rig = lab.read("rig.toml");
        lab.write("rig.toml", rig.replace("48000", "192000"));
        lab.fails(
            CHECK,
            &[
                "Out: default",
                "48000 Hz",
                "resample 192000",
                "above 24000 Hz",
            ],
        );
        lab.write(
            "rig.toml",
            rig.replace("[level]", "sync_level_dbfs = 0\n[level]"),
        );
        lab.fails(CHECK, &["limiter", "sync_level_dbfs"]);

        lab.write("rig.toml", rig);
        lab.write("profile.toml", profile("sample_rate_hz = 96000"));
        lab.fails(
            "calibrate profile.toml --rig rig.toml --out speaker.toml",
            &["In: default", "48000 Hz", "resample 96000"],
        );
    });
}

fn profile(keys: &str) -> String {
    let device = default_device();
    format!("[microphone]\ndevice = '{device}'\nchannel = 1\nfull_scale_db_spl = 120\n{keys}")
}

/// The card plays on while the process stands still.
fn hold_up(process: u32) {
    signal(process, libc::SIGSTOP);
    sleep(Duration::from_millis(300));
    signal(process, libc::SIGCONT);
}

#[test]
#[ignore = "needs Wine"]
fn an_underrun_that_wasapi_does_not_report_is_counted() {
    on_card(|| {
        let (lab, _device) = serial_lab("");
        let run = lab.start(RUN);
        wait_for_trials(&lab, 2, 300);
        hold_up(run.child.id());
        run.ends_with(0);
        let results = lab.json("session/results.json");
        assert_recovered(&results);
        assert!(count(&results["health"]["xruns"]) > 0);
        assert_mentions(&reasons(&results), &["xrun"]);
    });
}

#[test]
#[ignore = "needs Wine"]
fn an_underrun_ends_a_calibration() {
    on_card(|| {
        let lab = lab_with("source = 'none'");
        lab.write("profile.toml", profile(""));
        insert_room(&[], 0.0);
        let run = lab.start("calibrate profile.toml --rig rig.toml --out speaker.toml");
        wait_until("the first sweep", || run.messages().contains("a sweep at"));
        sleep(Duration::from_millis(500));
        hold_up(run.child.id());
        assert_mentions(&run.ends_with(1), &["an xrun interrupted"]);
        assert!(!lab.path("speaker.toml").exists());
    });
}

/// Of tests/helpers, into the lab.
fn compile(lab: &Lab, name: &str) {
    let mut compile = Command::new("x86_64-w64-mingw32-gcc");
    compile.arg(format!("{ROOT}/tests/helpers/{name}.c"));
    compile.arg("-o").arg(lab.path(&format!("{name}.exe")));
    lab.spawn(compile).ends_with(0);
}

#[test]
#[ignore = "needs Wine"]
fn a_file_that_another_program_holds_is_tried_again_and_the_cause_is_named() {
    const RENDER: &str = "render protocol.toml --rig rig.toml --out sounds";
    let lab = lab_with("source = 'none'");
    lab.succeeds(RENDER);
    let earlier = lab.read("sounds/torc02.wav");
    lab.edit("protocol.toml", "seed = 3", "seed = 4");
    compile(&lab, "hold_file");
    let mut command = Command::new("wine");
    command
        .args(["hold_file.exe", "sounds/torc02.wav"])
        .current_dir(lab.path(""));
    let holder = lab.spawn(command);
    wait_until("the file to be held", || {
        holder.messages().contains("holding")
    });
    lab.fails(
        RENDER,
        &["torc02.wav", "another program has it open", "Excel"],
    );
    assert!(lab.read("sounds/torc02.wav") == earlier);

    let first = lab.read("sounds/torc01.wav");
    lab.edit("protocol.toml", "seed = 4", "seed = 5");
    let render = lab.start(RENDER);
    wait_until("the file before it", || {
        lab.read("sounds/torc01.wav") != first
    });
    sleep(Duration::from_millis(500));
    lab.write("release", "");
    render.ends_with(0);
    holder.ends_with(0);
    assert!(lab.read("sounds/torc02.wav") != earlier);
}

#[test]
#[ignore = "needs Wine"]
fn closing_the_window_stops_cleanly_and_a_rescue_file_is_taken_in() {
    on_card(|| {
        let (lab, _device) = serial_lab("");
        compile(&lab, "close_window");
        let exe = env::var("RIPPLERIG_EXE").unwrap();
        let mut command = Command::new("wine");
        command.args(["close_window.exe", &format!("\"Z:{exe}\" {RUN}")]);
        command.current_dir(lab.path(""));
        let run = lab.spawn(command);
        wait_for_trials(&lab, 3, 200);
        lab.write("close", "");
        run.ends_with(0);
        let closed = lab.json("session/closed.json");
        let log = lab.read("session/events.log");
        assert_eq!(closed["records"], log.lines().count());

        let (kept, rescued) = log.split_at(log.len() - 2_000);
        let id = closed["id"].as_str().unwrap();
        lab.write("session/events.log", kept);
        let whole_lines = &log[kept.rfind('\n').unwrap()..kept.len()];
        let rescue_file = format!("session/ripplerig-rescue-1-1-{id}.log");
        lab.write(&rescue_file, [whole_lines, rescued].concat());
        assert_mentions(
            &lab.succeeds(&format!("{RUN} --resume")),
            &["rescued records"],
        );
        let results = lab.json("session/results.json");
        assert_recovered(&results);
        assert!(!results["warnings"].to_string().contains("damaged"));
    });
}

#[test]
#[ignore = "needs Wine"]
fn names_that_windows_forbids_become_files() {
    let lab = lab_with("source = 'none'");
    let mut protocol =
        "seed = 1\nrepetitions = 1\nlevel_db_spl = 60\nduration_s = 0.5\n".to_owned();
    let names = ["nul", "CON .a", "com1", "a:b", "why?", "dot."];
    for name in names {
        protocol += &format!("[[stimulus]]\nname = '{name}'\ndepth = 0\n");
    }
    lab.write("protocol.toml", protocol);
    lab.succeeds("render protocol.toml --rig rig.toml --out sounds");
    assert_eq!(
        fs::read_dir(lab.path("sounds")).unwrap().count(),
        names.len()
    );
}
