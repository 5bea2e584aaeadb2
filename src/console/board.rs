//! What the console's threads share. Whoever holds it does nothing slow.

use super::action::Answer;
use super::characterize::{Progress, SecondStep};
use super::current::Current;
use super::day::Day;
use super::place::Place;
use super::prepared::Prepared;
use crate::search::{Change, View};
use crate::spikes::controls::Controls;
use crossbeam_channel::Sender;
use serde::Serialize;
use serde_json::{Value, json};
use std::collections::VecDeque;

const MESSAGES_KEPT: usize = 20;
pub const SYNC_LOST: &str = "sync is lost; check the spike source and the sync cable";

#[derive(Default)]
pub struct Board {
    pub day: Day,
    pub queue: VecDeque<Queued>,
    /// For the control thread, which takes them before it begins a recording.
    pub orders: Vec<Order>,
    /// The current recording, or the last.
    pub current: Option<Current>,
    /// Its protocol, with the levels that it was last checked against.
    pub playing_as: Option<Prepared>,
    /// From when an entry leaves the queue until the next may.
    pub is_recording: bool,
    /// The name of an entry that has left the queue and is not in the list yet.
    pub beginning: Option<String>,
    /// Of the entry that last left the queue, whose recording may not have begun.
    pub is_stop_asked: bool,
    pub is_quitting: bool,
    /// Recordings that have ended and have no results yet.
    pub unwritten: usize,
    pub characterize: Option<Progress>,
    pub search: Option<View>,
    pub rig: RigState,
    pub controls: Controls,
    messages: VecDeque<Message>,
    last_id: u64,
}

pub struct Queued {
    pub id: u64,
    pub name: String,
    pub protocol: String,
    pub place: Place,
    pub prepared: Prepared,
    /// If this is Characterize's first.
    pub second_step: Option<SecondStep>,
}

pub struct Order {
    /// `None` ends the search.
    pub change: Option<Change>,
    pub answer: Sender<Answer>,
}

#[derive(Clone, Default, Serialize)]
pub struct RigState {
    pub open: bool,
    pub sync: &'static str,
    pub trouble: Option<String>,
    pub simulated: bool,
    pub electrode: bool,
    pub ceiling_db_spl: f64,
}

#[derive(Serialize)]
struct Message {
    id: u64,
    time: String,
    text: String,
    warning: bool,
}

impl Board {
    pub fn new(day: Day, rig: RigState) -> Self {
        Self {
            day,
            rig,
            ..Self::default()
        }
    }

    pub fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn post(&mut self, text: String, warning: bool) {
        let message = Message {
            id: self.new_id(),
            time: format!("{:.0}", jiff::Timestamp::now()),
            text,
            warning,
        };
        self.messages.push_back(message);
        if self.messages.len() > MESSAGES_KEPT {
            self.messages.pop_front();
        }
    }

    /// The recording that is under way, if it has begun.
    pub fn playing(&self) -> Option<Current> {
        let has_begun = self.is_recording && self.beginning.is_none();
        self.current.clone().filter(|_| has_begun)
    }

    fn activity(&self) -> &'static str {
        if self.is_recording {
            "recording"
        } else if self.search.as_ref().is_some_and(|search| search.playing) {
            "search"
        } else if self.unwritten > 0 {
            "recording"
        } else {
            "idle"
        }
    }

    pub fn status(&self) -> Value {
        let mut rig = self.rig.clone();
        if let Some(current) = self.playing() {
            let ledger = current.live.status().ledger;
            let health = &ledger.health;
            let had_sync = ledger.completed() > 0 || health.disconnections > 0;
            rig.sync = health.sync_state();
            if had_sync && !health.ready && ledger.end_reason.is_none() {
                rig.trouble = Some(SYNC_LOST.to_owned());
            }
        }
        json!({
            "activity": self.activity(),
            "queued": self.queue.len(),
            "recording": self.current.as_ref().map(Current::progress),
            "queue": Vec::from_iter(self.queue.iter().map(Queued::describe)),
            "characterize": self.characterize,
            "search": self.search,
            "place": self.day.place,
            "rig": rig,
            "messages": self.messages,
            "day_version": self.day.version,
        })
    }
}

impl Queued {
    fn describe(&self) -> Value {
        json!({
            "id": self.id,
            "name": self.name,
            "protocol": self.protocol,
            "duration_s": self.prepared.duration_s(),
            "headroom_db": self.prepared.headroom_db(),
        })
    }
}
