//! Every way of getting spikes in recovers the same outside neuron.

use crate::neuron::{LATENCY_MS, Neuron, TRIALS, assert_recovered, lab_with, listen, serial_lab};
use crate::support::{Lab, assert_mentions, assert_near, wait_until};
use crate::wiring::{RATE, insert, noise, on_card, on_cards};
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub const RUN: &str = "run protocol.toml --rig rig.toml --out session";

#[test]
fn serial_then_the_same_session_sorted_afterwards() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert_mentions(
            &lab.succeeds(RUN),
            &["sync: locked", "best frequency", "latency", "SNR", "left"],
        );
        let (results, device) = (lab.analyze("session"), device.lock().unwrap());
        assert_recovered(&results, 0);
        assert_eq!(results["units"][0]["spikes"], device.spikes_sent);
        assert!(device.ticks() < 60_000_000, "the counter wrapped");
        assert_near(&results["health"]["drift_ppm"], 150.0, 2.0);
        assert!(
            results == lab.json("session/results.json"),
            "analyze differs from the live run"
        );

        lab.write(
            "edges.txt",
            device
                .edges
                .iter()
                .map(|(kind, seconds)| format!("{kind} {seconds}\n"))
                .collect::<String>(),
        );
        lab.spawn(lab.python("write_sorting.py", &[])).ends_with(0);
        let (log, ttl) = (
            lab.read("session/events.log"),
            "--sync-ttl recording/events/stream/TTL",
        );
        lab.fails(
            &format!("import-sorted session --phy phy {ttl}"),
            &["lines {1, 3}", "--sync-line"],
        );
        lab.fails(
            &format!("import-sorted session --phy phy {ttl} --sync-line 1"),
            &["none of the session's sync pulses"],
        );
        assert_mentions(
            &lab.succeeds(&format!(
                "import-sorted session --phy phy {ttl} --sync-line 3"
            )),
            &["1 clusters left out"],
        );
        lab.succeeds(
            "import-sorted session --phy kilosort --sync-csv sync.csv --name raw --groups good",
        );
        for name in ["phy", "raw"] {
            let sorted = lab.analyze(&format!("session --sorting {name}"));
            assert_recovered(&sorted, 0);
            assert_eq!(
                (&sorted["units"][0]["unit"], &sorted["units"][0]["spikes"]),
                (&"7".into(), &device.spikes_sent.into())
            );
        }
        assert!(lab.read("session/events.log") == log && lab.analyze("session") == results);
    });
}

#[test]
fn without_a_sync_channel_the_results_state_their_uncertainty() {
    on_card(|| {
        let (lab, _device) = serial_lab("");
        lab.write(
            "rig.toml",
            lab.read("rig.toml").replace("sync_channel = 2", ""),
        );
        lab.succeeds(RUN);
        let results = lab.json("session/results.json");
        assert_eq!(
            (&results["timing"]["clock"], &results["trials"]["completed"]),
            (&"host".into(), &TRIALS.into())
        );
        assert_mentions(&results["warnings"].to_string(), &["host clock"]);
        // The STRF repeats every 125 ms.
        let error_ms = (results["units"][0]["latency_ms"].as_f64().unwrap() - LATENCY_MS + 62.5)
            .rem_euclid(125.0)
            - 62.5;
        eprintln!("off by {error_ms} ms; {}", results["timing"]);
        assert!(
            error_ms.abs()
                < results["timing"]["latency_uncertainty_ms"]
                    .as_f64()
                    .unwrap()
        );
    });
}

/// `signal` gets the frames since the last spike. Both inputs are AC-coupled, inverted and noisy.
fn through_the_card(spikes: &str, signal: fn(f64) -> f64) -> Lab {
    let (lab, count) = (
        lab_with(&format!("channel = 1\nsync_channel = 2\n{spikes}")),
        Arc::new(AtomicU64::new(0)),
    );
    let (mut neuron, mut since, mut charges, mut noise, sent) =
        (Neuron::new(), 1e9, [0.0; 2], noise(), count.clone());
    insert(move |[sound, sync]| {
        since += 1.0;
        if neuron.hear(sound) {
            since = 0.0;
            sent.fetch_add(1, Relaxed);
        }
        let inputs = [signal(since), 0.5 * f64::from(sync)];
        [0, 1].map(|channel| {
            let coupled = inputs[channel] - charges[channel];
            charges[channel] += coupled * 120.0 / RATE;
            (0.01 * noise() - coupled) as f32
        })
    });
    lab.succeeds(RUN);
    let results = lab.analyze("session");
    assert_recovered(&results, 0);
    assert_eq!(results["units"][0]["spikes"], count.load(Relaxed));
    lab
}

#[test]
fn ttl_pulses_on_the_line_input() {
    on_card(|| {
        drop(through_the_card("source = 'line_in'", |since| {
            if since < 24.0 { 0.6 } else { 0.0 }
        }))
    });
}

#[test]
fn the_electrode_signal_on_the_line_input() {
    on_card(|| {
        let shape = |since: f64| {
            if since < 30.0 {
                0.25 * (since / 30.0 * std::f64::consts::TAU).sin() * (1.0 - since / 40.0)
            } else {
                0.0
            }
        };
        let lab = through_the_card("source = 'electrode'\nthreshold_sd = 12", shape);
        assert_mentions(&lab.read("analysis/report.html"), &["spike shapes"]);
    });
}

#[test]
fn open_ephys_with_300_units() {
    on_card(|| {
        let lab = lab_with("source = 'open_ephys'\nsync_line = 2");
        let mut command = lab.python("broadcaster.py", &[]);
        command.stdin(std::process::Stdio::piped());
        let mut publisher = lab.spawn(command);
        wait_until("the publisher's port", || {
            publisher.messages().ends_with('\n')
        });
        lab.write(
            "rig.toml",
            format!(
                "{}\naddress = '127.0.0.1:{}'",
                lab.read("rig.toml").trim(),
                publisher.messages().trim()
            ),
        );
        let (mut pipe, edges, count) = (
            publisher.child.stdin.take().unwrap(),
            listen(),
            Arc::new(AtomicU64::new(0)),
        );
        let sent = count.clone();
        std::thread::spawn(move || {
            for (kind, seconds) in edges {
                sent.fetch_add(u64::from(kind == 'S'), Relaxed);
                let _ = pipe.write_all(format!("{kind} {seconds}\n").as_bytes());
            }
        });
        lab.succeeds(RUN);
        let results = lab.analyze("session --unit Probe/1");
        assert_recovered(&results, 0);
        assert_eq!(results["units"][0]["spikes"], count.load(Relaxed));
        lab.succeeds("export session --csv tables");
        let table = lab.read("tables/spikes.csv");
        let units: std::collections::HashSet<&str> = table
            .lines()
            .skip(1)
            .filter_map(|row| row.split(',').next())
            .collect();
        assert_eq!(
            (units.len(), table.lines().count() as u64 - 1),
            (301, 11 * count.load(Relaxed))
        );
    });
}

#[test]
fn the_live_check_reports_the_rig_and_names_the_missing_cable() {
    on_card(|| {
        let (lab, device) = serial_lab("");
        assert_mentions(
            &lab.succeeds("devices"),
            &["alsa:default", "Virtual card", "2 channels"],
        );
        lab.write(
            "rig.toml",
            lab.read("rig.toml").replace("alsa:default", "virtual"),
        );
        let report = lab.succeeds("check --rig rig.toml --live");
        assert_mentions(
            &report,
            &[
                "48000 Hz asked",
                "2048 frames",
                "sent",
                "jitter",
                "no spikes came",
            ],
        );
        let drift: f64 = report
            .split("drift")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        assert!((drift - 150.0).abs() < 3.0, "{report}");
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

#[test]
fn what_is_played_is_what_render_writes_at_every_rate_and_format() {
    on_cards(&[44_100, 96_000, 192_000], || {
        let (lab, heard) = (
            lab_with("source = 'none'"),
            Arc::new(Mutex::new(Vec::new())),
        );
        let recorder = heard.clone();
        insert(move |frame| {
            recorder.lock().unwrap().push(frame);
            [0.0; 2]
        });
        let torc =
            "[torcs]\nvelocity_hz = [8, 16]\ndensity_cyc_per_oct = 1\ninverse_repeat = false";
        lab.write(
            "protocol.toml",
            format!("seed = 1\nrepetitions = 1\nlevel_db_spl = 80\nduration_s = 0.5\n{torc}"),
        );
        let rate = std::env::var("VC_RATE").unwrap();
        let (format, step) = if rate == "44100" {
            ("i16", 2f32.powi(-15))
        } else if rate == "96000" {
            ("i24", 2f32.powi(-23))
        } else {
            ("i32", 1e-7)
        };
        for (device, format, tolerance) in
            [("default", "f32", 0.0), ("integer", format, 0.51 * step)]
        {
            let audio = format!(
                "device = 'alsa:{device}'\nsample_rate_hz = {rate}\nbuffer_frames = 8192\nsample_format = '{format}'\nstimulus_channel = 2"
            );
            lab.write(
                "rig.toml",
                format!(
                    "[audio]\n{audio}\n[level]\nfull_scale_db_spl = 100\n[spikes]\nsource = 'none'"
                ),
            );
            lab.succeeds("render protocol.toml --rig rig.toml --out sounds");
            lab.succeeds(&format!("{RUN}-{format}"));
            let rendered: Vec<f32> = hound::WavReader::open(lab.path("sounds/torc01.wav"))
                .unwrap()
                .samples()
                .map(Result::unwrap)
                .collect();
            let heard = std::mem::take(&mut *heard.lock().unwrap());
            let is_it = |frames: &[[f32; 2]]| {
                frames
                    .iter()
                    .zip(&rendered)
                    .rev()
                    .all(|(frame, sample)| (frame[1] - sample).abs() <= tolerance)
            };
            assert!(
                heard.windows(rendered.len()).any(is_it),
                "{format} at {rate} Hz"
            );
            assert!(heard.iter().all(|frame| frame[0] == 0.0));
        }
    });
}
