//! Each fault is caught, and healthy benches raise no alarm.

use super::*;
use crate::clock::ClockKind;
use crate::models::properties::assert_near;
use rayon::prelude::*;

#[test]
fn the_ends_of_pulses_never_pass_for_their_starts() {
    for seed in 0..200 {
        let session = Bench {
            fires_at_pulse_end: true,
            jitter_s: [2e-6, 10e-6, 100e-6][seed as usize % 3],
            ..healthy(seed)
        }
        .run();
        assert!(
            session.ledger.health.pulses_matched == 0 && session.trials.is_empty(),
            "seed {seed}"
        );
        session.assert_refused(&["inverted", "sync_inverted"]);
    }
}

#[test]
fn a_timestamper_that_counts_milliseconds_locks_and_is_not_fooled_either() {
    for seed in 0..20 {
        let timing = Timing {
            tick_hz: 1e3,
            tolerance_s: 2e-3,
            ..timing()
        };
        let bench = Bench {
            timing,
            ..healthy(seed)
        };
        assert_eq!(bench.run().trials.len(), 9);
        let inverted = Bench {
            fires_at_pulse_end: true,
            ..bench
        }
        .run();
        assert!(inverted.trials.is_empty(), "seed {seed}");
    }
}

#[test]
fn a_wrong_sample_rate_is_named_on_every_route() {
    for true_hz in [44_100.0, 96_000.0, 47_300.0] {
        for (route, kind) in [
            (Route::Serial, ClockKind::SyncPulses),
            (Route::SoundCard, ClockKind::SyncPulses),
            (Route::Serial, ClockKind::Host),
        ] {
            let timing = Timing { kind, ..timing() };
            let session = Bench {
                route,
                timing,
                card_slowness: RATE / true_hz,
                ..healthy(1)
            }
            .run();
            let fault = session.ledger.bench_fault.as_ref().unwrap().to_string();
            assert!(fault.contains("sample rate"), "{fault}");
            // A slight error takes longer to find, and some trials come before that.
            if true_hz != 47_300.0 {
                session.assert_refused(&["wrong sample rate", "claims 48000 Hz"]);
                assert!(session.trials.is_empty());
                let found_hz: f64 = fault
                    .split("about ")
                    .nth(1)
                    .unwrap()
                    .split(' ')
                    .next()
                    .unwrap()
                    .parse()
                    .unwrap();
                assert_near(found_hz / true_hz, 1.0, 0.015);
            }
        }
    }
    Bench {
        device_pace: 2.0,
        ..healthy(1)
    }
    .run()
    .assert_refused(&["counts 2.000 s", "tick_hz = 2000"]);
}

#[test]
fn a_card_that_runs_slow_for_a_while_costs_those_trials_and_not_the_run() {
    for route in [Route::Serial, Route::SoundCard] {
        let session = Bench {
            route,
            slow: 30.0..45.0,
            seconds: 75.0,
            ..healthy(1)
        }
        .run();
        let used_in = |stretch: Range<f64>| {
            session
                .trials
                .iter()
                .filter(|trial| stretch.contains(&trial.onset.0))
                .count()
        };
        assert_eq!(used_in(30.0..45.0), 0);
        assert_eq!(used_in(54.0..75.0), 6);
        assert!(
            session.ledger.bench_fault.is_none() && session.ledger.health.ready,
            "{:?}",
            session.ledger
        );
        session.assert_warned("strayed from its sample rate");
    }
}

#[test]
fn a_stall_that_the_card_does_not_report_costs_its_trial_on_every_route() {
    for route in [Route::Serial, Route::SoundCard] {
        let session = Bench {
            route,
            stall: 19.0..19.08,
            ..healthy(1)
        }
        .run();
        assert!(
            session.trials.len() >= 7 && session.trials.iter().all(|trial| trial.onset.0 != 18.0)
        );
        assert_eq!(session.ledger.health.slips, 1);
        session.assert_warned("slipped");
    }
}

#[test]
fn a_dead_line_is_caught_by_one_missing_pulse_or_heartbeat() {
    for seed in 0..100 {
        let start_s = 17.0 + f64::from(seed as u32) / 30.0;
        // Pulses are at most 1.4 s apart.
        let by_pulse = Bench {
            dead: start_s..start_s + 1.45,
            ..healthy(seed)
        }
        .run();
        assert!(
            !by_pulse.lacks_spikes() && by_pulse.ledger.health.pulses_missed > 0,
            "seed {seed}"
        );
        let by_beat = Bench {
            dead: start_s..start_s + 0.105,
            heartbeat_s: Some(0.1),
            ..healthy(seed)
        }
        .run();
        assert!(
            !by_beat.lacks_spikes() && by_beat.trials.len() >= 7,
            "seed {seed}"
        );
        assert!(by_beat.ledger.health.heartbeats_missed > 0, "seed {seed}");
    }
}

#[test]
fn without_sync_a_timestamper_that_hangs_gives_no_empty_trial() {
    let timing = Timing {
        kind: ClockKind::Host,
        ..timing()
    };
    let session = Bench {
        timing,
        heartbeat_s: Some(0.1),
        dead: 16.0..99.0,
        ..healthy(1)
    }
    .run();
    assert!(session.trials.len() == 3 && !session.lacks_spikes() && !session.ledger.health.ready);
    session.assert_warned("heartbeats are missing");
}

#[test]
fn sync_pulses_in_the_spike_line_are_called_crosstalk() {
    for spike_rate_hz in [0.1, 20.0, 200.0] {
        let session = Bench {
            leak_s: Some(0.000_2),
            spike_rate_hz,
            seconds: 15.0,
            ..healthy(1)
        }
        .run();
        session.assert_warned("crosstalk");
    }
}

#[test]
fn at_most_one_percent_of_healthy_benches_raise_an_alarm() {
    let alarms = (0..1_000).into_par_iter().filter(|&seed| {
        let mut random = Random::new(seed, Purpose::Simulation, 1);
        let kind = if seed % 5 == 0 {
            ClockKind::Host
        } else {
            ClockKind::SyncPulses
        };
        let bench = Bench {
            seconds: 90.0,
            route: if seed % 4 == 0 {
                Route::SoundCard
            } else {
                Route::Serial
            },
            timing: Timing { kind, ..timing() },
            card_slowness: 1.0 + random.between(-2e-4, 2e-4),
            device_pace: 1.0 + random.between(-5e-3, 5e-3),
            jitter_s: random.between(0.0, 50e-6),
            spike_rate_hz: 0.5 * 400f64.powf(random.uniform()),
            heartbeat_s: [None, Some(0.02), Some(0.1), Some(1.0)][random.below(4)],
            beats_only_when_idle: seed % 3 == 0,
            ..healthy(seed)
        };
        let ledger = bench.run().ledger;
        let is_quiet = ledger.warnings.texts().is_empty() && ledger.exclusions.is_empty();
        if !is_quiet {
            println!(
                "seed {seed}: {:?} {:?}",
                ledger.warnings,
                ledger.exclusions.first()
            );
        }
        assert!(!is_quiet || ledger.completed() == 27);
        !is_quiet
    });
    let alarms = alarms.count();
    println!("{alarms} of 1,000 healthy benches raised an alarm");
    assert!(alarms <= 10);
}
