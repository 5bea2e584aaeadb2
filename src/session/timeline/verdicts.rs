//! Using or excluding each trial, once enough is known about it.

use super::{Fault, JUDGED_KEPT, Judged, KEPT_S, Outcome, Timeline, Window};
use crate::analysis::Trial;
use crate::clock::{ClockKind, ClockMap, Knot, Span};
use crate::session::ledger::Exclusion;

impl Timeline {
    pub(super) fn judge(&mut self, outcomes: &mut Vec<Outcome>) {
        while let Some(window) = self.run.pending.pop_front() {
            match self.span(&window) {
                Span::NotYet => return self.run.pending.push_front(window),
                Span::Doubtful(reason) => outcomes.push(self.exclude(&window, reason)),
                Span::Known(map) => {
                    let device_s = map.device_s(window.from_s)..map.device_s(window.to_s);
                    outcomes.push(
                        match Fault::first_in(&self.run.source_faults, device_s.start, device_s.end) {
                            Some(reason) => self.exclude(&window, reason),
                            None => self.accept(Judged { window, map, device_s }),
                        },
                    );
                }
            }
        }
        self.forget_before(self.run.newest_device_s - KEPT_S, self.run.audio_now_s - KEPT_S);
    }

    fn span(&mut self, window: &Window) -> Span {
        let run = &mut self.run;
        let first_sample_s = window.onset_s - self.timing.delay_s;
        if let Some(reason) =
            Fault::first_in(&run.audio_faults, first_sample_s.min(window.from_s), window.to_s)
        {
            return Span::Doubtful(reason);
        }
        match self.timing.kind {
            ClockKind::SyncPulses => run.pulses.span(window.from_s, window.to_s, run.now, run.audio_now_s),
            ClockKind::Host => run.host.span(window.from_s, window.to_s, run.audio_now_s),
            ClockKind::Imported if run.audio_now_s < window.to_s => Span::NotYet,
            ClockKind::Imported => Span::Known(ClockMap::new([Knot { device_s: 0.0, audio_s: 0.0 }])),
        }
    }

    fn accept(&mut self, judged: Judged) -> Outcome {
        let Window { number, stimulus, onset_s, from_s, .. } = judged.window;
        self.forget_before(judged.device_s.start, from_s - KEPT_S);
        self.ledger.used[stimulus] += 1;
        let spikes = self.run.spikes.iter().filter_map(|&spike| judged.place(spike)).collect();
        self.run.judged.push_front(judged);
        self.run.judged.truncate(JUDGED_KEPT);
        Outcome::Used(Trial { number, stimulus, onset_s: self.run.offset_s + onset_s, spikes })
    }

    fn forget_before(&mut self, device_s: f64, audio_s: f64) {
        while self.run.spikes.pop_front_if(|spike| spike.time_s < device_s).is_some() {}
        self.run.source_faults.retain(|fault| fault.to_s >= device_s);
        self.run.audio_faults.retain(|fault| fault.to_s >= audio_s);
    }

    fn exclude(&mut self, window: &Window, reason: String) -> Outcome {
        let stimulus = self.stimuli[window.stimulus].0.clone();
        let onset_s = self.run.offset_s + window.onset_s;
        self.ledger.exclusions.push(Exclusion { trial: window.number, stimulus, onset_s, reason });
        Outcome::Excluded { stimulus: window.stimulus }
    }

    pub(super) fn exclude_pending(&mut self, reason: &str, outcomes: &mut Vec<Outcome>) {
        while let Some(window) = self.run.pending.pop_front() {
            let known = Fault::first_in(&self.run.audio_faults, window.from_s, window.to_s);
            outcomes.push(self.exclude(&window, known.unwrap_or_else(|| reason.to_owned())));
        }
    }

    /// Passes on what is already confirmed, and excludes the rest.
    pub(super) fn exclude_unfinished(&mut self, reason: &str, outcomes: &mut Vec<Outcome>) {
        self.judge(outcomes);
        self.exclude_pending(reason, outcomes);
    }
}
