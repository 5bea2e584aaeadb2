//! How well an estimate does with a given amount of data, against how well the plain one does.
//!
//! The score is the correlation r of the estimate's STRF with a reference: the truth, or the plain
//! estimate of held-out data. Unlike squared error, it gives nothing for mere shrinking. Noise
//! that falls as 1/n leaves the plain estimate of n periods or passes with
//!
//! ```text
//! 1/r² = (1 + noise of the reference / signal) · (1 + noise of one / (n·signal)) = a + b/n
//! ```
//!
//! The *factor* of an estimate that scores r with m is n(r)/m. Within the data at hand n(r) is read
//! off the plain estimate's curve; past them it is extrapolated by that model.

use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::{likeness, power};
use crate::base::math::{Complex, fit_line, interpolate, mean};
use crate::base::random::{Purpose, Random};
use crate::benchmarks::estimators::{Estimator, plain};
use crate::benchmarks::in_parallel;
use crate::benchmarks::recording::Recording;
use crate::models::experiment::{Experiment, add_trial, design};
use crate::models::neurons::Neuron;
use std::sync::Arc;

/// Random divisions of a recording into held-out periods and the rest.
pub const SPLITS: usize = 24;
/// One period in this many is held out.
const HELD_OUT_ONE_IN: usize = 3;
const MOST_PASSES: usize = 250;
/// Keeps a spike at the very start of a period from being rounded to its end.
const FOLDING_SLACK_S: f64 = 1e-8;

/// An estimate of all zeros has no correlation, and gets the worst that there is.
pub fn score(estimate: &[Complex], reference: &[Complex]) -> f64 {
    if power(estimate) == 0.0 {
        return -1.0;
    }
    let r = likeness(estimate, reference);
    assert!(
        r.is_finite(),
        "an estimate or its reference is not a number"
    );
    r
}

#[derive(Debug, Clone, Copy)]
pub struct Score {
    /// Periods or passes of each stimulus.
    pub count: usize,
    pub r: f64,
}

/// How many times the data the plain estimate needs to score as well.
#[derive(Debug, Clone, Copy)]
pub struct Factor {
    /// Infinite if no amount would do.
    pub value: f64,
    pub is_extrapolated: bool,
}

#[derive(Default)]
pub struct Curves {
    /// For each count from 1.
    pub plain: Vec<Score>,
    /// Of the estimator under test, at the counts asked for.
    pub rival: Vec<Score>,
}

impl Curves {
    /// Against held-out periods, while the estimates get ever more of the rest. Means over splits.
    pub fn of_recording(recording: &Recording, rival: Estimator, counts: &[usize]) -> Self {
        let periods = Periods::of(recording);
        let splits = in_parallel(SPLITS, |split| {
            let mut random = Random::new(split as u64, Purpose::Simulation, 4);
            periods.shuffled(&mut random).curves(rival, counts)
        });
        let plain: Vec<&[Score]> = splits.iter().map(|split| &split.plain[..]).collect();
        let rival: Vec<&[Score]> = splits.iter().map(|split| &split.rival[..]).collect();
        assert_eq!(
            rival[0].len(),
            counts.len(),
            "too few periods for {counts:?}"
        );
        Self {
            plain: mean_curve(&plain),
            rival: mean_curve(&rival),
        }
    }

    /// Against the truth of `Neuron::varied(number)`, until the plain estimate has caught up.
    pub fn of_model(
        design: &Arc<Design>,
        number: usize,
        rival: Estimator,
        counts: &[usize],
    ) -> Self {
        let experiment = Experiment::new(design, &Neuron::varied(number));
        let truth = experiment.truth();
        let mut analysis = Analysis::new(design.clone());
        let mut random = Random::new(number as u64, Purpose::Simulation, 5);
        let mut curves = Self::default();
        for _ in 0..MOST_PASSES {
            experiment.play_pass(&mut analysis, &mut random);
            curves.add_next(&analysis, &truth, rival, counts);
            let plain_r = curves.last_plain().r;
            let has_caught_up = curves.rival.iter().all(|score| score.r <= plain_r);
            if curves.rival.len() == counts.len() && has_caught_up {
                break;
            }
        }
        curves
    }

    /// `analysis` holds one more period or pass than it did the last time.
    fn add_next(
        &mut self,
        analysis: &Analysis,
        reference: &[Complex],
        rival: Estimator,
        counts: &[usize],
    ) {
        let count = self.plain.len() + 1;
        let r = score(&plain(analysis), reference);
        self.plain.push(Score { count, r });
        if counts.contains(&count) {
            let r = score(&rival(analysis), reference);
            self.rival.push(Score { count, r });
        }
    }

    pub fn plain_at(&self, count: usize) -> Score {
        self.plain[count - 1]
    }

    /// With all the data at hand.
    pub fn last_plain(&self) -> Score {
        self.plain_at(self.plain.len())
    }

    pub fn factor(&self, rival: Score) -> Factor {
        let measured = self.measured_count(rival.r);
        let needed = measured.unwrap_or_else(|| self.extrapolated_count(rival.r));
        Factor {
            value: needed / rival.count as f64,
            is_extrapolated: measured.is_none(),
        }
    }

    /// Where the plain estimate first reaches `r`. Over one step, r² grows nearly in a line.
    fn measured_count(&self, r: f64) -> Option<f64> {
        if r <= 0.0 {
            return Some(0.0);
        }
        let point = |score: Score| (score.r.max(0.0).powi(2), score.count as f64);
        let mut before = Score { count: 0, r: 0.0 };
        for &after in &self.plain {
            if after.r >= r {
                return Some(interpolate(&[point(before), point(after)], r * r));
            }
            before = after;
        }
        None
    }

    /// By 1/r² = a + b/n, through the last point of the curve.
    fn extrapolated_count(&self, r: f64) -> f64 {
        // Fitted as n/r² = a·n + b, or the noisy first points would decide it alone.
        let points: Vec<(f64, f64)> = self
            .plain
            .iter()
            .filter(|score| score.r > 0.0)
            .map(|score| (score.count as f64, score.count as f64 / score.r.powi(2)))
            .collect();
        let b = fit_line(&points).intercept;
        assert!(b > 0.0, "the plain estimate does not improve with data");
        let last = self.last_plain();
        let a = last.r.powi(-2) - b / last.count as f64;
        b / (r.powi(-2) - a).max(0.0)
    }
}

fn mean_curve(curves: &[&[Score]]) -> Vec<Score> {
    let mut means = curves[0].to_vec();
    for (index, score) in means.iter_mut().enumerate() {
        score.r = mean(curves.iter().map(|curve| curve[index].r));
    }
    means
}

/// A recording cut into periods, each of which stands as a trial.
#[derive(Clone)]
struct Periods {
    /// With stimuli one period long.
    design: Arc<Design>,
    /// [stimulus][period][spike].
    times_s: Vec<Vec<Vec<f64>>>,
}

impl Periods {
    fn of(recording: &Recording) -> Self {
        let whole = &recording.design;
        let probe = whole.roles[0].probe().expect("a recording of ripples");
        let period_s = probe.period_s();
        let mut times_s = vec![Vec::new(); whole.roles.len()];
        for trial in &recording.trials {
            let mut periods = vec![Vec::new(); probe.periods];
            for spike in &trial.spikes {
                if let Some(period) = probe.period_of(spike.time_s) {
                    // The windows start on a whole period, so folding keeps the phases.
                    periods[period].push((spike.time_s + FOLDING_SLACK_S) % period_s);
                }
            }
            times_s[trial.stimulus].extend(periods);
        }
        let mut short = (*whole.protocol).clone();
        short.analysis.skip_ms = Some(0.0);
        for stimulus in &mut short.stimuli {
            stimulus.duration_s = period_s;
        }
        Self {
            design: design(short),
            times_s,
        }
    }

    fn shuffled(&self, random: &mut Random) -> Self {
        let mut shuffled = self.clone();
        for of_stimulus in &mut shuffled.times_s {
            random.shuffle(of_stimulus);
        }
        shuffled
    }

    /// With the last periods held out.
    fn curves(&self, rival: Estimator, counts: &[usize]) -> Curves {
        let total = self.times_s[0].len();
        let first_held_out = total - total.div_ceil(HELD_OUT_ONE_IN);
        let mut held_out = Analysis::new(self.design.clone());
        for period in first_held_out..total {
            self.add_to(&mut held_out, period);
        }
        let reference = plain(&held_out);
        let mut analysis = Analysis::new(self.design.clone());
        let mut curves = Curves::default();
        for period in 0..first_held_out {
            self.add_to(&mut analysis, period);
            curves.add_next(&analysis, &reference, rival, counts);
        }
        curves
    }

    /// That period of each stimulus.
    fn add_to(&self, analysis: &mut Analysis, period: usize) {
        for (stimulus, periods) in self.times_s.iter().enumerate() {
            add_trial(analysis, stimulus, &periods[period]);
        }
    }
}
