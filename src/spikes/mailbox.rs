//! How marks get from a listening thread to the control thread.

use super::{Arrival, Mark};
use crate::base::error::{Error, Result};
use crate::base::limits::EVENTS_PER_SECOND;
use crate::base::seconds::HostSeconds;
use crossbeam_channel::{Receiver, Sender};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The control thread's end. Dropping it tells the listening thread to end.
pub struct Inbox {
    /// It is told once the marks that came before it have been.
    failure: Cell<Option<Error>>,
    arrivals: Receiver<Result<Arrival>>,
    closed: Arc<AtomicBool>,
}

/// The listening thread's end. It caps the event rate, so that a flood cannot fill memory or disk.
pub struct Outbox {
    arrivals: Sender<Result<Arrival>>,
    closed: Arc<AtomicBool>,
    /// The start of the second in which marks are being counted.
    this_second: HostSeconds,
    marks_this_second: usize,
    dropped: u64,
}

pub fn mailbox() -> (Outbox, Inbox) {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let closed = Arc::new(AtomicBool::new(false));
    let outbox = Outbox {
        arrivals: sender,
        closed: closed.clone(),
        this_second: HostSeconds(0.0),
        marks_this_second: 0,
        dropped: 0,
    };
    let inbox = Inbox {
        failure: Cell::new(None),
        arrivals: receiver,
        closed,
    };
    (outbox, inbox)
}

impl Outbox {
    pub fn is_open(&self) -> bool {
        !self.closed.load(Relaxed)
    }

    pub fn send(&mut self, marks: Vec<Mark>) {
        let host = HostSeconds::now();
        self.forward(Arrival { host, marks });
    }

    /// For marks that may have come a while ago.
    pub fn forward(&mut self, Arrival { host, marks }: Arrival) {
        let marks = self.cap(marks, host);
        if !marks.is_empty() {
            // A closed inbox means that the run is over.
            let _ = self.arrivals.send(Ok(Arrival { host, marks }));
        }
    }

    pub fn forward_all(&mut self, arrivals: Vec<Arrival>) {
        for arrival in arrivals {
            if !arrival.marks.is_empty() {
                self.forward(arrival);
            }
        }
    }

    pub fn fail(&self, error: Error) {
        let _ = self.arrivals.send(Err(error));
    }

    /// The first loss is told at once, and the count when the flood is over.
    fn cap(&mut self, mut marks: Vec<Mark>, now: HostSeconds) -> Vec<Mark> {
        let second = HostSeconds(now.0.floor());
        if second != self.this_second {
            self.this_second = second;
            self.marks_this_second = 0;
        }
        self.marks_this_second += marks.len();
        if self.marks_this_second > EVENTS_PER_SECOND {
            let is_first_loss = self.dropped == 0;
            self.dropped += marks.len() as u64;
            marks.clear();
            if is_first_loss {
                marks.push(lost_in_flood(0));
            }
        } else if self.dropped > 0 {
            marks.insert(0, lost_in_flood(self.dropped));
            self.dropped = 0;
        }
        marks
    }
}

fn lost_in_flood(lines: u64) -> Mark {
    let reason = format!("flood: more than {EVENTS_PER_SECOND} events a second");
    Mark::lost(lines, reason)
}

impl Inbox {
    /// Only what is waiting now, so that a fast sender cannot hold the control thread here.
    pub fn take(&self) -> Result<Vec<Arrival>> {
        if let Some(error) = self.failure.take() {
            return Err(error);
        }
        let mut arrivals = Vec::new();
        for received in self.arrivals.try_iter().take(self.arrivals.len()) {
            match received {
                Ok(arrival) => arrivals.push(arrival),
                Err(error) => self.failure.set(Some(error)),
            }
        }
        Ok(arrivals)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.closed.store(true, Relaxed);
    }
}
