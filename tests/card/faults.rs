//! Faults caused for real, against the binary.

use crate::neuron::{Device, TRIALS, assert_recovered, serial_lab};
use crate::routes::RUN;
use crate::support::{Lab, Running, assert_mentions, skip, wait_until};
use crate::wiring::{insert, on_card, server, signal};
use serde_json::Value;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

fn trials_begun(lab: &Lab) -> usize {
    if lab.path("session/events.log").exists() {
        lab.read("session/events.log")
            .matches("{\"trial\":")
            .count()
    } else {
        0
    }
}

/// Returns `into_ms` after the next trial has begun.
fn into_a_trial(lab: &Lab, into_ms: u64) {
    let begun = trials_begun(lab);
    wait_until("a trial", || trials_begun(lab) > begun);
    std::thread::sleep(Duration::from_millis(into_ms));
}

fn reasons(results: &Value) -> String {
    results["trials"]["exclusions"].to_string()
}

type Fault<'a> = &'a dyn Fn(&Mutex<Device>, &Running);

/// The run must finish by itself with the right answer. Returns its results.
fn survives(faults: &[Fault], prepare: impl Fn(&mut Device)) -> Value {
    let (lab, device) = serial_lab("");
    prepare(&mut device.lock().unwrap());
    let run = lab.start(RUN);
    for fault in faults {
        (0..2).for_each(|_| into_a_trial(&lab, 300));
        fault(&device, &run);
        std::thread::sleep(Duration::from_secs(1));
    }
    run.ends_with(0);
    let results = lab.analyze("session");
    assert_recovered(&results, 0);
    assert!(
        results["trials"]["excluded"].as_u64().unwrap() >= faults.len() as u64
            && results == lab.json("session/results.json")
    );
    results
}

#[test]
fn killed_at_any_moment_it_loses_under_a_second_and_resumes() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        let mut logged = 0;
        for (flag, into_ms) in [("", 1_730), (" --resume", 2_410), (" --resume", 955)] {
            let (mut run, earlier) = (
                lab.start(&format!("{RUN}{flag}")),
                device.lock().unwrap().edges.len(),
            );
            into_a_trial(&lab, into_ms);
            lab.fails(&format!("{RUN} --resume"), &["another run"]);
            run.child.kill().unwrap();
            let edges = device.lock().unwrap().edges[earlier..].to_vec();
            let older = edges
                .iter()
                .filter(|edge| edge.0 == 'S' && edge.1 < edges[edges.len() - 1].1 - 1.0)
                .count() as u64;
            drop(run);
            let results = lab.analyze("session");
            let before =
                std::mem::replace(&mut logged, results["units"][0]["spikes"].as_u64().unwrap());
            assert!(logged - before >= older, "{logged} - {before} < {older}");
            assert_mentions(&results["warnings"].to_string(), &["cut off"]);
        }
        lab.fails(RUN, &["never overwritten", "--resume"]);
        lab.succeeds(&format!("{RUN} --resume"));
        let results = lab.analyze("session");
        assert_recovered(&results, 0);
        assert!(results == lab.json("session/results.json"));
    });
}

#[test]
fn ctrl_c_fades_the_sound_out_and_closes_the_log() {
    on_card(|| {
        let (lab, heard) = (
            crate::neuron::lab_with("source = 'none'"),
            Arc::new(Mutex::new(Vec::new())),
        );
        lab.write("protocol.toml", "seed = 1\nrepetitions = 1\nlevel_db_spl = 80\nduration_s = 60\n[tones]\nlow_hz = 1000\nhigh_hz = 1000\nper_octave = 1");
        let recorder = heard.clone();
        insert(move |frame| {
            recorder.lock().unwrap().push(frame[0].abs());
            [0.0; 2]
        });
        let run = lab.start(RUN);
        into_a_trial(&lab, 500);
        signal(run.child.id(), libc::SIGINT);
        assert_mentions(&run.ends_with(0), &["stopped by Ctrl-C"]);
        let heard = heard.lock().unwrap();
        let end = heard.iter().rposition(|&sample| sample > 0.0).unwrap();
        let peak = |back: usize| {
            heard[end - back - 24..end - back]
                .iter()
                .copied()
                .fold(0.0, f32::max)
        };
        assert!(peak(0) < 0.002 && (0.03..0.07).contains(&peak(230)) && peak(600) > 0.099);
        let results = lab.analyze("session");
        assert_mentions(&reasons(&results), &["stopped during the trial"]);
        assert_eq!(results["session"]["end_reason"], "stopped by Ctrl-C");
    });
}

#[test]
fn the_timestamper_is_unplugged_returns_and_restarts_its_clock() {
    on_card(|| {
        let restart = |device: &mut Device| device.origin_us = -device.now_s * 1e6;
        let replug = |device: &Mutex<Device>, _: &Running| {
            device.lock().unwrap().unplug();
            std::thread::sleep(Duration::from_secs(2));
            restart(&mut device.lock().unwrap());
            device.lock().unwrap().plug_in();
        };
        let results = survives(
            &[&replug, &|device, _| restart(&mut device.lock().unwrap())],
            |device| device.origin_us = 7e8,
        );
        assert_mentions(&reasons(&results), &["unplugged", "lost sync"]);
        assert_eq!(
            (
                &results["health"]["disconnections"],
                &results["health"]["clock_restarts"]
            ),
            (&1.into(), &2.into())
        );
    });
}

#[test]
fn the_timestamper_sends_garbage_half_lines_skips_numbers_and_floods() {
    on_card(|| {
        let flood = |device: &Mutex<Device>, _: &Running| {
            let mut device = device.lock().unwrap();
            let line = format!("H,0,{}\n", device.ticks());
            assert!(device.send(line.repeat(600_000).as_bytes()));
        };
        let garbage = |device: &Mutex<Device>, _: &Running| {
            assert!(device.lock().unwrap().send(b"hello\n\xff\x00\x93\x01\n"))
        };
        let half_line =
            |device: &Mutex<Device>, _: &Running| assert!(device.lock().unwrap().send(b"S,1,42"));
        let skip_numbers = |device: &Mutex<Device>, _: &Running| {
            device
                .lock()
                .unwrap()
                .sequence
                .iter_mut()
                .for_each(|number| *number += 3)
        };
        let results = survives(&[&garbage, &half_line, &skip_numbers, &flood], |device| {
            device.sequence = Some(0)
        });
        assert_mentions(
            &reasons(&results),
            &[
                "damaged line",
                "S,1,42S,1,",
                "sequence numbers skip",
                "flood",
            ],
        );
        assert!(
            results["health"]["lost_lines"].as_u64().unwrap() > 100_000
                && results["health"]["ignored_lines"] == 1
        );
    });
}

#[test]
fn the_card_underruns_and_its_server_stalls() {
    on_card(|| {
        let underrun = |_: &Mutex<Device>, run: &Running| {
            let tasks = std::fs::read_dir(format!("/proc/{}/task", run.child.id()))
                .unwrap()
                .map(|task| task.unwrap().path());
            let audio = tasks
                .into_iter()
                .find(|task| {
                    std::fs::read_to_string(task.join("comm"))
                        .unwrap()
                        .starts_with("cpal")
                })
                .unwrap();
            let thread: i32 = audio
                .file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .parse()
                .unwrap();
            // SAFETY: these calls stop and release one thread of our own child, and touch no memory of ours.
            unsafe {
                assert_eq!(
                    libc::ptrace(libc::PTRACE_SEIZE, thread, 0, 0)
                        | libc::ptrace(libc::PTRACE_INTERRUPT, thread, 0, 0),
                    0
                );
                libc::waitpid(thread, std::ptr::null_mut(), libc::__WALL);
                std::thread::sleep(Duration::from_millis(250));
                libc::ptrace(libc::PTRACE_DETACH, thread, 0, 0);
            }
        };
        let stall = |_: &Mutex<Device>, _: &Running| {
            signal(server(), libc::SIGSTOP);
            std::thread::sleep(Duration::from_millis(1_200));
            signal(server(), libc::SIGCONT);
        };
        let results = survives(&[&underrun, &stall], |_| ());
        assert_mentions(&reasons(&results), &["xrun"]);
        assert!(results["health"]["xruns"].as_u64().unwrap() > 0);
    });
}

/// The run must fail with these words, and leave a session whose trials so far are used.
fn ends_in(lab: &Lab, run: Running, words: &[&str]) -> Value {
    assert_mentions(&run.ends_with(1), words);
    let results = lab.analyze("session");
    assert!(
        (1..TRIALS).contains(&results["trials"]["completed"].as_u64().unwrap()),
        "{}",
        results["trials"]
    );
    results
}

#[test]
fn the_sound_server_dies() {
    on_card(|| {
        let (lab, _device) = serial_lab("");
        let run = lab.start(RUN);
        (0..3).for_each(|_| into_a_trial(&lab, 400));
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
        (0..3).for_each(|_| into_a_trial(&lab, 400));
        device.lock().unwrap().sync_cable_in = false;
        ends_in(
            &lab,
            run,
            &["waiting for sync", "no trial could be used", "lost sync"],
        );
        assert!(trials_begun(&lab) < 9, "the run pauses without sync");
    });
}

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
struct Mounted<'a>(&'a Lab);

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        shell(
            self.0,
            "mountpoint -q session && { fsfreeze --unfreeze session 2>/dev/null; umount --lazy session; }",
        );
    }
}

fn append_rescue_and_resume(lab: &Lab, device: &Mutex<Device>) {
    assert!(shell(
        lab,
        "cat ripplerig-rescue-*.log >> session/events.log"
    ));
    let results = lab.analyze("session");
    assert_eq!(
        results["units"][0]["spikes"],
        device.lock().unwrap().spikes_sent
    );
    assert_mentions(
        results["session"]["end_reason"].as_str().unwrap(),
        &["cannot write the log"],
    );
    lab.succeeds(&format!("{RUN} --resume"));
    assert_recovered(&lab.analyze("session"), 0);
}

#[test]
fn the_disk_fills() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert!(shell(
            &lab,
            "mkdir session && mount -t tmpfs -o size=128k tmpfs session"
        ));
        let _mounted = Mounted(&lab);
        ends_in(
            &lab,
            lab.start(RUN),
            &["the disk is full", "ripplerig-rescue-"],
        );
        assert!(shell(&lab, "mount -o remount,size=16m session"));
        append_rescue_and_resume(&lab, &device);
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
        assert!(shell(
            &lab,
            "truncate -s 32M disk && mkfs.ext4 -q disk && mkdir session && mount -o loop disk session"
        ));
        let run = lab.start(RUN);
        let _mounted = Mounted(&lab);
        (0..3).for_each(|_| into_a_trial(&lab, 100));
        assert!(shell(&lab, "fsfreeze --freeze session"));
        // A process cannot exit while one of its threads waits for the frozen disk.
        wait_until("the message", || run.messages().contains("fix: "));
        assert!(shell(&lab, "fsfreeze --unfreeze session"));
        ends_in(&lab, run, &["the disk has stalled", "ripplerig-rescue-"]);
        append_rescue_and_resume(&lab, &device);
    });
}
