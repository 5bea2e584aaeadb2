//! The parts of the live page, drawn from copies of the run's state.

use crate::analysis::measures::quality;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::base::text::minutes;
use crate::record::live::{LiveState, Mode, Phase, lock};
use crate::report::svg::DARK;
use crate::report::{figures, views};
use crossbeam_channel::Sender;
use serde_json::{Value, json};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

const CARDS_PER_PAGE: usize = 60;
const REFINEMENTS_KEPT: usize = 8;

/// The slow results, which a thread of their own computes for the units being watched.
#[derive(Default)]
struct Refined {
    latest: Mutex<Vec<(usize, Refinement)>>,
    count: AtomicU64,
    wanted: AtomicUsize,
}

pub struct Pages {
    pub live: Arc<LiveState>,
    refined: Arc<Refined>,
    wake: Sender<()>,
    last_poll: Mutex<Option<Instant>>,
}

impl Refined {
    fn of(&self, id: usize) -> Option<Refinement> {
        lock(&self.latest)
            .iter()
            .find(|entry| entry.0 == id)
            .map(|entry| entry.1.clone())
    }

    fn update(&self, live: &LiveState) {
        let id = self.wanted.load(Relaxed);
        let (data, trials) = {
            let analysis = live.analysis();
            (analysis.unit(id), analysis.trials())
        };
        if self.of(id).is_none_or(|known| known.trials != trials) {
            let refinement = UnitResult::new(data).refine();
            let mut latest = lock(&self.latest);
            latest.retain(|entry| entry.0 != id);
            latest.insert(0, (id, refinement));
            latest.truncate(REFINEMENTS_KEPT);
            self.count.fetch_add(1, Relaxed);
        }
    }
}

impl Pages {
    pub fn new(live: Arc<LiveState>) -> Self {
        let (refined, (wake, woken)) = (Arc::<Refined>::default(), crossbeam_channel::bounded(1));
        let worker = (refined.clone(), live.clone());
        std::thread::spawn(move || woken.iter().for_each(|()| worker.0.update(&worker.1)));
        Self {
            live,
            refined,
            wake,
            last_poll: Mutex::new(None),
        }
    }

    pub fn last_poll(&self) -> Option<Instant> {
        *lock(&self.last_poll)
    }

    pub fn state(&self) -> Value {
        *lock(&self.last_poll) = Some(Instant::now());
        let (live, status) = (&self.live, self.live.status());
        let (ledger, total) = (&status.ledger, live.manifest.protocol.trials());
        let ended = status.phase == Phase::Ended;
        let phase = ledger
            .end_reason
            .as_deref()
            .filter(|_| ended)
            .unwrap_or(status.phase.name());
        let tiles = [
            views::tile(
                if live.mode == Mode::Recording {
                    "Recording"
                } else {
                    "Replay"
                },
                phase,
                if status.phase == Phase::Playing || ended {
                    "good"
                } else {
                    "bad"
                },
            ),
            views::tile("Trials", &format!("{}/{total}", ledger.completed()), ""),
            views::tile(
                "Time left",
                &minutes(if ended {
                    0.0
                } else {
                    live.seconds_left(ledger)
                }),
                "",
            ),
            views::tile(
                "Sync",
                ledger.health.sync_state(),
                if ledger.health.ready { "good" } else { "bad" },
            ),
            views::health(&live.manifest, ledger),
        ];
        let (tiles, alerts) = (tiles.concat(), views::alerts(&live.warnings(ledger)));
        json!({
            "status": format!(r#"<div class="tiles small">{tiles}</div><progress max="{total}" value="{}"></progress>{alerts}"#, ledger.completed()),
            "journal": views::journal(ledger),
            "phase": status.phase.name(),
            "recording": live.mode == Mode::Recording,
            "trials": ledger.completed(),
            "version": live.version.load(Relaxed),
            "refined": self.refined.count.load(Relaxed),
            "unit": live.main_unit(ledger),
        })
    }

    pub fn unit(&self, id: usize) -> String {
        #[cfg(test)]
        self.live.panic_if_asked("monitor");
        let ledger = self.live.status().ledger;
        let Some(id) = Some(id)
            .filter(|&id| id < ledger.units.len())
            .or(self.live.main_unit(&ledger))
        else {
            return String::new();
        };
        self.refined.wanted.store(id, Relaxed);
        let _ = self.wake.try_send(());
        let data = self.live.analysis().unit(id);
        let forecast = self
            .live
            .forecast(&ledger, quality::snr(&data.design, &data.averages));
        let (result, refinement) = (UnitResult::new(data), self.refined.of(id));
        let mut figures = figures::of_unit(&DARK, &result, refinement.as_ref());
        figures.extend(
            figures::spike_shapes(
                &DARK,
                ledger.shapes.iter(),
                self.live.manifest.timing.rate_hz,
            )
            .map(|svg| ("shapes", svg)),
        );
        let forecast = forecast.map(|text| {
            format!(
                r#"<div class="tiles small">{}</div>"#,
                views::tile("Forecast", &text, "")
            )
        });
        forecast.unwrap_or_default()
            + &views::unit(
                &ledger.units[id].name,
                ledger.units[id].spikes,
                &result,
                refinement.as_ref(),
                &figures,
            )
    }

    pub fn units(&self, page: usize) -> String {
        let (ledger, design) = (
            self.live.status().ledger,
            self.live.analysis().design.clone(),
        );
        let order = ledger.unit_order();
        let card = |&id: &usize| {
            let averages = self.live.analysis().averages(id);
            views::unit_card(&DARK, &design, (id, &ledger.units[id].name), &averages)
        };
        let cards: String = order
            .chunks(CARDS_PER_PAGE)
            .nth(page)
            .unwrap_or_default()
            .iter()
            .map(card)
            .collect();
        let pages = order.len().div_ceil(CARDS_PER_PAGE);
        let button = |index: usize| {
            format!(
                r#"<button type="button" data-page="{index}"{}>{}</button>"#,
                if index == page { " disabled" } else { "" },
                index + 1
            )
        };
        let buttons: String = (0..pages).filter(|_| pages > 1).map(button).collect();
        format!(
            r#"<h2>All units</h2><div class="controls">{buttons}</div><div class="cards">{cards}</div>"#
        )
    }
}
