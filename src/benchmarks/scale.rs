//! An hour of many units through the stages that need no device, as fast as they go.
//! The `live` benchmark has the stages that this leaves out.

use super::measuring::{Scratch, Usage, timed};
use super::report;
use crate::analysis::Analysis;
use crate::base::random::{Purpose, Random};
use crate::models::events::{self, Script};
use crate::models::experiment::design;
use crate::models::{TORCS, protocol};
use crate::session::event::Event;
use crate::session::ledger::Ledger;
use crate::session::writer::LogWriter;
use crate::session::{Manifest, Session};
use std::path::Path;

pub const MANY_UNITS: usize = 1_000;
pub const RATE_HZ: f64 = 20.0;
pub const TARGET_SHARE_OF_CORE: f64 = 0.25;
pub const TARGET_MB: f64 = 500.0;
const HOUR_S: f64 = 3_600.0;

/// Units that each fire at random, at `RATE_HZ`.
pub struct PoissonUnits {
    units: usize,
    random: Random,
    fired: u64,
}

impl PoissonUnits {
    pub fn new(units: usize) -> Self {
        Self {
            units,
            random: Random::new(0, Purpose::Simulation, 0),
            fired: 0,
        }
    }

    /// The (time, unit) of each spike, in order.
    pub fn fire(&mut self, from_s: f64, to_s: f64) -> Vec<(f64, usize)> {
        let mut spikes = Vec::new();
        let mut time_s = from_s + self.interval_s();
        while time_s < to_s {
            spikes.push((time_s, self.random.below(self.units)));
            time_s += self.interval_s();
        }
        self.fired += spikes.len() as u64;
        spikes
    }

    fn interval_s(&mut self) -> f64 {
        self.random.exponential() / (RATE_HZ * self.units as f64)
    }

    /// Panics unless the session has every unit and every spike, and a trial. Returns the spikes.
    pub fn assert_recorded_in(&self, ledger: &Ledger) -> u64 {
        let counted: u64 = ledger.units.iter().map(|unit| unit.spikes).sum();
        assert_eq!(counted, self.fired, "spikes counted, and fired");
        assert_eq!(ledger.units.len(), self.units, "units heard");
        assert!(
            ledger.completed() > 0,
            "no trial was used: {:?}",
            ledger.exclusions
        );
        counted
    }
}

pub struct MadeUp {
    pub spikes: u64,
    pub trials: usize,
    /// Spent on making the session up, which is no work of the product's.
    pub making_s: f64,
}

/// Parses, logs, times and (with `analysis`) accumulates a made-up session.
pub fn record(
    folder: &Path,
    seconds: f64,
    units: usize,
    mut analysis: Option<&mut Analysis>,
) -> MadeUp {
    let manifest = Manifest::new(protocol(TORCS), events::timing(), None).expect("a manifest");
    let (session, file) = Session::create(folder, manifest, &[]).expect("a scratch session");
    let mut log = LogWriter::new(file, session.log_path(), Default::default());
    let mut timeline = session.timeline();
    log.append(&Event::Manifest(Box::new(session.manifest.clone())));
    let mut take = events::parsing(|event| {
        log.append(&event);
        log.flush().expect("room for the log");
        for outcome in timeline.feed(&event) {
            if let Some(analysis) = &mut analysis {
                outcome.apply_to(analysis);
            }
        }
    });
    let script = Script {
        protocol: &session.manifest.protocol,
        seconds,
        device_s: &|card_s| card_s * 1.000_1,
        pulse_loss: 0.0,
        stray_pulses_hz: 0.0,
        jitter_s: 0.0,
    };
    let mut units = PoissonUnits::new(units);
    let mut working_s = 0.0;
    let whole = timed(|| {
        script.play(
            |from_s, to_s| units.fire(from_s, to_s),
            |part| working_s += timed(|| take(part)).seconds,
        );
    });
    drop(take);
    log.close().expect("a closed log");
    let ledger = &timeline.ledger;
    assert!(ledger.exclusions.is_empty(), "{:?}", ledger.exclusions);
    MadeUp {
        spikes: units.assert_recorded_in(ledger),
        trials: ledger.completed(),
        making_s: whole.seconds - working_s,
    }
}

pub fn run() {
    let scratch = Scratch::new("scale");
    let before = Usage::of_process(std::process::id());
    let mut analysis = Analysis::new(design(protocol(TORCS)));
    let made = record(&scratch.session(), HOUR_S, MANY_UNITS, Some(&mut analysis));
    let after = Usage::of_process(std::process::id());
    assert_eq!(analysis.trials(), made.trials);
    tell!(
        "{MANY_UNITS} units at {RATE_HZ} spikes/s for a made-up hour: \
        {} spikes, none lost, {} trials",
        made.spikes,
        made.trials
    );
    tell!("  in: parsing serial lines, the log, the timeline, and each unit's sums and history");
    tell!(
        "  left out: sound, the serial port and its mailbox, the control loop, \
        the live analyst's thread and headline, the terminal and the monitor"
    );
    let working_s = after.processor_s - before.processor_s - made.making_s;
    report(
        "share of one core",
        working_s / HOUR_S,
        ..TARGET_SHARE_OF_CORE,
    );
    report(
        "peak memory of this process in MB",
        after.peak_mb,
        ..TARGET_MB,
    );
}
