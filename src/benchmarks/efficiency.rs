//! How much recording time the regularized estimate saves.

use super::{in_parallel, report};
use crate::analysis::estimate::design::Design;
use crate::analysis::{Analysis, Trial};
use crate::base::math::{fit_line, interpolate, maximum, mean, median, minimum};
use crate::base::random::{Purpose, Random};
use crate::base::text::number;
use crate::models::neurons;
use crate::models::neurons::{Experiment, KINDS, Neuron, design, error};
use crate::models::{TORCS, protocol, shared};
use crate::report::svg::{Axis, Figure, LIGHT};
use crate::report::write_figure;
use crate::session::import;
use crate::session::import::Tables;
use crate::session::timeline::{Outcome, Timeline};
use std::path::Path;
use std::sync::Arc;

const NEURONS: usize = 60;
const SPLITS: usize = 24;
const PASSES: [usize; 2] = [2, 5];
const MOST_PASSES: usize = 250;

/// One of the real recordings, through `import`'s own code.
pub fn recording(name: &str) -> Option<(Arc<Design>, Vec<Trial>)> {
    let folder = shared(&format!("recordings/{name}"))?;
    let protocol = crate::config::protocol_file::load(&folder.join("protocol.toml"))
        .expect("its protocol")
        .0;
    let tables = Tables::read(
        &protocol,
        &folder.join("trials.csv"),
        &folder.join("spikes.csv"),
        false,
    )
    .expect("its tables");
    let (mut timeline, mut trials) = (Timeline::new(&protocol, import::timing()), Vec::new());
    tables.for_each_event(&protocol, |event| {
        trials.extend(timeline.feed(&event).into_iter().filter_map(|outcome| {
            if let Outcome::Used(trial) = outcome {
                Some(trial)
            } else {
                None
            }
        }));
    });
    Some((design(protocol), trials))
}

/// Errors against held-out periods, for 2, 3, … periods of each stimulus.
pub struct Curves {
    pub plain: Vec<(f64, f64)>,
    pub regularized: Vec<(f64, f64)>,
}

impl Curves {
    /// A third of each stimulus's periods are held out; the estimates get ever more of the rest.
    pub fn of_recording(name: &str, splits: usize, regularized_at: &[usize]) -> Option<Self> {
        let (whole, trials) = recording(name)?;
        let probe = whole.roles[0].probe()?;
        let (period_s, mut periods) = (probe.period_s(), vec![Vec::new(); whole.roles.len()]);
        for trial in &trials {
            let times_s = || trial.spikes.iter().map(|spike| spike.time_s);
            // The windows start on a whole period, so folding keeps the phases.
            let folded = |index: usize| {
                times_s()
                    .filter(|&t| probe.period_of(t) == Some(index))
                    .map(|t| (t + 1e-8) % period_s)
                    .collect::<Vec<_>>()
            };
            periods[trial.stimulus].extend((0..probe.periods).map(folded));
        }
        let mut short = (*whole.protocol).clone();
        short.analysis.skip_ms = Some(0.0);
        short
            .stimuli
            .iter_mut()
            .for_each(|stimulus| stimulus.duration_s = period_s);
        let (short, pool) = (
            design(short),
            periods[0].len() - periods[0].len().div_ceil(3),
        );
        let errors = in_parallel(splits, |split| {
            let (mut periods, mut random) = (
                periods.clone(),
                Random::new(split as u64, Purpose::Simulation, 4),
            );
            periods
                .iter_mut()
                .for_each(|of_stimulus| random.shuffle(of_stimulus));
            let analyse = |range: std::ops::Range<usize>| {
                let mut analysis = Analysis::new(short.clone());
                for (stimulus, all) in periods.iter().enumerate() {
                    all[range.clone()]
                        .iter()
                        .for_each(|times_s| neurons::add(&mut analysis, stimulus, times_s.clone()));
                }
                analysis
            };
            let held_out = neurons::plain(&analyse(pool..periods[0].len()));
            let plain: Vec<f64> = (2..=pool)
                .map(|count| error(&neurons::plain(&analyse(0..count)), &held_out))
                .collect();
            (
                plain,
                regularized_at
                    .iter()
                    .map(|&count| error(&neurons::regularized(&analyse(0..count)), &held_out))
                    .collect::<Vec<_>>(),
            )
        });
        Some(Self {
            plain: (2..=pool)
                .enumerate()
                .map(|(at, count)| (count as f64, mean(errors.iter().map(|split| split.0[at]))))
                .collect(),
            regularized: regularized_at
                .iter()
                .enumerate()
                .map(|(at, &count)| (count as f64, mean(errors.iter().map(|split| split.1[at]))))
                .collect(),
        })
    }

    /// How many times `count` the plain estimate needs for this error, and whether that was measured.
    /// Past the data at hand, its error is continued as a + b/n.
    pub fn factor(&self, (count, error): (f64, f64)) -> (f64, bool) {
        let crate::base::math::Line {
            intercept: floor,
            slope,
        } = fit_line(
            &self
                .plain
                .iter()
                .map(|&(count, error)| (1.0 / count, error))
                .collect::<Vec<_>>(),
        );
        match crossing(&self.plain, error) {
            Some(needed) => (needed / count, true),
            None => (slope / (error - floor).max(0.0) / count, false),
        }
    }
}

/// Where a falling curve of (data, error) first reaches `error`.
fn crossing(curve: &[(f64, f64)], error: f64) -> Option<f64> {
    let at = curve.iter().position(|point| point.1 <= error)?;
    let (after, before) = (curve[at], curve[at.saturating_sub(1)]);
    Some(interpolate(
        &[(after.1, after.0), (before.1, before.0)],
        error,
    ))
}

/// For each of `PASSES`: the passes that the plain estimate needs to come as close to the truth, over those.
pub fn model_factors(design: &Arc<Design>, number: usize) -> [f64; 2] {
    let (experiment, mut analysis) = (
        Experiment::new(design, &Neuron::varied(number)),
        Analysis::new(design.clone()),
    );
    let (truth, mut random) = (
        experiment.truth(),
        Random::new(number as u64, Purpose::Simulation, 5),
    );
    let (mut plain, mut regularized) = (Vec::new(), Vec::new());
    for pass in 1..=MOST_PASSES {
        experiment.play_pass(&mut analysis, &mut random);
        plain.push((pass as f64, error(&neurons::plain(&analysis), &truth)));
        regularized.extend(
            PASSES
                .contains(&pass)
                .then(|| error(&neurons::regularized(&analysis), &truth)),
        );
        if regularized.len() == PASSES.len()
            && plain[pass - 1].1 < minimum(regularized.iter().copied())
        {
            break;
        }
    }
    [0, 1].map(|at| {
        crossing(&plain, regularized[at]).unwrap_or(MOST_PASSES as f64) / PASSES[at] as f64
    })
}

pub fn regularized() {
    let mut figure = Figure::new(&LIGHT, 3, 1, (470.0, 360.0));
    let [blue, orange, _] = LIGHT.series;
    for (name, counts, least) in [
        ("ferret-torc-clear", &[2, 3, 5, 7, 10, 14, 23][..], 3.0),
        ("ferret-torc-weak", &[2, 3, 4, 6, 9, 13], 1.0),
    ] {
        let Some(curves) = Curves::of_recording(name, SPLITS, counts) else {
            continue;
        };
        for &point in &curves.regularized {
            let (factor, measured) = curves.factor(point);
            let how = if measured { "measured" } else { "extrapolated" };
            report(
                &format!(
                    "{name}, {} periods a stimulus: the plain estimate needs this many times the data, {how}",
                    point.0
                ),
                factor,
                least..,
            );
        }
        let errors = || {
            curves
                .plain
                .iter()
                .chain(&curves.regularized)
                .map(|point| point.1)
        };
        let x = Axis::logarithmic(
            "Periods of each stimulus",
            2.0,
            curves.plain[curves.plain.len() - 1].0,
        );
        let y = Axis::logarithmic(
            "Error on held-out periods",
            0.8 * minimum(errors()),
            1.3 * maximum(errors()),
        );
        figure
            .panel(name, x, y)
            .line(curves.plain, blue, 2.5)
            .line(curves.regularized, orange, 2.5)
            .legend(&[("plain", blue), ("regularized", orange)]);
    }
    let design = design(protocol(TORCS));
    let factors = in_parallel(NEURONS, |number| model_factors(&design, number));
    for (at, passes) in PASSES.into_iter().enumerate() {
        let of_kind = |kind: usize| {
            factors
                .iter()
                .skip(kind)
                .step_by(KINDS.len())
                .map(move |factor| factor[at])
        };
        let kinds: Vec<String> = KINDS
            .iter()
            .enumerate()
            .map(|(kind, name)| format!("{name} {}", number(median(of_kind(kind)))))
            .collect();
        report(
            &format!("{NEURONS} model neurons after {passes} passes: median factor"),
            median(factors.iter().map(|factor| factor[at])),
            3.0..,
        );
        tell!(
            "  worst {}; medians: {}",
            number(minimum(factors.iter().map(|factor| factor[at]))),
            kinds.join(", ")
        );
    }
    let names = ["simple", "2-peak", "broad", "obliq.", "sparse", "bursty"];
    let x = Axis::linear("Kind of model neuron", 0.0, 6.0).with_ticks(
        (0..6)
            .map(|kind| (kind as f64 + 0.5, names[kind].to_owned()))
            .collect(),
    );
    let mut panel = figure.panel(
        "Model neurons, against the truth",
        x,
        Axis::logarithmic("Data factor", 1.0, 100.0),
    );
    for (at, colour) in [blue, orange].into_iter().enumerate() {
        panel.dots(
            factors
                .iter()
                .enumerate()
                .map(|(number, factor)| ((number % 6) as f64 + 0.35 + 0.3 * at as f64, factor[at])),
            colour,
            5.0,
        );
    }
    panel
        .level(3.0)
        .legend(&[("2 passes", blue), ("5 passes", orange)]);
    write_figure(Path::new("target/figures"), "efficiency", &figure.finish())
        .expect("a writable target folder");
    tell!("plot: target/figures/efficiency.svg");
}
