//! Using or excluding each trial, once enough is known about it.

use super::run::{PendingTrial, UsedTrial};
use super::{Outcome, Timeline};
use crate::analysis::Trial;
use crate::base::units::{AudioSeconds, DeviceSeconds};
use crate::clock::{ClockKind, ClockMap, Span};
use crate::session::ledger::Exclusion;

/// Between trials, spikes and doubts older than this can no longer belong to one.
const KEPT_S: f64 = 5.0;
const USED_KEPT: usize = 32;

impl Timeline {
    /// Gives each pending trial its verdict, in order, as far as that is known.
    pub(super) fn judge(&mut self, outcomes: &mut Vec<Outcome>) {
        while let Some(trial) = self.run.pending.pop_front() {
            match self.span(&trial) {
                Span::NotYet => return self.run.pending.push_front(trial),
                Span::Doubtful(reason) => outcomes.push(self.exclude(&trial, reason)),
                Span::Known(map) => outcomes.push(self.use_if_spikes_are_whole(&trial, map)),
            }
        }
        self.forget_before(self.run.newest_mark - KEPT_S, self.run.card.now - KEPT_S);
    }

    pub(super) fn exclude_pending(&mut self, reason: &str, outcomes: &mut Vec<Outcome>) {
        while let Some(trial) = self.run.pending.pop_front() {
            let known = self.run.audio_doubts.touching(&trial.window);
            outcomes.push(self.exclude(&trial, known.unwrap_or_else(|| reason.to_owned())));
        }
    }

    fn span(&mut self, trial: &PendingTrial) -> Span {
        let run = &mut self.run;
        let window = &trial.window;
        let first_sample = trial.onset - self.timing.delay_s;
        if let Some(reason) = run
            .audio_doubts
            .touching(&(first_sample.min(window.start)..window.end))
        {
            return Span::Doubtful(reason);
        }
        match self.timing.kind {
            ClockKind::SyncPulses => run.pulses.span(window, run.now, run.card.now),
            ClockKind::Host => run.host.span(window, &run.card),
            ClockKind::Imported if run.card.now < window.end => Span::NotYet,
            ClockKind::Imported => Span::Known(ClockMap::identity()),
        }
    }

    fn use_if_spikes_are_whole(&mut self, trial: &PendingTrial, map: ClockMap) -> Outcome {
        let window = map.to_device(trial.window.start)..map.to_device(trial.window.end);
        if let Some(reason) = self.run.source_doubts.touching(&window) {
            return self.exclude(trial, reason);
        }
        self.forget_before(window.start, trial.window.start - KEPT_S);
        self.ledger.used[trial.stimulus] += 1;
        let used = UsedTrial {
            number: trial.number,
            onset: trial.onset,
            map,
            window,
        };
        let spikes = self
            .run
            .spikes
            .iter()
            .filter_map(|&spike| used.place(spike))
            .collect();
        self.run.used.push_front(used);
        self.run.used.truncate(USED_KEPT);
        Outcome::Used(Trial {
            number: trial.number,
            stimulus: trial.stimulus,
            onset: self.run.session_time(trial.onset),
            spikes,
        })
    }

    fn exclude(&mut self, trial: &PendingTrial, reason: String) -> Outcome {
        self.ledger.exclusions.push(Exclusion {
            trial: trial.number,
            stimulus: self.stimuli[trial.stimulus].name.clone(),
            onset: self.run.session_time(trial.onset),
            reason,
        });
        Outcome::Excluded {
            stimulus: trial.stimulus,
        }
    }

    fn forget_before(&mut self, device: DeviceSeconds, audio: AudioSeconds) {
        while self
            .run
            .spikes
            .pop_front_if(|spike| spike.time < device)
            .is_some()
        {}
        self.run.source_doubts.forget_before(device);
        self.run.audio_doubts.forget_before(audio);
    }
}
