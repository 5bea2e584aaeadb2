//! Faults caused for real, against the binary.

use crate::neuron::{Edge, Kind, RUN, TRIALS, assert_recovered, lab_with};
use crate::support::{Lab, Running, assert_mentions, count, skip, wait_until};
use crate::timestamper::{Device, serial_lab};
use crate::wiring::{on_card, record_output, server, signal};
use serde_json::Value;
use std::process::Command;
use std::sync::Mutex;
use std::thread::sleep;
use std::time::Duration;
use std::{fs, ptr};

const LONG_TONE: &str = "seed = 1
repetitions = 1
level_db_spl = 80
duration_s = 60
[tones]
low_hz = 1000
high_hz = 1000
per_octave = 1";

/// Returns `into_ms` after the last of so many more trials has begun.
pub fn wait_for_trials(lab: &Lab, trials: usize, into_ms: u64) {
    for _ in 0..trials {
        let begun = lab.trials_begun();
        wait_until("a trial", || lab.trials_begun() > begun);
        sleep(Duration::from_millis(into_ms));
    }
}

pub fn reasons(results: &Value) -> String {
    results["trials"]["exclusions"].to_string()
}

type Fault = fn(&Mutex<Device>, &Running);

/// The run must finish by itself with the right answer. Returns its results.
fn survives(lab: &Lab, device: &Mutex<Device>, faults: &[Fault]) -> Value {
    let run = lab.start(RUN);
    for fault in faults {
        wait_for_trials(lab, 2, 300);
        fault(device, &run);
        sleep(Duration::from_secs(1));
    }
    run.ends_with(0);
    let results = lab.analyze("session");
    assert_recovered(&results);
    assert!(count(&results["trials"]["excluded"]) >= faults.len() as u64);
    assert!(results == lab.json("session/results.json"));
    results
}

fn spikes_before_the_last_second(edges: &[Edge]) -> u64 {
    let cutoff_s = edges.last().unwrap().seconds - 1.0;
    let spikes = edges.iter().filter(|edge| edge.kind == Kind::Spike);
    spikes.filter(|spike| spike.seconds < cutoff_s).count() as u64
}

#[test]
fn killed_at_any_moment_it_loses_under_a_second_and_resumes() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        let mut logged_before = 0;
        for (flag, into_ms) in [("", 1_730), (" --resume", 2_410), (" --resume", 955)] {
            let mut run = lab.start(&format!("{RUN}{flag}"));
            let edges_before = device.lock().unwrap().edges.len();
            wait_for_trials(&lab, 1, into_ms);
            lab.fails(&format!("{RUN} --resume"), &["another run"]);
            run.child.kill().unwrap();
            let due = spikes_before_the_last_second(&device.lock().unwrap().edges[edges_before..]);
            drop(run);
            let results = lab.analyze("session");
            let logged = count(&results["units"][0]["spikes"]);
            assert!(
                logged - logged_before >= due,
                "{logged} - {logged_before} < {due}"
            );
            assert_mentions(&results["warnings"].to_string(), &["cut off"]);
            logged_before = logged;
        }
        lab.fails(RUN, &["never overwritten", "--resume"]);
        lab.succeeds(&format!("{RUN} --resume"));
        let results = lab.analyze("session");
        assert_recovered(&results);
        assert!(results == lab.json("session/results.json"));
    });
}

/// The peak of the half cycle of the long tone that ends `frames_back` before the sound does.
fn peak_before_the_end(frames: &[[f32; 2]], frames_back: usize) -> f32 {
    const HALF_CYCLE_FRAMES: usize = 24;
    let magnitudes: Vec<f32> = frames.iter().map(|[sound, _]| sound.abs()).collect();
    let end = magnitudes.iter().rposition(|&size| size > 0.0).unwrap() - frames_back;
    let half_cycle = &magnitudes[end - HALF_CYCLE_FRAMES..end];
    half_cycle.iter().copied().fold(0.0, f32::max)
}

#[test]
fn ctrl_c_fades_the_sound_out_and_closes_the_log() {
    on_card(|| {
        let lab = lab_with("source = 'none'");
        lab.write("protocol.toml", LONG_TONE);
        let output = record_output();
        let run = lab.start(RUN);
        wait_for_trials(&lab, 1, 500);
        signal(run.child.id(), libc::SIGINT);
        assert_mentions(&run.ends_with(0), &["stopped by Ctrl-C"]);
        let heard = output.lock().unwrap().clone();
        assert!(peak_before_the_end(&heard, 0) < 0.002);
        assert!((0.03..0.07).contains(&peak_before_the_end(&heard, 230)));
        assert!(peak_before_the_end(&heard, 600) > 0.099);
        let results = lab.analyze("session");
        assert_mentions(&reasons(&results), &["stopped during the trial"]);
        assert_eq!(results["session"]["end_reason"], "stopped by Ctrl-C");
    });
}

fn replug(device: &Mutex<Device>, _: &Running) {
    device.lock().unwrap().unplug();
    sleep(Duration::from_secs(2));
    let mut device = device.lock().unwrap();
    device.restart_clock();
    device.plug_in();
}

fn restart_clock(device: &Mutex<Device>, _: &Running) {
    device.lock().unwrap().restart_clock();
}

#[test]
fn the_timestamper_is_unplugged_returns_and_restarts_its_clock() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        device.lock().unwrap().origin_us = 7e8;
        let results = survives(&lab, &device, &[replug, restart_clock]);
        assert_mentions(&reasons(&results), &["unplugged", "lost sync"]);
        assert_eq!(results["health"]["disconnections"], 1);
        assert_eq!(results["health"]["clock_restarts"], 2);
    });
}

fn send_garbage(device: &Mutex<Device>, _: &Running) {
    assert!(device.lock().unwrap().send(b"hello\n\xff\x00\x93\x01\n"));
}

fn send_half_a_line(device: &Mutex<Device>, _: &Running) {
    assert!(device.lock().unwrap().send(b"S,1,42"));
}

fn skip_numbers(device: &Mutex<Device>, _: &Running) {
    *device.lock().unwrap().sequence.as_mut().unwrap() += 3;
}

fn flood(device: &Mutex<Device>, _: &Running) {
    let mut device = device.lock().unwrap();
    let line = format!("H,0,{}\n", device.ticks());
    assert!(device.send(line.repeat(600_000).as_bytes()));
}

#[test]
fn the_timestamper_sends_garbage_half_lines_skips_numbers_and_floods() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        device.lock().unwrap().sequence = Some(0);
        let faults = [send_garbage, send_half_a_line, skip_numbers, flood];
        let results = survives(&lab, &device, &faults);
        assert_mentions(&reasons(&results), &["damaged line", "S,1,42S,1,"]);
        assert_mentions(&reasons(&results), &["sequence numbers skip", "flood"]);
        assert!(count(&results["health"]["lost_lines"]) > 100_000);
        assert_eq!(results["health"]["ignored_lines"], 1);
    });
}

fn audio_thread(run: &Running) -> i32 {
    for task in fs::read_dir(format!("/proc/{}/task", run.child.id())).unwrap() {
        let task = task.unwrap();
        let name = fs::read_to_string(task.path().join("comm")).unwrap();
        if name.starts_with("cpal") {
            return task.file_name().to_str().unwrap().parse().unwrap();
        }
    }
    panic!("the run has no audio thread");
}

fn underrun(_: &Mutex<Device>, run: &Running) {
    let thread = audio_thread(run);
    // SAFETY: these calls stop and release one thread of our own child, and touch no memory of
    // ours.
    unsafe {
        assert_eq!(libc::ptrace(libc::PTRACE_SEIZE, thread, 0, 0), 0);
        assert_eq!(libc::ptrace(libc::PTRACE_INTERRUPT, thread, 0, 0), 0);
        libc::waitpid(thread, ptr::null_mut(), libc::__WALL);
        sleep(Duration::from_millis(250));
        libc::ptrace(libc::PTRACE_DETACH, thread, 0, 0);
    }
}

fn stall_the_server(_: &Mutex<Device>, _: &Running) {
    signal(server(), libc::SIGSTOP);
    sleep(Duration::from_millis(1_200));
    signal(server(), libc::SIGCONT);
}

#[test]
fn the_card_underruns_and_its_server_stalls() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        let results = survives(&lab, &device, &[underrun, stall_the_server]);
        assert_mentions(&reasons(&results), &["xrun"]);
        assert!(count(&results["health"]["xruns"]) > 0);
    });
}

/// The run must fail with these words, and leave a session whose trials so far are used.
fn ends_in(lab: &Lab, run: Running, words: &[&str]) -> Value {
    assert_mentions(&run.ends_with(1), words);
    let results = lab.analyze("session");
    let completed = count(&results["trials"]["completed"]);
    assert!((1..TRIALS).contains(&completed), "{}", results["trials"]);
    results
}

#[test]
fn the_sound_server_dies() {
    on_card(|| {
        let (lab, _device) = serial_lab("");
        let run = lab.start(RUN);
        wait_for_trials(&lab, 3, 400);
        signal(server(), libc::SIGKILL);
        let results = ends_in(&lab, run, &["sound card", "server died", "--resume"]);
        assert_mentions(&reasons(&results), &["stopped during the trial"]);
    });
}

#[test]
fn a_sync_cable_that_stays_out_ends_the_run() {
    on_card(|| {
        let (lab, device) = serial_lab("patience_s = 7");
        let run = lab.start(RUN);
        wait_for_trials(&lab, 3, 400);
        device.lock().unwrap().sync_cable_in = false;
        let words = ["waiting for sync", "no trial could be used", "lost sync"];
        ends_in(&lab, run, &words);
        assert!(lab.trials_begun() < 9, "the run pauses without sync");
    });
}

/// Whether the script succeeded.
fn shell(lab: &Lab, script: &str) -> bool {
    Command::new("sh")
        .args(["-c", script])
        .current_dir(lab.path(""))
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .status()
        .unwrap()
        .success()
}

/// Thaws and unmounts the test's own file system, however the test ends.
struct Mounted<'a> {
    lab: &'a Lab,
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        let script = "mountpoint -q session && \
            { fsfreeze --unfreeze session 2>/dev/null; umount --lazy session; }";
        shell(self.lab, script);
    }
}

/// The rescue file lies in the lab, which is the command's temporary folder.
fn resume_with_rescue(lab: &Lab, device: &Mutex<Device>) {
    let spikes_sent = device.lock().unwrap().spikes_sent;
    let append_to_a_copy = "cp -r session copy && cat ripplerig-rescue-*.log >> copy/events.log";
    assert!(shell(lab, append_to_a_copy));
    let results = lab.analyze("copy");
    assert_eq!(results["units"][0]["spikes"], spikes_sent);
    let end_reason = results["session"]["end_reason"].as_str().unwrap();
    assert_mentions(end_reason, &["cannot write the log"]);
    let waiting = lab.analyze("session")["warnings"].to_string();
    assert_mentions(&waiting, &["wait in the rescue file"]);
    assert_mentions(&lab.succeeds(&format!("{RUN} --resume")), &["took in"]);
    let results = lab.analyze("session");
    assert_recovered(&results);
    let warnings = results["warnings"].to_string();
    for word in ["damaged", "cut off", "rescue"] {
        assert!(!warnings.contains(word), "{warnings}");
    }
}

#[test]
fn the_disk_fills() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        let mount = "mkdir session && mount -t tmpfs -o size=128k tmpfs session";
        assert!(shell(&lab, mount));
        let _mounted = Mounted { lab: &lab };
        let run = lab.start(RUN);
        ends_in(&lab, run, &["the disk is full", "ripplerig-rescue-"]);
        assert!(shell(&lab, "mount -o remount,size=16m session"));
        resume_with_rescue(&lab, &device);
    });
}

#[test]
fn the_disk_stalls() {
    // SAFETY: geteuid touches no memory.
    if unsafe { libc::geteuid() } != 0 {
        return skip("root, to mount a disk image");
    }
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert!(shell(&lab, "truncate -s 32M disk && mkfs.ext4 -q disk"));
        assert!(shell(&lab, "mkdir session && mount -o loop disk session"));
        let run = lab.start(RUN);
        let _mounted = Mounted { lab: &lab };
        wait_for_trials(&lab, 3, 100);
        assert!(shell(&lab, "fsfreeze --freeze session"));
        // A process cannot exit while one of its threads waits for the frozen disk.
        wait_until("the message", || run.messages().contains("fix: "));
        assert!(shell(&lab, "fsfreeze --unfreeze session"));
        ends_in(&lab, run, &["the disk has stalled", "ripplerig-rescue-"]);
        resume_with_rescue(&lab, &device);
    });
}
