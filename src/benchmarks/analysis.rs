//! The speed of `analyze`, and of the two estimates.

use super::efficiency::curves::score;
use super::estimators::{plain, regularized};
use super::measuring::{Scratch, fastest, timed};
use super::recording::{CLEAR_UNIT, Recording};
use super::{report, scale};
use crate::analysis::measures::quality;
use crate::analysis::{Analysis, Trial};
use crate::base::math::{Complex, turn};
use crate::base::random::{Purpose, Random};
use crate::base::text::number;
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::Neuron;
use crate::models::{TORCS, protocol};
use crate::report::write_all;
use crate::session::Session;
use crate::session::findings::{Findings, analyse};

const UNITS: usize = 4;
const HALF_HOUR_S: f64 = 1_800.0;
const LARGE_TORCS: &str = "[torcs]
velocity_hz = { from = 4, to = 160, step = 4 }
density_cyc_per_oct = { from = -4, to = 4, step = 0.2 }";

pub fn run() {
    report_session_length();
    report_regularized("30 TORCs", TORCS);
    let method_two = format!("duration_s = 8.25\n{TORCS}\nmethod = 2");
    report_regularized("TORC method II", &method_two);
    report_regularized("1,640 ripples", LARGE_TORCS);
    report_plain(&Recording::require(CLEAR_UNIT));
}

struct AnalyzeTimes {
    /// Reading the log and summing it.
    reading_s: f64,
    whole_s: f64,
}

fn time_analyze(session_s: f64) -> AnalyzeTimes {
    let scratch = Scratch::new("length");
    let made = scale::record(&scratch.session(), session_s, UNITS, None);
    let session = Session::open(&scratch.session()).expect("a session");
    let reading = fastest(4, || {
        analyse(&session, &(1..=usize::MAX)).expect("an analysis")
    });
    let (ledger, analysis) = reading.result;
    assert_eq!(analysis.trials(), made.trials);
    let findings = Findings {
        manifest: &session.manifest,
        ledger: &ledger,
        analysis: &analysis,
    };
    let folder = scratch.path.join("report");
    let writing = timed(|| {
        write_all(
            &findings,
            &ledger.unit_order(),
            &findings.warnings(),
            &Default::default(),
            &folder,
        )
    });
    assert_eq!(writing.result.expect("a report").len(), UNITS);
    assert!(folder.join("report.html").exists());
    AnalyzeTimes {
        reading_s: reading.seconds,
        whole_s: reading.seconds + writing.seconds,
    }
}

fn report_session_length() {
    let short = time_analyze(HALF_HOUR_S);
    let long = time_analyze(10.0 * HALF_HOUR_S);
    tell!(
        "analyze on {UNITS} units: {} s for half an hour, {} s for five hours",
        number(short.whole_s),
        number(long.whole_s)
    );
    report(
        "ten times the session, whole command",
        long.whole_s / short.whole_s,
        ..=12.0,
    );
    report(
        "ten times the session, reading and summing alone",
        long.reading_s / short.reading_s,
        ..=12.0,
    );
}

fn report_regularized(name: &str, family: &str) {
    let experiment = Experiment::new(&design(protocol(family)), &Neuron::varied(0));
    let analysis = experiment.session(1, &mut Random::new(0, Purpose::Simulation, 0));
    let fit = fastest(2, || regularized(&analysis));
    let truth = experiment.truth();
    let r = score(&fit.result, &truth);
    let plain_r = score(&plain(&analysis), &truth);
    assert!(
        r > plain_r,
        "{name}: r is {r}, and {plain_r} for the plain estimate"
    );
    let what = format!("regularized estimate, {name}, in seconds");
    report(&what, fit.seconds, ..1.0);
}

fn report_plain(recording: &Recording) {
    let ours = fastest(50, || {
        let mut analysis = Analysis::new(design((*recording.design.protocol).clone()));
        for trial in &recording.trials {
            analysis.accumulate(trial.clone());
        }
        let snr = quality::snr(&analysis.design, &analysis.averages(0));
        (plain(&analysis), snr)
    });
    let (estimate, snr) = ours.result;
    assert!(estimate.iter().all(|value| value.norm().is_normal()));
    assert!(snr > 0.0, "the SNR is {snr}");
    let baseline = fastest(50, || bare_fourier_sums(&recording.trials));
    assert!(baseline.result.norm().is_normal());
    tell!(
        "plain estimate and SNR of {CLEAR_UNIT}: {} times its bare Fourier sums",
        number(ours.seconds / baseline.seconds)
    );
    report("  in ms", ours.seconds * 1e3, ..5.0);
}

/// The least that any estimate must do: each spike's phase at each of the twelve velocities.
fn bare_fourier_sums(trials: &[Trial]) -> Complex {
    let mut sum = Complex::ZERO;
    for trial in trials {
        for harmonic in 1..=12 {
            let velocity_hz = 4.0 * f64::from(harmonic);
            for spike in &trial.spikes {
                sum += turn(velocity_hz * spike.time_s);
            }
        }
    }
    sum
}
