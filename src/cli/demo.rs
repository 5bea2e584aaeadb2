//! The demo: the ordinary commands, on files that describe the simulated rig.

use super::options::{Files, MonitorOptions};
use super::{analyze, calibrate, run};
use crate::analysis::unit::Strf;
use crate::base::error::{Result, within};
use crate::base::files::{self, Replaces};
use crate::base::math::correlation;
use crate::base::text::number;
use crate::calibrate::speaker::SpeakerUnderTest;
use crate::config::profile::Profile;
use crate::config::rig::RigSettings;
use crate::config::simulation::SimulationSettings;
use crate::config::starter;
use crate::report;
use crate::report::figures;
use crate::report::svg::{DARK, LIGHT, Palette};
use crate::session::Session;
use crate::session::findings::Findings;
use crate::simulation::field::Field;
use clap::Args;
use ndarray::Array2;
use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

/// Each map in the terminal is this many characters across.
const MAP_COLUMNS: usize = 36;
/// Two of these fit in a line of text.
const MAP_ROWS: usize = 24;
const CALIBRATION: &str = "demo-speaker.toml";

#[derive(Args)]
pub struct Demo {
    /// The folder for its files [default: a new folder named ripplerig-demo, or ripplerig-demo-2 and so on]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Times real time
    #[arg(long, default_value_t = 12.0)]
    pub speed: f64,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

pub fn demo(arguments: &Demo) -> Result<()> {
    let folder = arguments.out.clone().unwrap_or_else(unused_folder);
    let run_files = Files {
        protocol: folder.join("demo-protocol.toml"),
        rig: folder.join("demo-rig.toml"),
        out: folder.join("session"),
    };
    let profile = folder.join("demo-profile.toml");
    Session::check_vacant(&run_files.out)?;
    let speed = within("--speed", arguments.speed, 0.1..=1e6)?;
    let protocol = starter::PROTOCOL.replace("gap_s = 1.0", "gap_s = 0.3");
    let earlier_rig = Replaces::Ours(|path| files::head_as_text(path).contains(CALIBRATION));
    files::write(&run_files.rig, calibrated_rig(speed), earlier_rig)?;
    files::write(&run_files.protocol, protocol, Replaces::Nothing)?;
    files::write(&profile, starter::SIMULATED_PROFILE, Replaces::Nothing)?;

    say!("1. Calibrating the simulated speaker");
    calibrate::calibrate_into(
        &Profile::load(&profile)?,
        &SpeakerUnderTest::alone(RigSettings::load(&run_files.rig)?),
        &folder.join(CALIBRATION),
    )?;

    say!("\n2. Recording from the model neuron, at {speed} times real time");
    let live = run::record(&run_files, false, &arguments.monitor)?;

    say!("\n3. Analysing");
    let findings = Findings {
        manifest: &live.manifest,
        ledger: &live.status().ledger,
        analysis: &live.analysis(),
    };
    let units = analyze::write_report(&findings, &[], &BTreeMap::new(), &folder)?;
    if let Some(unit) = units.first()
        && let Some(plain) = &unit.result.strf
    {
        let regularized = unit.refinement.regularized_strf();
        compare_with_truth(plain, regularized, &folder)?;
    }
    Ok(())
}

fn unused_folder() -> PathBuf {
    let mut folder = PathBuf::from("ripplerig-demo");
    let mut number = 1;
    while folder.exists() {
        number += 1;
        folder = PathBuf::from(format!("ripplerig-demo-{number}"));
    }
    folder
}

fn calibrated_rig(speed: f64) -> String {
    let calibration = format!("calibration = \"{CALIBRATION}\"");
    starter::SIMULATED_RIG
        .replace("full_scale_db_spl = 100", &calibration)
        .replace("speed = 10", &format!("speed = {speed}"))
}

fn compare_with_truth(plain: &Strf, regularized: Option<&Strf>, folder: &Path) -> Result<()> {
    let truth = true_strf(plain);
    let true_and_plain = [("True STRF", &truth), ("Recovered, plain", plain)];
    let mut fields = true_and_plain.to_vec();
    if let Some(regularized) = regularized {
        fields.push(("Recovered, regularized", regularized));
    }
    let figure = figures::strfs(&LIGHT, &fields);
    report::write_figure(folder, "true-and-recovered", &figure)?;
    tell!("");
    for (title, strf) in &fields {
        let frequency = number(strf.best_frequency_hz);
        let latency = number(strf.latency_s * 1e3);
        let r = correlation(&cells(&truth), &cells(strf));
        tell!("{title:<23} best frequency {frequency} Hz, latency {latency:>4} ms, r = {r:.3}");
    }
    if io::stdout().is_terminal() {
        let maps = terminal_maps(&true_and_plain, figures::largest(&truth.values));
        let _ = io::stdout().write_all(maps.as_bytes());
    }
    let picture = folder.join("true-and-recovered.png");
    tell!("Side by side: {}", picture.display());
    Ok(())
}

fn cells(strf: &Strf) -> Vec<f64> {
    strf.values.iter().copied().collect()
}

/// The model's field, on the axes of the recovered one.
fn true_strf(recovered: &Strf) -> Strf {
    let settings = SimulationSettings::default();
    let field = Field::new(&settings);
    let values = Array2::from_shape_fn(recovered.values.dim(), |(row, column)| {
        field.at(recovered.lags_s[column], recovered.frequencies_hz[row])
    });
    Strf {
        lags_s: recovered.lags_s.clone(),
        frequencies_hz: recovered.frequencies_hz.clone(),
        values,
        latency_s: settings.latency_ms / 1e3,
        best_frequency_hz: settings.best_frequency_hz,
    }
}

/// Half blocks in true colour, on a scale from −limit to limit.
fn terminal_maps(fields: &[(&str, &Strf)], limit: f64) -> String {
    let mut text = String::new();
    for (title, _) in fields {
        text += &format!("{title:<MAP_COLUMNS$}  ");
    }
    for row in (0..MAP_ROWS).step_by(2) {
        text += "\n";
        for (_, strf) in fields {
            for column in 0..MAP_COLUMNS {
                let upper = terminal_colour(map_value(strf, row, column), limit);
                let lower = terminal_colour(map_value(strf, row + 1, column), limit);
                text += &format!("\x1b[38;2;{upper};48;2;{lower}m▀");
            }
            text += "\x1b[0m  ";
        }
    }
    text + "\nLag runs to the right, frequency upward.\n"
}

/// The map's rows run downward, and its columns cover the first half of the lags.
fn map_value(strf: &Strf, row: usize, column: usize) -> f64 {
    let frequency = (MAP_ROWS - 1 - row) * strf.values.nrows() / MAP_ROWS;
    let lag = column * strf.values.ncols() / (2 * MAP_COLUMNS);
    strf.values[(frequency, lag)]
}

fn terminal_colour(value: f64, limit: f64) -> String {
    let position = (0.5 + value / limit / 2.0).clamp(0.0, 1.0);
    let [red, green, blue] = Palette::Diverging(limit).colour(&DARK, position);
    format!("{red};{green};{blue}")
}
