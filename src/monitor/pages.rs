//! The parts of the live page, drawn from copies of the run's state.

use crate::analysis::measures::quality;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::base::text::minutes;
use crate::record::live::{LiveState, Mode, Phase, lock};
use crate::report::figures::Drawing;
use crate::report::svg::DARK;
use crate::report::{figures, views};
use crate::session::findings::provenance;
use crate::session::ledger::Ledger;
use crossbeam_channel::{Receiver, Sender};
use serde_json::{Value, json};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

const CARDS_PER_PAGE: usize = 60;
const REFINEMENTS_KEPT: usize = 8;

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
        let provenance = provenance(&live.manifest, &live.status().ledger);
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
    last_poll: Mutex<Option<Instant>>,
}

impl Pages {
    pub fn new(live: Arc<LiveState>) -> Self {
        let refinements = Arc::new(Refinements::default());
        let (wake_refiner, woken) = crossbeam_channel::bounded(1);
        let pages = Self {
            live: live.clone(),
            refinements: refinements.clone(),
            wake_refiner,
            last_poll: Mutex::new(None),
        };
        thread::spawn(move || refinements.update_when_woken(&live, &woken));
        pages
    }

    pub fn last_poll(&self) -> Option<Instant> {
        *lock(&self.last_poll)
    }

    pub fn state(&self) -> Value {
        *lock(&self.last_poll) = Some(Instant::now());
        let live = &self.live;
        let status = live.status();
        let ledger = &status.ledger;
        json!({
            "status": self.status_bar(status.phase, ledger),
            "journal": views::journal(ledger),
            "phase": status.phase.name(),
            "recording": live.mode == Mode::Recording,
            "trials": ledger.completed(),
            "version": live.version.load(Relaxed),
            "refined": self.refinements.count.load(Relaxed),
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
            self.phase_tile(phase, ledger),
            views::tile("Trials", &format!("{completed}/{total}"), ""),
            views::tile("Time left", &minutes(left_s), ""),
            views::tile("Sync", health.sync_state(), tile_class(health.ready)),
            views::health(&live.manifest, ledger),
        ];
        let progress = format!(r#"<progress max="{total}" value="{completed}"></progress>"#);
        let alerts = views::alerts(&live.warnings(ledger));
        small_tiles(&tiles.concat()) + &progress + &alerts
    }

    fn phase_tile(&self, phase: Phase, ledger: &Ledger) -> String {
        let title = if self.live.mode == Mode::Recording {
            "Recording"
        } else {
            "Replay"
        };
        let text = match &ledger.end_reason {
            Some(reason) if phase == Phase::Ended => reason.as_str(),
            _ => phase.name(),
        };
        let is_good = matches!(phase, Phase::Playing | Phase::Ended);
        views::tile(title, text, tile_class(is_good))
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
        let data = live.analysis().unit(id);
        let snr = quality::snr(&data.design, &data.averages);
        let forecast = match live.forecast(ledger, snr) {
            Some(text) => small_tiles(&views::tile("Forecast", &text, "")),
            None => String::new(),
        };
        let result = UnitResult::of(data, provenance(&live.manifest, ledger));
        let refinement = self.refinements.of(id);
        let refinement = refinement.as_ref();
        let mut figures = figures::of_unit(&DARK, &result, refinement);
        let rate_hz = live.manifest.timing.rate_hz;
        if let Some(svg) = figures::spike_shapes(&DARK, ledger.shapes.iter(), rate_hz) {
            figures.push(Drawing::new("shapes", svg));
        }
        let unit = &ledger.units[id];
        forecast + &views::unit(&unit.name, unit.spikes, &result, refinement, &figures)
    }

    pub fn units(&self, page: usize) -> String {
        let ledger = self.live.status().ledger;
        let design = self.live.analysis().design.clone();
        let order = ledger.unit_order();
        let mut cards = String::new();
        for &id in order.chunks(CARDS_PER_PAGE).nth(page).unwrap_or_default() {
            let averages = self.live.analysis().averages(id);
            cards += &views::unit_card(&DARK, &design, id, &ledger.units[id].name, &averages);
        }
        let buttons = page_buttons(order.len().div_ceil(CARDS_PER_PAGE), page);
        let controls = format!(r#"<div class="controls">{buttons}</div>"#);
        format!(r#"<h2>All units</h2>{controls}<div class="cards">{cards}</div>"#)
    }
}

fn tile_class(is_good: bool) -> &'static str {
    if is_good { "good" } else { "bad" }
}

fn small_tiles(tiles: &str) -> String {
    format!(r#"<div class="tiles small">{tiles}</div>"#)
}

/// A single page needs none.
fn page_buttons(pages: usize, shown: usize) -> String {
    let mut buttons = String::new();
    if pages > 1 {
        for page in 0..pages {
            let state = if page == shown { " disabled" } else { "" };
            let number = page + 1;
            buttons +=
                &format!(r#"<button type="button" data-page="{page}"{state}>{number}</button>"#);
        }
    }
    buttons
}
