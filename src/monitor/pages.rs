//! The parts of the live page, drawn from copies of the run's state.

use crate::analysis::measures::quality;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::analysis::watch::accuracy;
use crate::base::text::minutes;
use crate::record::live::{LiveState, Mode, Phase, lock};
use crate::record::population;
use crate::report::figures::Drawing;
use crate::report::svg::DARK;
use crate::report::{escape, figures, views};
use crate::session::findings::provenance;
use crate::session::ledger::Ledger;
use crossbeam_channel::{Receiver, Sender};
use serde_json::{Value, json};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

const REFINEMENTS_KEPT: usize = 8;
/// What the forecast is for, in a protocol that does not stop on accuracy.
const USUAL_ACCURACY: f64 = 0.9;

struct RefinedUnit {
    id: usize,
    refinement: Refinement,
}

/// The slow results, which a thread of their own computes for the units being watched.
#[derive(Default)]
struct Refinements {
    /// Newest first.
    latest: Mutex<Vec<RefinedUnit>>,
    count: AtomicU64,
    wanted_unit: AtomicUsize,
}

impl Refinements {
    fn of(&self, id: usize) -> Option<Refinement> {
        let latest = lock(&self.latest);
        let unit = latest.iter().find(|unit| unit.id == id)?;
        Some(unit.refinement.clone())
    }

    fn update_when_woken(&self, live: &LiveState, woken: &Receiver<()>) {
        while woken.recv().is_ok() {
            self.update(live);
        }
    }

    fn update(&self, live: &LiveState) {
        let id = self.wanted_unit.load(Relaxed);
        let analysis = live.analysis();
        let data = analysis.unit(id);
        let trials = analysis.trials();
        // Refining is slow, and must not hold up the analysis.
        drop(analysis);
        if self.of(id).is_some_and(|known| known.trials == trials) {
            return;
        }
        let provenance = provenance(&live.manifest, &live.status().ledger, id);
        let refinement = UnitResult::of(data, provenance).refine();
        let mut latest = lock(&self.latest);
        latest.retain(|unit| unit.id != id);
        latest.insert(0, RefinedUnit { id, refinement });
        latest.truncate(REFINEMENTS_KEPT);
        self.count.fetch_add(1, Relaxed);
    }
}

pub struct Pages {
    pub live: Arc<LiveState>,
    refinements: Arc<Refinements>,
    wake_refiner: Sender<()>,
}

impl Pages {
    pub fn new(live: Arc<LiveState>) -> Self {
        let refinements = Arc::new(Refinements::default());
        let (wake_refiner, woken) = crossbeam_channel::bounded(1);
        let pages = Self {
            live: live.clone(),
            refinements: refinements.clone(),
            wake_refiner,
        };
        thread::spawn(move || refinements.update_when_woken(&live, &woken));
        pages
    }

    pub fn state(&self) -> Value {
        let live = &self.live;
        let status = live.status();
        let ledger = &status.ledger;
        population::keep_fresh(live);
        json!({
            "status": self.status_bar(status.phase, ledger),
            "journal": views::journal(ledger),
            "phase": status.phase.name(),
            "recording": live.mode == Mode::Recording,
            "triggered": live.manifest.protocol.wait_for_trigger,
            "trials": ledger.completed(),
            "version": live.version.load(Relaxed),
            "refined": self.refinements.count.load(Relaxed),
            "fitted": live.population.version.load(Relaxed),
            "unit": live.main_unit(ledger),
        })
    }

    fn status_bar(&self, phase: Phase, ledger: &Ledger) -> String {
        let live = &self.live;
        let completed = ledger.completed();
        let total = live.manifest.protocol.trials();
        let left_s = match phase {
            Phase::Ended => 0.0,
            _ => live.seconds_left(ledger),
        };
        let health = &ledger.health;
        let tiles = [
            self.phase_tile(phase),
            views::tile("Trials", &format!("{completed}/{total}"), ""),
            views::tile("Time left", &minutes(left_s), ""),
            views::tile("Sync", health.sync_state(), tile_class(health.ready)),
        ];
        let outlook = self.outlook_tiles(phase, ledger);
        let lead = format!(
            r#"<div class="tiles lead"><div class="outlook">{outlook}</div>{}</div>"#,
            tiles.concat()
        );
        let details = views::health(&live.manifest, ledger);
        let details = format!(r#"<div class="tiles health">{details}</div>"#);
        let progress = format!(r#"<progress max="{total}" value="{completed}"></progress>"#);
        let alerts = views::alerts(&live.warnings(ledger));
        let ending = match &ledger.end_reason {
            Some(reason) if phase == Phase::Ended => {
                format!(r#"<p class="ending">Ended: {}</p>"#, escape(reason))
            }
            _ => String::new(),
        };
        lead + &progress + &ending + &details + &alerts
    }

    /// Empty for a protocol that has no accuracy to tell of, such as one of tones.
    fn outlook_tiles(&self, phase: Phase, ledger: &Ledger) -> String {
        let live = &self.live;
        let protocol = &live.manifest.protocol;
        let Some(outlook) = live.outlook(ledger) else {
            return match protocol.stop.as_ref().and_then(|rule| rule.accuracy) {
                Some(target) => {
                    views::tile("Accuracy", "–", "") + &views::tile(&needed_label(target), "–", "")
                }
                None => String::new(),
            };
        };
        let target = outlook.target.unwrap_or(USUAL_ACCURACY);
        let needed_s = outlook.seconds_needed.or_else(|| {
            accuracy::seconds_to_target(protocol, ledger.completed(), outlook.accuracy, target)
        });
        let label = needed_label(target);
        let is_reached = outlook.accuracy >= target;
        let needed = match needed_s {
            _ if is_reached => views::tile(&label, "reached", "good"),
            _ if phase == Phase::Ended => views::tile(&label, "not reached", "bad"),
            None => views::tile(&label, "no forecast yet", "unsupported"),
            Some(seconds) if outlook.target.is_some() && seconds > live.seconds_left(ledger) => {
                let label = format!("{label}: more than is left");
                views::tile(&label, &minutes(seconds), "bad")
            }
            Some(seconds) => views::tile(&label, &minutes(seconds.ceil()), ""),
        };
        let title = match live.main_unit(ledger) {
            Some(id) if ledger.units.len() > 1 => format!("Accuracy of {}", ledger.units[id].name),
            _ => "Accuracy".to_owned(),
        };
        // Rounding must not show a target that has not been reached.
        let most = if is_reached { 1.0 } else { target - 0.01 };
        let value = format!("{:.2}", outlook.accuracy.min(most));
        views::tile(&title, &value, if is_reached { "good" } else { "" }) + &needed
    }

    fn phase_tile(&self, phase: Phase) -> String {
        let title = if self.live.mode == Mode::Recording {
            "Recording"
        } else {
            "Replay"
        };
        let mood = match phase {
            Phase::Playing | Phase::Waiting => "good",
            Phase::Synchronizing | Phase::Paused => "bad",
            Phase::Ended => "",
        };
        views::tile(title, phase.name(), mood)
    }

    /// The main unit stands in for one that does not exist.
    pub fn unit(&self, id: usize) -> String {
        #[cfg(test)]
        self.live.panic_if_asked("monitor");
        let ledger = self.live.status().ledger;
        if id < ledger.units.len() {
            return self.draw_unit(id, &ledger);
        }
        match self.live.main_unit(&ledger) {
            Some(main_unit) => self.draw_unit(main_unit, &ledger),
            None => String::new(),
        }
    }

    fn draw_unit(&self, id: usize, ledger: &Ledger) -> String {
        let live = &self.live;
        self.refinements.wanted_unit.store(id, Relaxed);
        let _ = self.wake_refiner.try_send(());
        let analysis = live.analysis();
        let data = analysis.unit(id);
        let trials = analysis.trials();
        drop(analysis);
        let snr = quality::snr(&data.design, &data.averages);
        let forecast = match live.forecast(ledger, snr) {
            Some(text) => small_tiles(&views::tile("Forecast", &text, "")),
            None => String::new(),
        };
        let provenance = provenance(&live.manifest, ledger, data.id);
        let result = UnitResult::of(data, provenance);
        let refinement = self.refinements.of(id);
        let refinement = refinement.as_ref();
        let mut figures = figures::of_unit(&DARK, &result, refinement);
        let rate_hz = live.manifest.timing.rate_hz;
        if let Some(svg) = figures::spike_shapes(&DARK, ledger.shapes.iter(), rate_hz) {
            figures.push(Drawing::new("shapes", svg));
        }
        let unit = &ledger.units[id];
        let section = views::unit(&unit.name, unit.spikes, &result, refinement, &figures);
        lag_note(refinement, trials) + &forecast + &section
    }
}

fn needed_label(target: f64) -> String {
    format!("Time to {target}")
}

/// Refining is slow, so it may have seen fewer trials than the values beside its intervals. There
/// is a line in every case, so that the figures below do not jump.
fn lag_note(refinement: Option<&Refinement>, trials: usize) -> String {
    let text = match refinement {
        _ if trials == 0 => "No trial has been used yet.".to_owned(),
        None => "The intervals are being computed.".to_owned(),
        Some(refinement) if refinement.trials < trials => format!(
            "The intervals and the regularized estimate are from the first {} trials, \
            the other values from all {trials}.",
            refinement.trials
        ),
        Some(_) => format!("Values and intervals are from all {trials} trials."),
    };
    format!(r#"<p class="basis">{text}</p>"#)
}

fn tile_class(is_good: bool) -> &'static str {
    if is_good { "good" } else { "bad" }
}

fn small_tiles(tiles: &str) -> String {
    format!(r#"<div class="tiles small">{tiles}</div>"#)
}
