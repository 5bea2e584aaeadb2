//! Live sources and controllers that misbehave as real ones do.

use crate::neuron::{Edge, Kind, RUN, TRIALS, assert_recovered, lab_with, listen};
use crate::probe::open_ephys_lab;
use crate::routes::forward_edges;
use crate::support::{Lab, Running, assert_mentions, count, wait_until};
use crate::timestamper::serial_lab;
use crate::wiring::on_card;
use serialport::{SerialPort, TTYPort};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, thread};

const TICK_HZ: f64 = 30_000.0;

/// Starts a run, and a bridge that sends it `lines` for each edge and its time in ticks.
fn run_with_bridge(lines: fn(Kind, u64) -> String) -> (Lab, Running) {
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let lab = lab_with(&format!(
        "source = 'tcp'\naddress = '{address}'\ntick_hz = {TICK_HZ}"
    ));
    let edges = listen();
    let run = lab.start(RUN);
    let mut stream = None;
    wait_until("the rig to listen", || {
        stream = TcpStream::connect(address).ok();
        stream.is_some()
    });
    let mut stream = stream.unwrap();
    stream.set_nodelay(true).unwrap();
    thread::spawn(move || {
        for Edge { kind, seconds } in edges {
            let _ = stream.write_all(lines(kind, (seconds * TICK_HZ).round() as u64).as_bytes());
        }
    });
    (lab, run)
}

/// It sends no heartbeats, so between trials the line is quiet.
#[test]
fn a_quiet_bridge_is_kept_and_its_spikes_pass_the_checks_of_an_import() {
    on_card(|| {
        let (lab, run) = run_with_bridge(|kind, ticks| match kind {
            Kind::Spike => {
                let in_blocks = ticks - ticks % 300;
                format!("S,1,{ticks}\nS,2,{ticks}\nS,2,{ticks}\nS,3,{in_blocks}\n")
            }
            Kind::Sync => format!("Y,0,{ticks}\n"),
            _ => String::new(),
        });
        let alarms = [
            "unit 2: spikes are counted twice",
            "unit 3: its spike times are too coarse",
        ];
        assert_mentions(&run.ends_with(0), &alarms);
        let results = lab.json("session/results.json");
        assert_mentions(&results["warnings"].to_string(), &alarms);
        assert_eq!(results["health"]["disconnections"], 0);
        assert_recovered(&results);
        let reliable = [0, 1, 2].map(|unit| &results["units"][unit]["reliable"]);
        assert_eq!(reliable, [true, false, false]);
    });
}

#[test]
fn spikes_on_another_clock_than_the_pulses_end_the_run() {
    on_card(|| {
        let (lab, run) = run_with_bridge(|kind, ticks| match kind {
            Kind::Spike => format!("S,1,{}\n", ticks + (1.7e9 * TICK_HZ) as u64),
            Kind::Sync => format!("Y,0,{ticks}\n"),
            _ => String::new(),
        });
        let words = ["spikes and sync are on different clocks"];
        assert_mentions(&run.ends_with(1), &words);
        assert_mentions(&lab.analyze("session")["warnings"].to_string(), &words);
    });
}

#[test]
fn a_leak_into_fifty_channels_spoils_each_and_hides_no_other_warning() {
    on_card(|| {
        let (lab, run) = run_with_bridge(|kind, ticks| match kind {
            Kind::Spike => format!("S,1,{ticks}\nS,2,{ticks}\n"),
            Kind::Sync => {
                let leaks = (2..52).map(|unit| format!("S,{unit},{}\n", ticks + 3));
                format!("Y,0,{ticks}\n{}", String::from_iter(leaks))
            }
            _ => String::new(),
        });
        run.ends_with(0);
        let mut log = fs::read(lab.path("session/events.log")).unwrap();
        let late = log.len() - 2_000;
        log[late] ^= 1;
        lab.write("session/events.log", log);
        let results = lab.analyze("session --unit 2");
        assert_mentions(
            &results["warnings"].to_string(),
            &[
                "sync pulses show up as spikes in more units (another 40)",
                "damaged",
            ],
        );
        assert_eq!(results["units"][0]["reliable"], false);
        assert_eq!(
            lab.analyze("session --unit 1")["units"][0]["reliable"],
            true
        );
    });
}

#[test]
fn a_bare_letter_triggers_a_trial_and_another_byte_is_named() {
    on_card(|| {
        let (mut controller, port) = TTYPort::pair().unwrap();
        let name = port.name().unwrap();
        drop(port);
        let (lab, device) = serial_lab(&format!("[controller]\nport = '{name}'"));
        lab.edit("protocol.toml", "seed", "wait_for_trigger = true\nseed");
        let heard = |kind| device.lock().unwrap().times_s(kind).len();
        let run = lab.start(RUN);
        wait_until("a lock", || heard(Kind::Sync) > 8);
        controller.write_all(&[1]).unwrap();
        wait_until("the cause", || {
            run.messages().contains("the byte 1 with no line end")
        });
        assert_eq!(heard(Kind::Onset), 0);
        controller.write_all(b"T").unwrap();
        wait_until("a trial", || heard(Kind::Onset) == 1);
    });
}

/// A network cable. Its count is odd while it is out. A connection that was open then stays dead,
/// and neither end is told.
fn lay_cable(to: SocketAddr) -> (SocketAddr, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let handlings = Arc::new(AtomicUsize::new(0));
    let shared = handlings.clone();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = TcpStream::connect(to).unwrap();
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            let opened_at = shared.load(Relaxed);
            for (mut from, mut to) in [(near, far), back] {
                let handlings = shared.clone();
                to.set_nodelay(true).unwrap();
                thread::spawn(move || {
                    let mut bytes = [0; 4_096];
                    while let Ok(count @ 1..) = from.read(&mut bytes) {
                        if opened_at.is_multiple_of(2) && handlings.load(Relaxed) == opened_at {
                            let _ = to.write_all(&bytes[..count]);
                        }
                    }
                });
            }
        }
    });
    (address, handlings)
}

#[test]
fn open_ephys_is_back_soon_after_its_cable_is() {
    on_card(|| {
        let (lab, mut publisher) = open_ephys_lab("");
        let direct = format!("127.0.0.1:{}", publisher.messages().trim());
        let (address, handlings) = lay_cable(direct.parse().unwrap());
        lab.edit("rig.toml", &direct, &address.to_string());
        forward_edges(publisher.child.stdin.take().unwrap());
        let run = lab.start(RUN);
        wait_until("three trials", || lab.trials_begun() >= 3);
        handlings.fetch_add(1, Relaxed);
        thread::sleep(Duration::from_secs(4));
        handlings.fetch_add(1, Relaxed);
        assert_mentions(&run.ends_with(0), &["network cable"]);
        let results = lab.analyze("session --unit Probe/1");
        assert_recovered(&results);
        // Trials come every 0.775 s, so these are 4 s without a cable and at most 5 s more.
        assert!((1..=12).contains(&count(&results["trials"]["excluded"])));
        assert_eq!(results["trials"]["completed"], TRIALS);
    });
}

#[test]
fn the_spikes_just_before_a_source_fails_are_logged() {
    on_card(|| {
        let (lab, mut publisher) = open_ephys_lab("");
        let mut pipe = publisher.child.stdin.take().unwrap();
        let edges = listen();
        let run = lab.start(RUN);
        for edge in edges {
            pipe.write_all(edge.line().as_bytes()).unwrap();
            if edge.kind == Kind::Onset {
                let seconds = edge.seconds;
                let last_lines = format!("{}F {seconds}\n", format!("777 {seconds}\n").repeat(5));
                pipe.write_all(last_lines.as_bytes()).unwrap();
                break;
            }
        }
        run.ends_with(1);
        lab.succeeds("export session --csv tables");
        assert_eq!(
            lab.read("tables/spikes.csv")
                .matches("Electrode 777")
                .count(),
            5
        );
    });
}
