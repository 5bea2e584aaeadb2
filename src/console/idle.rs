//! The open rig between recordings: silence or the search, and a watch on the devices.

use super::Console;
use super::action::{Answer, done};
use super::board::SYNC_LOST;
use super::day::Entry;
use super::levels::Levels;
use crate::base::error::Result;
use crate::base::units::HostSeconds;
use crate::rig::OpenRig;
use crate::search::{Change, LogEntry, Search, Settings};
use crate::session::event::Event;
use crate::spikes::Mark;
use serde_json::json;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PUBLISH_EVERY: Duration = Duration::from_millis(50);
/// A lock takes a second or two; after this long without one, something is wrong.
const UNLOCKED_S: f64 = 6.0;
const DISCONNECTED: &str = "the spike source was unplugged or disconnected";

pub struct Bench {
    pub rig: OpenRig,
    pub search: Search,
    /// Those that the search plays by.
    pub levels: Arc<Levels>,
    /// From before the rig was reopened, until the search starts again.
    earlier_settings: Option<Settings>,
    has_locked: bool,
    unlocked_since: Option<HostSeconds>,
    /// Why the spike source is gone, while it is.
    absence: Option<String>,
    /// Those seen here. The rig counts those during a recording too.
    disconnections: u64,
    trouble: Option<String>,
    last_published: Instant,
}

impl Bench {
    /// The electrode and the search are as the user left them.
    pub fn open(console: &Console) -> Result<Self> {
        let (levels, _) = console.last_levels();
        let mut rig = OpenRig::open(&levels.settings)?;
        let search = Search::new(levels.speakers.clone(), &mut rig)?;
        let controls = rig.controls();
        let mut board = console.board();
        if let Some(window) = board.controls.window() {
            controls.set_window(&window)?;
        }
        if controls.is_simulated() {
            let mut place = board.day.place.clone();
            // A real electrode may have gone where the simulated one cannot.
            let kept_um = place.depth_um.filter(|&um| controls.set_depth(um).is_ok());
            place.depth_um = kept_um.or(controls.depth_um());
            if place != board.day.place {
                console.enter(&mut board, Entry::Place(place));
            }
        }
        board.controls = controls;
        board.rig.open = true;
        let mut bench = Self {
            rig,
            search,
            levels,
            earlier_settings: board.search.as_ref().map(|view| view.settings.clone()),
            has_locked: false,
            unlocked_since: None,
            absence: None,
            disconnections: 0,
            trouble: None,
            last_published: Instant::now(),
        };
        drop(board);
        bench.publish(console);
        Ok(bench)
    }

    /// An error means that the rig must be reopened.
    pub fn step(&mut self, console: &Console) -> Result<()> {
        let step = self.rig.step();
        self.rig.forget_mended_fault();
        self.search.step(&mut self.rig, &step.events);
        for entry in self.search.take_log() {
            log(console, entry);
        }
        self.follow_source(&step.events);
        self.watch(console);
        if self.last_published.elapsed() >= PUBLISH_EVERY {
            self.publish(console);
        }
        step.devices
    }

    /// Ends a search that plays by levels that are no longer in force. Returns whether a sound
    /// may begin. An error means that the new calibration is of another card.
    pub fn follow_levels(&mut self, console: &Console) -> Result<bool> {
        let (levels, are_readable) = console.last_levels();
        let are_new = !Arc::ptr_eq(&levels, &self.levels);
        if (are_new || !are_readable) && self.search.is_playing() {
            self.end_search(console);
            console.warn(
                "the search has faded out: the rig's calibration or ceiling has changed".to_owned(),
            );
        }
        if are_new {
            self.rig.settings = self.rig.settings.with_levels_of(&levels.settings)?;
            self.search
                .set_speakers(levels.speakers.clone(), &self.rig)?;
            self.levels = levels;
            self.publish(console);
        }
        Ok(are_readable)
    }

    /// `None` ends the search.
    pub fn obey(&mut self, change: Option<Change>, console: &Console) -> Answer {
        match change {
            Some(change) => {
                let change = self.with_earlier_settings(change);
                self.search.change(&mut self.rig, &change)?;
                self.earlier_settings = None;
            }
            None => self.search.fade_out(&mut self.rig),
        }
        self.publish(console);
        Ok(done())
    }

    pub fn end_search(&mut self, console: &Console) {
        if self.search.is_playing() {
            self.search.fade_out(&mut self.rig);
            self.publish(console);
        }
    }

    fn with_earlier_settings(&self, change: Change) -> Change {
        let Some(earlier) = &self.earlier_settings else {
            return change;
        };
        Change {
            sound: change.sound.or(Some(earlier.sound)),
            pulsed: change.pulsed.or(Some(earlier.pulsed)),
            level_db_spl: change.level_db_spl.or(Some(earlier.level_db_spl)),
            frequency_hz: change.frequency_hz.or(Some(earlier.frequency_hz)),
            velocity_hz: change.velocity_hz.or(Some(earlier.velocity_hz)),
            density_cyc_per_oct: change
                .density_cyc_per_oct
                .or(Some(earlier.density_cyc_per_oct)),
            ear: change.ear.or(earlier.binaural.map(|it| it.ear)),
            ild_db: change.ild_db.or(earlier.binaural.map(|it| it.ild_db)),
            itd_us: change.itd_us.or(earlier.binaural.map(|it| it.itd_us)),
        }
    }

    fn publish(&mut self, console: &Console) {
        self.last_published = Instant::now();
        let mut view = self.search.view();
        if let Some(earlier) = &self.earlier_settings {
            view.settings = earlier.clone();
        }
        let mut board = console.board();
        board.rig.ceiling_db_spl = view.ceiling_db_spl;
        board.search = Some(view);
        board.rig.sync = self.rig.ledger().health.sync_state();
        board.rig.trouble.clone_from(&self.trouble);
    }

    fn follow_source(&mut self, events: &[Event]) {
        let health = &self.rig.ledger().health;
        if health.disconnections > self.disconnections && !health.ready {
            self.absence = Some(DISCONNECTED.to_owned());
        }
        self.disconnections = health.disconnections;
        for event in events {
            let Event::Marks(arrival) = event else {
                continue;
            };
            for mark in &arrival.marks {
                match mark {
                    Mark::Disconnected(reason) => self.absence = Some(reason.clone()),
                    Mark::Spike(..) | Mark::Sync(_) | Mark::Heartbeat(_) => self.absence = None,
                    _ => {}
                }
            }
        }
    }

    /// Tells when trouble begins, and when it is over.
    fn watch(&mut self, console: &Console) {
        let trouble = self.find_trouble();
        match (&self.trouble, &trouble) {
            (None, Some(text)) => console.warn(text.clone()),
            (Some(_), None) => console.tell("the rig is in order again".to_owned()),
            _ => {}
        }
        self.trouble = trouble;
    }

    fn find_trouble(&mut self) -> Option<String> {
        let ledger = self.rig.ledger();
        let now = self.rig.now;
        if ledger.health.ready {
            self.has_locked = true;
            self.unlocked_since = None;
        }
        if let Some(fault) = &ledger.bench_fault {
            return Some(fault.to_string());
        }
        if self.absence.is_some() || ledger.health.ready {
            return self.absence.clone();
        }
        if now - *self.unlocked_since.get_or_insert(now) < UNLOCKED_S {
            return self.trouble.clone();
        }
        Some(match self.has_locked {
            true => SYNC_LOST.to_owned(),
            false => self.rig.why_no_sync().to_string(),
        })
    }
}

fn log(console: &Console, entry: LogEntry) {
    let LogEntry {
        time,
        audio_s,
        kind,
        text,
        search,
    } = entry;
    let entry = match kind {
        "setting" => Entry::Setting { audio_s, text },
        _ => Entry::Search {
            audio_s,
            text,
            settings: search.map(|settings| json!(settings)),
        },
    };
    console.log.write_at(time, entry);
}
