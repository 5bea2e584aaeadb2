//! Sync that lies: the result is right, the trial is replayed, or a message names the cause.

use crate::neuron::{Kind, RUN, SYNC_THRESHOLD, assert_recovered, lab_with};
use crate::routes::{ttl_pulse, wire_to_the_input};
use crate::support::{Lab, ROOT, assert_mentions, count, wait_until};
use crate::timestamper::{Device, serial_lab, serial_lab_through};
use crate::trains::Train;
use crate::wiring::{RATE, insert, on_card, on_cards, record_output, server, signal};
use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

const CHECK: &str = "check --rig rig.toml --live";
const LINE_IN: &str = "source = 'line_in'\nchannel = 1\nsync_channel = 2";

/// Returns a little after the trial with this number has begun.
fn into_trial(lab: &Lab, number: usize) {
    wait_until("the trial", || {
        lab.path("session/events.log").exists()
            && lab
                .read("session/events.log")
                .matches("{\"trial\":")
                .count()
                >= number
    });
    sleep(Duration::from_millis(300));
}

/// Returns once `check --live` has warmed up.
fn into_the_check() {
    sleep(Duration::from_millis(4_500));
}

fn warnings(lab: &Lab) -> String {
    lab.json("session/results.json")["warnings"].to_string()
}

/// Without its results, since the run failed.
fn assert_refused_by_both(lab: &Lab, command: impl Fn(&str) -> Command, words: &[&str]) {
    assert_mentions(&lab.spawn(command(CHECK)).ends_with(1), words);
    assert_mentions(&lab.spawn(command(RUN)).ends_with(1), words);
    let results = lab.analyze("session");
    assert_eq!(results["trials"]["completed"], 0);
    assert_mentions(&results["warnings"].to_string(), &words[..1]);
    std::fs::remove_dir_all(lab.path("session")).unwrap();
}

#[test]
fn an_inverting_card_is_named_and_can_be_put_right() {
    on_card(|| {
        let mut charge = 0.0;
        // AC-coupled at 16 Hz, into a comparator at 0.25 of full scale.
        let (lab, _device) = serial_lab_through("", move |[sound, sync]| {
            let coupled = -sync - charge;
            charge += coupled * (TAU * 16.0 / RATE) as f32;
            [-sound, coupled * SYNC_THRESHOLD / 0.25]
        });
        assert_refused_by_both(
            &lab,
            |words| lab.command(words),
            &["inverted", "sync_inverted"],
        );
        lab.edit(
            "rig.toml",
            "sync_channel = 2",
            "sync_channel = 2\nsync_inverted = true",
        );
        lab.succeeds(RUN);
        assert_recovered(&lab.json("session/results.json"));
        assert_eq!(warnings(&lab), "[]");
    });
}

fn assert_wrong_rate_is_named(lab: &Lab) {
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-o"])
        .arg(lab.path("claim.so"))
        .arg(format!("{ROOT}/tests/helpers/claims_48_khz.c"));
    lab.spawn(compile).ends_with(0);
    let on_lying_card = |words: &str| {
        let mut command = lab.command(words);
        command.env("LD_PRELOAD", lab.path("claim.so"));
        command
    };
    assert_refused_by_both(
        lab,
        on_lying_card,
        &["wrong sample rate", "claims 48000 Hz", "about 44"],
    );
}

#[test]
fn a_card_that_claims_48_khz_and_runs_at_44_1_on_the_line_input() {
    on_cards(&[44_100], || {
        wire_to_the_input(ttl_pulse);
        assert_wrong_rate_is_named(&lab_with(LINE_IN));
    });
}

#[test]
fn a_card_that_claims_48_khz_and_runs_at_44_1_with_a_timestamper() {
    on_cards(&[44_100], || {
        let (lab, _device) = serial_lab("");
        // The test's timestamper counts 48,000 frames as a second; this makes its seconds true.
        lab.edit("rig.toml", "[spikes]", "[spikes]\ntick_hz = 918750");
        assert_wrong_rate_is_named(&lab);
    });
}

#[test]
fn swapped_outputs_give_the_ear_few_clicks_at_the_set_level_and_are_named() {
    on_card(|| {
        let lab = lab_with(LINE_IN);
        lab.edit("rig.toml", "[level]", "sync_level_dbfs = -20\n[level]");
        let played = record_output();
        lab.fails(RUN, &["outputs may be swapped", "exchange"]);
        let played = played.lock().unwrap();
        let clicks = played
            .windows(2)
            .filter(|pair| pair[0][1] == 0.0 && pair[1][1] != 0.0);
        assert_eq!(clicks.count(), 4);
        assert!(
            played
                .iter()
                .all(|&[sound, sync]| sound == 0.0 && (sync == 0.0 || sync == 0.1))
        );
        assert_mentions(
            &lab.analyze("session")["warnings"].to_string(),
            &["swapped"],
        );
    });
}

#[test]
fn a_card_that_slips_without_reporting_it() {
    on_card(|| {
        let frames_to_repeat = Arc::new(AtomicUsize::new(0));
        let slip = frames_to_repeat.clone();
        let mut delayed = VecDeque::new();
        let (lab, _device) = serial_lab_through("", move |frame| {
            delayed.extend(vec![frame; 1 + frames_to_repeat.swap(0, Relaxed)]);
            delayed.pop_front().unwrap()
        });
        let check = lab.start(CHECK);
        into_the_check();
        slip.store(96, Relaxed);
        assert_mentions(&check.ends_with(1), &["slipped"]);

        let run = lab.start(RUN);
        into_trial(&lab, 4);
        slip.store(96, Relaxed);
        assert_mentions(
            &run.ends_with(0),
            &["warning: the sound card or the spike clock slipped"],
        );
        assert_recovered(&lab.json("session/results.json"));
        assert_mentions(&warnings(&lab), &["slipped"]);
    });
}

#[test]
fn a_card_whose_input_and_output_stall_together() {
    on_card(|| {
        let lab = lab_with(LINE_IN);
        wire_to_the_input(ttl_pulse);
        let run = lab.start(RUN);
        into_trial(&lab, 4);
        signal(server(), libc::SIGSTOP);
        sleep(Duration::from_millis(150));
        signal(server(), libc::SIGCONT);
        run.ends_with(0);
        let results = lab.json("session/results.json");
        assert_recovered(&results);
        let exclusions = results["trials"]["exclusions"].as_array().unwrap();
        assert!(
            exclusions.iter().any(|exclusion| exclusion["trial"] == 4),
            "{exclusions:?}"
        );
    });
}

fn die_for(device: &Mutex<Device>, milliseconds: u64) {
    device.lock().unwrap().is_dead = true;
    sleep(Duration::from_millis(milliseconds));
    device.lock().unwrap().is_dead = false;
}

fn assert_dead_line_is_caught(sends_heartbeats: bool, dead_ms: u64, words: [&str; 2]) {
    let (lab, device) = serial_lab("");
    device.lock().unwrap().sends_heartbeats = sends_heartbeats;
    let check = lab.start(CHECK);
    into_the_check();
    die_for(&device, dead_ms);
    assert_mentions(&check.ends_with(1), &words[..1]);

    let run = lab.start(RUN);
    into_trial(&lab, 4);
    die_for(&device, dead_ms);
    assert_mentions(&run.ends_with(0), &words[1..]);
    let results = lab.json("session/results.json");
    assert_recovered(&results);
    assert!(count(&results["trials"]["excluded"]) > 0);
    Train::exported(&lab).assert_trials_are_whole(&device.lock().unwrap().times_s(Kind::Spike));
}

#[test]
fn an_unnumbered_line_that_is_dead_for_a_heartbeat() {
    on_card(|| assert_dead_line_is_caught(true, 200, ["heartbeats are missing"; 2]));
}

#[test]
fn an_unnumbered_line_that_is_dead_for_a_pulse() {
    on_card(|| assert_dead_line_is_caught(false, 1_500, ["may be dead", "excluded"]));
}

#[test]
fn without_a_sync_channel_a_timestamper_that_hangs_gives_no_empty_trials() {
    on_card(|| {
        let (lab, device) = serial_lab("patience_s = 4");
        lab.edit("rig.toml", "sync_channel = 2", "");
        device.lock().unwrap().sends_heartbeats = true;
        let run = lab.start(RUN);
        into_trial(&lab, 4);
        device.lock().unwrap().is_dead = true;
        assert_mentions(&run.ends_with(1), &["no trial could be used", "heartbeats"]);
        assert!(count(&lab.analyze("session")["trials"]["completed"]) <= 3);
    });
}

#[test]
fn sync_pulses_that_leak_into_the_electrode_input() {
    on_card(|| {
        let lab = lab_with("source = 'electrode'\nchannel = 1\nsync_channel = 2\nthreshold = 0.03");
        insert(|[_, sync]| [0.1 * sync, sync]);
        lab.fails(CHECK, &["crosstalk", "sync pulses show up as spikes"]);
        assert_mentions(&lab.succeeds(RUN), &["warning: unit 1: crosstalk"]);
        assert_mentions(&warnings(&lab), &["sync pulses show up as spikes"]);
    });
}
