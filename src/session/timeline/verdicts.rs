//! Using or excluding each trial, once enough is known about it.

use super::health::{HEARTBEATS_MISSING, RATE_STRAYED};
use super::run::{PendingTrial, UsedTrial};
use super::{Outcome, Route, Timeline};
use crate::analysis::Trial;
use crate::base::units::{AudioSeconds, DeviceSeconds};
use crate::clock::card::STALLED;
use crate::clock::{ClockKind, ClockMap, Span};
use crate::session::ledger::Exclusion;
use crate::session::warning::Warning;
use std::ops::Range;

/// Between trials, spikes and doubts older than this can no longer belong to one.
const KEPT_S: f64 = 5.0;
const USED_KEPT: usize = 32;
/// Spikes this close together around a missing pulse show that only the pulse was lost.
const LONGEST_UNPROVEN_S: f64 = 0.03;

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
        let window = &trial.window;
        if let Some(fault) = &self.ledger.bench_fault {
            return Span::Doubtful(fault.cause.clone());
        }
        if self.run.card.wrong_rate_ratio.is_some() && self.timing.kind != ClockKind::Imported {
            self.ledger.warn(Warning::Loss(RATE_STRAYED.to_owned()));
            return Span::Doubtful(RATE_STRAYED.to_owned());
        }
        if let Some(cut_at_s) = trial.cut_at_s
            && self.stimuli[trial.stimulus]
                .shortest_usable_s
                .is_none_or(|least_s| cut_at_s < least_s)
        {
            self.ledger.warn(Warning::CutShort);
            return Span::Doubtful("the trial was cut short".to_owned());
        }
        let first_sample = trial.onset - self.timing.delay_s;
        if let Some(reason) = self
            .run
            .audio_doubts
            .touching(&(first_sample.min(window.start)..window.end))
        {
            return Span::Doubtful(reason);
        }
        match self.timing.kind {
            ClockKind::SyncPulses => self.span_by_pulses(window),
            ClockKind::Host => self.span_by_host(window),
            ClockKind::Imported if self.run.card.now < window.end => Span::NotYet,
            ClockKind::Imported => Span::Known(ClockMap::identity()),
        }
    }

    fn span_by_pulses(&mut self, window: &Range<AudioSeconds>) -> Span {
        let run = &self.run;
        if self.shares_the_cards_stalls() {
            // The pulses come back in step, although the ear heard a gap.
            let Some(lags) = run.card.lags_around(window) else {
                return Span::NotYet;
            };
            if !lags.is_steady {
                self.ledger.warn(Warning::Slip);
                return Span::Doubtful(STALLED.to_owned());
            }
        }
        run.pulses.span(window, run.now, run.card.now)
    }

    fn span_by_host(&mut self, window: &Range<AudioSeconds>) -> Span {
        // With no closing pulse, a later line is what shows that the source was still alive.
        if self.run.heartbeats.period_s.is_some() && self.run.sound_at_newest_mark < window.end {
            if !self.has_source_hung() {
                return Span::NotYet;
            }
            self.ledger
                .warn(Warning::Loss(HEARTBEATS_MISSING.to_owned()));
            return Span::Doubtful(HEARTBEATS_MISSING.to_owned());
        }
        self.run.host.span(window, &self.run.card)
    }

    fn use_if_spikes_are_whole(&mut self, trial: &PendingTrial, map: ClockMap) -> Outcome {
        let window = map.to_device(trial.window.start)..map.to_device(trial.window.end);
        if let Some(reason) = self.run.source_doubts.touching(&window) {
            self.ledger.warn(Warning::Loss(reason.clone()));
            return self.exclude(trial, reason);
        }
        if self.route != Route::Sorted
            && self.run.longest_unproven_s(trial, &window) > LONGEST_UNPROVEN_S
        {
            self.ledger.warn(Warning::MissedPulse);
            let reason =
                "spikes may be lost: a sync pulse is missing, and so may be the spikes around it";
            return self.exclude(trial, reason.to_owned());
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
            follows: trial.follows,
            cut_at_s: trial.cut_at_s,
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
