//! Stretches of one clock's time in which something went wrong.

use std::ops::Range;

pub struct Doubt<Instant> {
    pub stretch: Range<Instant>,
    reason: String,
}

/// In the order in which they were found.
#[derive(Default)]
pub struct Doubts<Instant>(Vec<Doubt<Instant>>);

impl<Instant: PartialOrd + Copy> Doubts<Instant> {
    pub fn add(&mut self, stretch: Range<Instant>, reason: &str) {
        self.0.push(Doubt {
            stretch,
            reason: reason.to_owned(),
        });
    }

    /// Extends the latest doubt if `stretch` begins within it.
    pub fn widen_or_add(&mut self, stretch: Range<Instant>, reason: &str) {
        match self.0.last_mut() {
            Some(last)
                if last.stretch.start <= stretch.start && stretch.start <= last.stretch.end =>
            {
                if stretch.end > last.stretch.end {
                    last.stretch.end = stretch.end;
                }
            }
            _ => self.add(stretch, reason),
        }
    }

    pub fn last_mut(&mut self) -> Option<&mut Doubt<Instant>> {
        self.0.last_mut()
    }

    /// The reason of the first doubt that touches `stretch`.
    pub fn touching(&self, stretch: &Range<Instant>) -> Option<String> {
        let mut doubts = self.0.iter();
        let found = doubts.find(|doubt| {
            doubt.stretch.start <= stretch.end && doubt.stretch.end >= stretch.start
        })?;
        Some(found.reason.clone())
    }

    pub fn forget_before(&mut self, time: Instant) {
        self.0.retain(|doubt| doubt.stretch.end >= time);
    }
}
