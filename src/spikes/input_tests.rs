//! Faults of a sound card's input, and stale lines on a serial port.

use super::Mark;
use super::discriminator::Discriminator;
use super::line::LineParser;
use super::saturation::{Fault, TtlWatch};
use super::stale::StaleFilter;
use crate::base::random::{Purpose, Random};
use crate::base::seconds::HostSeconds;
use crate::clock::Counter;
use std::f64::consts::TAU;
use std::ops::Range;

const RATE_HZ: u32 = 24_000;
const RATE: f64 = RATE_HZ as f64;
const SPIKE_EVERY_FRAMES: usize = 480;
const FAULT_S: Range<f64> = 2.01..5.01;
const END_S: f64 = 6.0;

/// Gives the sample during a fault, from the time since its start and a little converter noise.
type Failure = fn(f64, f64) -> f64;

const FAILURES: [(Failure, Fault); 6] = [
    (|_, _| 1.0, Fault::Clipped),
    (|_, _| -1.0, Fault::Clipped),
    (|_, hiss| -0.6 + hiss, Fault::Stuck),
    (|_, _| 0.0, Fault::Flat),
    (|_, _| f64::NAN, Fault::NotANumber),
    (|_, _| f64::INFINITY, Fault::NotANumber),
];
const ELECTRODE_FAILURES: [Failure; 3] = [
    // An amplifier at its rail, behind the card's coupling.
    |time_s, hiss| 0.7 * (-100.0 * time_s).exp() + hiss,
    |time_s, _| (3.0 * (TAU * 50.0 * time_s).sin()).clamp(-1.0, 1.0),
    |time_s, _| (9.0 * (TAU * 2e3 * time_s).sin()).clamp(-1.0, 1.0),
];

/// Fifty spikes a second, each a trough of 0.5 ms.
fn healthy(depth: f64, noise: f64, duration_s: f64) -> Vec<f64> {
    let mut random = Random::new(1, Purpose::Simulation, 0);
    let mut signal = Vec::new();
    for frame in 0..(duration_s * RATE) as usize {
        let since_spike = (frame % SPIKE_EVERY_FRAMES) as f64;
        let trough = (TAU * since_spike.min(12.0) / 24.0).sin();
        signal.push((noise * random.normal() - depth * trough).clamp(-1.0, 1.0));
    }
    signal
}

fn failing(failure: Failure) -> Vec<f64> {
    let mut random = Random::new(1, Purpose::Simulation, 1);
    let mut signal = healthy(0.3, 0.01, END_S);
    for (frame, sample) in signal.iter_mut().enumerate() {
        let time_s = frame as f64 / RATE;
        if FAULT_S.contains(&time_s) {
            *sample = failure(time_s - FAULT_S.start, 2e-4 * random.normal());
        }
    }
    signal
}

#[derive(Default)]
struct Watched {
    spikes_s: Vec<f64>,
    faulty_s: Vec<f64>,
    first_fault: Option<Fault>,
}

impl Watched {
    fn electrode(signal: &[f64]) -> Self {
        let settings = toml::from_str("source = 'electrode'\nthreshold_sd = 8").unwrap();
        let mut discriminator = Discriminator::new(&settings, RATE_HZ);
        let mut watched = Self::default();
        for (frame, &sample) in signal.iter().enumerate() {
            if let Some(spike) = discriminator.push(sample as f32) {
                watched.spikes_s.push(spike.frame as f64 / RATE);
            }
            watched.note(frame, discriminator.fault());
        }
        watched
    }

    fn ttl(signal: &[f64]) -> Self {
        let mut watch = TtlWatch::new(0.1, RATE_HZ);
        let mut watched = Self::default();
        for (frame, &sample) in signal.iter().enumerate() {
            watched.note(frame, watch.push(sample));
        }
        watched
    }

    fn note(&mut self, frame: usize, fault: Option<Fault>) {
        self.first_fault = self.first_fault.or(fault);
        self.faulty_s.extend(fault.map(|_| frame as f64 / RATE));
    }

    #[track_caller]
    fn assert_fault_is_fenced(&self) {
        let first_s = self.faulty_s[0];
        let last_s = self.faulty_s[self.faulty_s.len() - 1];
        assert!(
            (0.0..0.05).contains(&(first_s - FAULT_S.start)),
            "{first_s}"
        );
        assert!((0.0..0.1).contains(&(last_s - FAULT_S.end)), "{last_s}");
        let unbroken_frames = ((last_s - first_s) * RATE).round() as usize + 1;
        assert_eq!(self.faulty_s.len(), unbroken_frames);
    }

    fn spikes_from(&self, from_s: f64) -> usize {
        self.spikes_s.iter().filter(|&&at_s| at_s > from_s).count()
    }
}

#[test]
fn each_fault_of_an_electrode_is_fenced_and_leaves_the_threshold_as_it_was() {
    let common = FAILURES.map(|(failure, _)| failure);
    for failure in common.into_iter().chain(ELECTRODE_FAILURES) {
        let watched = Watched::electrode(&failing(failure));
        watched.assert_fault_is_fenced();
        assert_eq!(watched.spikes_from(5.11), 44);
        assert_eq!(watched.spikes_from(2.06) - watched.spikes_from(5.05), 0);
    }
}

#[test]
fn each_fault_is_named_on_both_kinds_of_input() {
    for (failure, fault) in FAILURES {
        let signal = failing(failure);
        let ttl = Watched::ttl(&signal);
        ttl.assert_fault_is_fenced();
        assert_eq!(ttl.first_fault, Some(fault));
        assert_eq!(Watched::electrode(&signal).first_fault, Some(fault));
    }
}

#[test]
fn a_rail_from_the_start_is_a_fault_until_there_is_a_threshold() {
    let mut signal = healthy(0.3, 0.01, END_S);
    signal[..(FAULT_S.end * RATE) as usize].fill(1.0);
    let watched = Watched::electrode(&signal);
    let well_from_s = watched.faulty_s[watched.faulty_s.len() - 1];
    assert!(watched.faulty_s[0] < 0.01 && well_from_s < 5.35);
    let true_spikes = ((END_S - well_from_s) * 50.0) as usize;
    assert_eq!(watched.spikes_from(0.01), true_spikes);
}

#[test]
fn healthy_lines_raise_no_alarm() {
    let mut with_hum = healthy(0.3, 0.01, 120.0);
    for (frame, sample) in with_hum.iter_mut().enumerate() {
        *sample += 0.3 * (TAU * 50.0 * frame as f64 / RATE).sin();
    }
    let mut silent_between_spikes = healthy(0.3, 0.0, END_S);
    silent_between_spikes[3 * RATE_HZ as usize..].fill(0.0);
    let clipped_spikes = healthy(3.0, 0.01, END_S);
    for signal in [with_hum, silent_between_spikes, clipped_spikes] {
        assert_eq!(Watched::electrode(&signal).first_fault, None);
        assert_eq!(Watched::ttl(&signal).first_fault, None);
    }
    // The longest TTL pulses, from zero to full scale and from a high idle level to zero.
    for (idle, pulse) in [(0.0, 1.0), (0.8, 0.0)] {
        let level_at = |frame: usize| if frame % 2_400 < 360 { pulse } else { idle };
        let signal: Vec<f64> = (0..100_000).map(level_at).collect();
        assert_eq!(Watched::ttl(&signal).first_fault, None);
    }
}

/// A port that was opened at 0 s, for a sound stream that starts at `START_S`.
struct Port {
    parser: LineParser,
    filter: StaleFilter,
    passed: Vec<Mark>,
}

const START_S: f64 = 0.15;
/// The device's clock at 0 s. It wraps a third of a second later.
const ORIGIN_S: f64 = 4_294.634;

impl Port {
    fn new() -> Self {
        let counter = Counter {
            tick_hz: 1e6,
            bits: 32,
        };
        Self {
            parser: LineParser::default(),
            filter: StaleFilter::new(counter, HostSeconds(START_S)),
            passed: Vec::new(),
        }
    }

    fn receive(&mut self, text: &str, now_s: f64) {
        let marks = self.parser.feed(text.as_bytes());
        for arrival in self.filter.pass(marks, HostSeconds(now_s)) {
            self.passed.extend(arrival.marks);
        }
    }

    /// Spikes of unit 1 from `from_s` on, in an adapter's batches. Returns those after the start.
    fn run(&mut self, from_s: f64, interval_s: f64) -> usize {
        let mut sent = 0;
        for index in 0..(4.0 / interval_s) as u32 {
            let time_s = from_s + f64::from(index) * interval_s;
            let arrival_s = (time_s / 0.016).ceil().max(0.0) * 0.016;
            self.receive(&spike(1, time_s), arrival_s);
            sent += usize::from(arrival_s >= START_S);
        }
        self.receive("", 10.0);
        sent
    }

    /// Returns what else was passed.
    #[track_caller]
    fn besides_live_spikes(mut self, expected: usize) -> Vec<Mark> {
        let total = self.passed.len();
        self.passed
            .retain(|mark| !matches!(mark, Mark::Spike(unit, _) if unit == "1"));
        assert_eq!(total - self.passed.len(), expected);
        self.passed
    }
}

fn spike(unit: u32, time_s: f64) -> String {
    format!("S,{unit},{}\n", ((ORIGIN_S + time_s) * 1e6) as u64 as u32)
}

#[test]
fn a_running_device_draws_no_word_and_loses_no_line_at_any_rate() {
    for interval_s in [1e-4, 0.01, 0.1, 0.7, 1.9] {
        for from_s in [-2.0, 0.0, 1.0] {
            let mut port = Port::new();
            port.receive("1,123456\n", 0.0);
            let sent = port.run(from_s, interval_s);
            assert_eq!(port.besides_live_spikes(sent), []);
        }
    }
}

#[test]
fn stale_lines_are_discarded_and_counted_whenever_their_burst_comes() {
    for burst_s in [0.0, 0.2, 1.5] {
        // Old lines of the same clock, and lines of a clock that has since restarted.
        for (first_s, step_s) in [(-60.0, 0.2), (-8.0, 1e-4), (500.0, 0.01)] {
            for interval_s in [0.01, 0.7] {
                let mut port = Port::new();
                let mut burst = "7,1234\n".to_owned();
                burst.extend((0..100).map(|index| spike(7, first_s + step_s * f64::from(index))));
                port.receive(&burst, burst_s);
                let sent = port.run(burst_s + 0.3, interval_s);
                let others = port.besides_live_spikes(sent);
                assert!(
                    matches!(&others[..], [Mark::Ignored(text)] if text.starts_with("100 stale")),
                    "{others:?}"
                );
            }
        }
    }
}

#[test]
fn lines_at_the_wrong_baud_rate_still_come_through_as_damaged() {
    let mut port = Port::new();
    port.receive("\u{1}\n\u{2}\n\u{3}\n", 1.0);
    assert!(matches!(
        &port.passed[..],
        [Mark::Lost { .. }, Mark::Lost { .. }]
    ));
}
