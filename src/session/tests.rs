use super::event::{AudioFault, Event};
use super::ledger::Ledger;
use super::log;
use super::log::Position;
use super::timeline::{Outcome, Timeline};
use crate::analysis::Trial;
use crate::base::math::{maximum, wrap};
use crate::base::units::Frame;
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::Protocol;
use crate::models::events;
use crate::models::events::{Part, RATE_HZ, Script};
use crate::models::properties::{assert_near, check};
use crate::models::protocol;
use crate::spikes::Mark;
use std::collections::VecDeque;
use std::path::Path;

/// A spike comes at every multiple of this, so that a mapped time shows its own error.
const SPIKE_EVERY_S: f64 = 0.125;

fn flat() -> Protocol {
    protocol("[[stimulus]]\nname = 'flat'\ndepth = 0")
}

fn script<'a>(
    protocol: &'a Protocol,
    seconds: f64,
    device_s: &'a dyn Fn(f64) -> f64,
) -> Script<'a> {
    Script {
        protocol,
        seconds,
        device_s,
        pulse_loss: 0.0,
        stray_pulses_hz: 0.0,
        jitter_s: 10e-6,
    }
}

fn regular_spikes(from_s: f64, to_s: f64) -> Vec<(f64, usize)> {
    let first = (from_s / SPIKE_EVERY_S).ceil() as u32;
    let times_s = (first..).map(|number| f64::from(number) * SPIKE_EVERY_S);
    times_s
        .take_while(|&time_s| time_s < to_s)
        .map(|time_s| (time_s, 1))
        .collect()
}

/// `tamper` may change the timestamper's text, given the time.
fn events_of(script: &Script, mut tamper: impl FnMut(f64, String) -> String) -> Vec<Event> {
    let mut events = Vec::new();
    let mut parse = events::parsing(|event| events.push(event));
    script.play(regular_spikes, |part| match part {
        Part::Serial(host, text) => parse(Part::Serial(host, tamper(host.0, text))),
        Part::Event(_) => parse(part),
    });
    drop(parse);
    events
}

fn judge(events: &[Event], timing: Timing) -> (Vec<Trial>, Ledger) {
    let mut timeline = Timeline::new(&flat(), timing);
    let mut trials: Vec<Trial> = Vec::new();
    for outcome in events.iter().flat_map(|event| timeline.feed(event)) {
        match outcome {
            Outcome::Used(trial) => trials.push(trial),
            Outcome::Late { trial, spike } => {
                let used = trials.iter_mut().find(|used| used.number == trial);
                used.unwrap().spikes.push(spike);
            }
            Outcome::Excluded { .. } => {}
        }
    }
    timeline.finish();
    (trials, timeline.ledger)
}

/// Also checks that no used trial lacks a spike.
fn worst_error_s(trials: &[Trial]) -> f64 {
    let mut errors_s = Vec::new();
    for trial in trials {
        let times_s = trial.spikes.iter().map(|spike| spike.time_s);
        let within = times_s
            .clone()
            .filter(|time_s| (-0.06..1.94).contains(time_s));
        assert_eq!(within.count(), 16, "trial {}", trial.number);
        errors_s.extend(times_s.map(|time_s| wrap(trial.onset.0 + time_s, SPIKE_EVERY_S).abs()));
    }
    maximum(errors_s)
}

fn steady(seconds: f64) -> f64 {
    4_280.0 + seconds * 1.000_15
}

#[test]
fn four_hours_of_wandering_drift_with_lost_and_stray_pulses_map_within_50_microseconds() {
    // 100 ppm, wandering by ±60 ppm over half an hour and by ±10 ppm over three minutes.
    let device_s = |t: f64| {
        4_000.0 + t * 1.000_1 + 60e-6 * 300.0 * (t / 300.0).sin() + 10e-6 * 30.0 * (t / 30.0).sin()
    };
    let protocol = flat();
    let script = Script {
        pulse_loss: 0.1,
        stray_pulses_hz: 0.1,
        ..script(&protocol, 4.0 * 3_600.0, &device_s)
    };
    let (trials, ledger) = judge(&events_of(&script, |_, text| text), events::timing());
    println!(
        "worst {:.1} µs; {} used, {} excluded",
        worst_error_s(&trials) * 1e6,
        trials.len(),
        ledger.exclusions.len()
    );
    assert!(worst_error_s(&trials) < 50e-6);
    // A trial counts only if its three pulses, or so, all come back: 0.9³ of 4,797.
    assert!(trials.len() > 3_400);
    assert!(ledger.health.pulses_seen > ledger.health.pulses_matched + 1_000);
}

#[test]
fn the_clock_fit_holds_for_any_drift_start_and_slip() {
    let protocol = flat();
    check(
        60,
        (-5e-3..5e-3, 0.0..4_295.0, 0.0..0.15, 10.0..50.0, 0.001..0.5),
        |(drift, start_s, pulse_loss, slip_at_s, slip_s)| {
            let device_s =
                |t: f64| start_s + t * (1.0 + drift) + if t > slip_at_s { slip_s } else { 0.0 };
            let script = Script {
                pulse_loss,
                stray_pulses_hz: 0.3,
                ..script(&protocol, 60.0, &device_s)
            };
            let (trials, _) = judge(&events_of(&script, |_, text| text), events::timing());
            assert!(trials.len() >= 10 && worst_error_s(&trials) < 50e-6);
            assert!(
                trials
                    .iter()
                    .all(|trial| !(trial.onset.0..trial.onset.0 + 2.0).contains(&slip_at_s))
            );
        },
    );
}

#[test]
fn a_fault_excludes_the_trial_it_touches_and_no_other() {
    let protocol = flat();
    let script = script(&protocol, 40.0, &steady);
    let touched = |time_s: f64| (19.0..19.05).contains(&time_s);
    let frame = |seconds: u64| Frame(seconds * u64::from(RATE_HZ));
    let mut with_xrun = events_of(&script, |_, text| text);
    with_xrun.insert(
        1,
        Event::AudioFault {
            kind: AudioFault::Xrun,
            from: frame(19),
            to: frame(19),
        },
    );
    let cases = [
        (with_xrun, "xrun"),
        (
            events_of(&script, |time_s, text| {
                if touched(time_s) {
                    text + "S,1,\n"
                } else {
                    text
                }
            }),
            "damaged line",
        ),
        (
            events_of(&script, |time_s, text| {
                if touched(time_s) {
                    text + "S,1,4299\n"
                } else {
                    text
                }
            }),
            "timestamp was damaged",
        ),
    ];
    for (events, reason) in cases {
        let (trials, ledger) = judge(&events, events::timing());
        assert!(
            trials.len() == 9 && worst_error_s(&trials) < 50e-6,
            "{:?}",
            ledger.exclusions
        );
        assert_eq!(ledger.exclusions.len(), 1, "{:?}", ledger.exclusions);
        assert_eq!(ledger.exclusions[0].onset.0, 18.0);
        assert!(
            ledger.exclusions[0].reason.contains(reason),
            "{:?}",
            ledger.exclusions
        );
    }
    let (trials, ledger) = judge(
        &events_of(&script, |time_s, text| {
            if (18.2..21.0).contains(&time_s) {
                String::new()
            } else {
                text
            }
        }),
        events::timing(),
    );
    assert!(worst_error_s(&trials) < 50e-6 && ledger.exclusions[0].reason.contains("lost sync"));
}

#[test]
fn falling_edges_do_not_shift_the_clock() {
    let protocol = flat();
    let with_falling = |_, mut text: String| {
        if let Some(rising) = text.lines().find_map(|line| line.strip_prefix("Y,0,")) {
            text += &format!("Y,0,{}\n", rising.parse::<u64>().unwrap() + 5_000);
        }
        text
    };
    let (trials, _) = judge(
        &events_of(&script(&protocol, 40.0, &steady), with_falling),
        events::timing(),
    );
    assert!(trials.len() == 10 && worst_error_s(&trials) < 50e-6);
}

fn lines_of_kind(text: &str, kind: char) -> String {
    text.split_inclusive('\n')
        .filter(|line| line.starts_with(kind))
        .collect()
}

#[test]
fn spikes_that_come_after_their_trial_was_judged_still_count() {
    let protocol = flat();
    let mut held = VecDeque::from(vec![String::new(); 15]);
    let delay_spikes = |_, text: String| {
        held.push_back(lines_of_kind(&text, 'S'));
        lines_of_kind(&text, 'Y') + &held.pop_front().unwrap()
    };
    let (trials, _) = judge(
        &events_of(&script(&protocol, 40.0, &steady), delay_spikes),
        events::timing(),
    );
    assert!(trials.len() == 10 && worst_error_s(&trials) < 50e-6);
}

#[test]
fn the_host_clock_is_within_the_uncertainty_that_it_states() {
    let protocol = flat();
    let script = Script {
        pulse_loss: 1.0,
        ..script(&protocol, 120.0, &|t| 4_280.0 + t * 1.003)
    };
    let (trials, ledger) = judge(
        &events_of(&script, |_, text| text),
        Timing {
            kind: ClockKind::Host,
            ..events::timing()
        },
    );
    assert_eq!(trials.len(), 37);
    let uncertainty_ms = ledger.health.latency_uncertainty_ms.unwrap();
    assert!(worst_error_s(&trials) * 1e3 < uncertainty_ms && uncertainty_ms < 60.0);
}

#[test]
fn drift_is_reported_with_its_sign() {
    let (_, ledger) = judge(
        &events_of(&script(&flat(), 40.0, &steady), |_, text| text),
        events::timing(),
    );
    assert_near(ledger.health.drift_ppm.unwrap(), 150.0, 1.0);
}

fn encode(events: &[Event]) -> Vec<u8> {
    let mut position = Position::default();
    let mut bytes = Vec::new();
    for event in events {
        position.encode(event, &mut bytes);
    }
    bytes
}

fn decode(bytes: &[u8]) -> Vec<Event> {
    let mut events = Vec::new();
    let keep = |event| {
        events.push(event);
        Ok(())
    };
    log::read_from(bytes, Path::new("events.log"), keep).unwrap();
    events
}

#[test]
fn a_log_cut_at_any_byte_gives_every_whole_record_before_the_cut() {
    let bytes = encode(&events_of(&script(&flat(), 1.5, &steady), |_, text| text));
    for cut in 0..bytes.len() {
        let whole = bytes[..=cut].iter().filter(|&&byte| byte == b'\n').count();
        let kept: Vec<Event> = decode(&bytes[..cut])
            .into_iter()
            .filter(|event| !matches!(event, Event::Damage { .. }))
            .collect();
        assert!(
            kept.len() == whole && bytes.starts_with(&encode(&kept)),
            "cut at {cut}"
        );
    }
}

#[test]
fn damage_anywhere_is_reported_and_leaves_only_sound_trials() {
    let bytes = encode(&events_of(&script(&flat(), 40.0, &steady), |_, text| text));
    check(
        150,
        (0..bytes.len() - 3_000, 1..3_000usize),
        |(start, length)| {
            let mut damaged = bytes.clone();
            damaged[start..start + length].fill(0);
            let (trials, ledger) = judge(&decode(&damaged), events::timing());
            assert!(ledger.warnings.texts()[0].contains("damaged at line"));
            assert!(trials.len() >= 8 && worst_error_s(&trials) < 50e-6);
        },
    );
}

fn has_spikes(event: &&Event) -> bool {
    let Event::Marks(arrival) = event else {
        return false;
    };
    matches!(arrival.marks[..], [Mark::Spike(..), ..])
}

#[test]
fn a_rescue_file_appended_to_a_torn_log_makes_it_whole() {
    let events = events_of(&script(&flat(), 20.0, &steady), |_, text| text);
    let bytes = encode(&events);
    let rescued_from = encode(&events[..500]).len();
    let mended = decode(&[&bytes[..rescued_from + 250], b"\n", &bytes[rescued_from..]].concat());
    assert_eq!(
        mended.iter().filter(has_spikes).count(),
        events.iter().filter(has_spikes).count()
    );
    let (trials, _) = judge(&mended, events::timing());
    assert_eq!(trials.len(), 3);
}
