//! Every unit's regularized estimate, kept fresh for as long as a page, a script or the stopping
//! rule asks for it. One thread does that, on copies, so it holds up nothing.

use super::live::{LiveState, lock};
use crate::analysis::Field;
use crate::analysis::estimate::regularized::Fit;
use crate::analysis::tuning::leading;
use crate::analysis::unit::Overview;
use crate::analysis::watch::accuracy::Played;
use crate::analysis::watch::alarms;
use crate::report::population::Member;
use crate::report::svg::DARK;
use crate::session::findings::provenance;
use crate::session::ledger::Ledger;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// The thread ends when nobody has asked for this long.
const WANTED_FOR: Duration = Duration::from_secs(15);
/// A unit is fitted again once it is this old for each unit that there is, within these limits.
const REST_PER_UNIT: Duration = Duration::from_millis(20);
const SHORTEST_REST: Duration = Duration::from_millis(500);
const LONGEST_REST: Duration = Duration::from_secs(5);
/// Fits are announced in batches of this long, so that a page does not reload for each.
const BATCH: Duration = Duration::from_secs(1);
const PAUSE_WHEN_DONE: Duration = Duration::from_millis(200);

/// One unit, as it was when its data were copied.
pub struct Fitted {
    pub member: Member,
    pub played: Played,
    /// By the protocol's stopping rule.
    pub has_converged: bool,
    copied: Instant,
    /// Of the analysis.
    version: u64,
}

impl Fitted {
    fn of(live: &LiveState, ledger: &Ledger, id: usize) -> Self {
        let copied = Instant::now();
        let version = live.version.load(Relaxed);
        let analysis = live.analysis();
        let fields = analysis.fields(id);
        let played = Played::of(&analysis);
        let signs = analysis.signs(id);
        drop(analysis);
        let Field { design, averages } = leading(fields);
        let provenance = provenance(&live.manifest, ledger, id);
        let alarms = alarms::of_unit(&design, &averages, &signs, provenance);
        let fit = Fit::new(&design, &averages);
        let overview = Overview::of(&design, &averages, fit.as_ref(), &alarms);
        let has_converged = match (&design.protocol.stop, &fit) {
            (Some(rule), Some(fit)) => played.has_converged(rule, &design, &averages, fit),
            _ => false,
        };
        let name = &ledger.units[id].name;
        Self {
            member: Member::new(&DARK, id, name, live.manifest.depth_um(name), &overview),
            played,
            has_converged,
            copied,
            version,
        }
    }

    /// Zero if it lacks no trial.
    pub fn age(&self, live: &LiveState) -> Duration {
        if self.version == live.version.load(Relaxed) {
            Duration::ZERO
        } else {
            self.copied.elapsed()
        }
    }
}

#[derive(Default)]
pub struct Population {
    /// For each id.
    units: Mutex<Vec<Option<Arc<Fitted>>>>,
    /// `None` while no thread runs.
    wanted_until: Mutex<Option<Instant>>,
    /// Counts changes.
    pub version: AtomicU64,
}

impl Population {
    /// For each of the ledger's units; `None` for one that has not been fitted yet.
    pub fn units(&self, ledger: &Ledger) -> Vec<Option<Arc<Fitted>>> {
        let mut units = lock(&self.units).clone();
        units.resize(ledger.units.len(), None);
        units
    }

    fn store(&self, fitted: Fitted) {
        let id = fitted.member.id;
        let mut units = lock(&self.units);
        if units.len() <= id {
            units.resize(id + 1, None);
        }
        // Two threads may have fitted it at once.
        if units[id]
            .as_ref()
            .is_none_or(|known| known.version <= fitted.version)
        {
            units[id] = Some(Arc::new(fitted));
        }
    }
}

/// Fits every unit that lacks a trial, on all cores.
pub fn catch_up(live: &LiveState, ledger: &Ledger) {
    let ids = older_than(live, ledger, Duration::ZERO);
    let refit = |id| live.population.store(Fitted::of(live, ledger, id));
    ids.into_par_iter().for_each(refit);
    live.population.version.fetch_add(1, Relaxed);
}

/// For a while from now. Returns whether that was already being done.
pub fn keep_fresh(live: &Arc<LiveState>) -> bool {
    let until = Instant::now() + WANTED_FOR;
    let was_fresh = lock(&live.population.wanted_until).replace(until).is_some();
    if !was_fresh {
        let live = Arc::downgrade(live);
        thread::spawn(move || {
            while let Some(live) = live.upgrade().filter(|live| is_still_wanted(live)) {
                if fit_batch(&live) == 0 {
                    drop(live);
                    thread::sleep(PAUSE_WHEN_DONE);
                }
            }
        });
    }
    was_fresh
}

/// If not, the next to ask starts a new thread.
fn is_still_wanted(live: &LiveState) -> bool {
    let mut until = lock(&live.population.wanted_until);
    until.take_if(|until| *until < Instant::now());
    until.is_some()
}

/// Returns how many units it fitted.
fn fit_batch(live: &LiveState) -> usize {
    let ledger = live.status().ledger;
    let rest = (REST_PER_UNIT * ledger.units.len() as u32).clamp(SHORTEST_REST, LONGEST_REST);
    let began = Instant::now();
    let mut count = 0;
    for id in older_than(live, &ledger, rest) {
        live.population.store(Fitted::of(live, &ledger, id));
        count += 1;
        if began.elapsed() > BATCH {
            break;
        }
    }
    if count > 0 {
        live.population.version.fetch_add(1, Relaxed);
    }
    count
}

/// Their ids, oldest first.
fn older_than(live: &LiveState, ledger: &Ledger, limit: Duration) -> Vec<usize> {
    let age = |unit: Option<Arc<Fitted>>| unit.map_or(Duration::MAX, |unit| unit.age(live));
    let ages: Vec<Duration> = live.population.units(ledger).into_iter().map(age).collect();
    let mut ids: Vec<usize> = (0..ages.len()).filter(|&id| ages[id] > limit).collect();
    ids.sort_by(|&a, &b| ages[b].cmp(&ages[a]));
    ids
}
