//! The demo: the ordinary commands, on files that describe the simulated rig.

use super::options::{Files, MonitorOptions};
use super::{analyze, calibrate, run};
use crate::analysis::unit::Strf;
use crate::base::error::{Result, within};
use crate::base::files;
use crate::base::math::correlation;
use crate::base::text::number;
use crate::config::profile::Profile;
use crate::config::rig::RigSettings;
use crate::config::simulation::SimulationSettings;
use crate::config::starter;
use crate::report;
use crate::report::figures;
use crate::report::svg::{DARK, LIGHT, Palette};
use crate::session::Session;
use crate::session::findings::Findings;
use crate::simulation::neuron::Field;
use clap::Args;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;

/// Characters across, and pixel rows, of each map in the terminal.
const TERMINAL_MAP: (usize, usize) = (36, 24);

#[derive(Args)]
pub struct Demo {
    /// [default: a new folder named ripplerig-demo, or ripplerig-demo-2 and so on]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Times real time
    #[arg(long, default_value_t = 12.0)]
    pub speed: f64,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

pub fn demo(arguments: &Demo) -> Result<()> {
    let numbered = |number: u32| {
        PathBuf::from(if number == 1 {
            "ripplerig-demo".to_owned()
        } else {
            format!("ripplerig-demo-{number}")
        })
    };
    let folder = arguments
        .out
        .clone()
        .or_else(|| (1..).map(numbered).find(|folder| !folder.exists()))
        .unwrap_or_default();
    let [protocol, rig, profile, out] = [
        "demo-protocol.toml",
        "demo-rig.toml",
        "demo-profile.toml",
        "session",
    ]
    .map(|name| folder.join(name));
    Session::check_vacant(&out)?;
    let speed = format!("speed = {}", within("--speed", arguments.speed, 0.1..=1e6)?);
    let calibrated = starter::SIMULATED_RIG.replace(
        "full_scale_db_spl = 100",
        "calibration = \"demo-speaker.toml\"",
    );
    files::write(&rig, calibrated.replace("speed = 10", &speed))?;
    files::write(
        &protocol,
        starter::PROTOCOL.replace("gap_s = 1.0", "gap_s = 0.3"),
    )?;
    files::write(&profile, starter::SIMULATED_PROFILE)?;

    say!("1. Calibrating the simulated speaker");
    calibrate::calibrate_into(
        &Profile::load(&profile)?,
        &RigSettings::load(&rig)?,
        &folder.join("demo-speaker.toml"),
    )?;
    say!(
        "\n2. Recording from the model neuron, at {} times real time",
        arguments.speed
    );
    let live = run::record(&Files { protocol, rig, out }, false, &arguments.monitor)?;
    say!("\n3. Analysing");
    let findings = Findings {
        manifest: &live.manifest,
        ledger: &live.status().ledger,
        analysis: &live.analysis(),
    };
    let units = analyze::write_report(&findings, &[], &folder)?;
    let Some((unit, recovered)) = units
        .first()
        .and_then(|unit| Some((unit, unit.result.strf.as_ref()?)))
    else {
        return Ok(());
    };

    let truth = true_strf(recovered);
    let mut fields = vec![("True STRF", &truth), ("Recovered, plain", recovered)];
    fields.extend(
        unit.refinement
            .regularized
            .as_ref()
            .map(|(_, strf)| ("Recovered, regularized", strf)),
    );
    report::write_figure(
        &folder,
        "true-and-recovered",
        &figures::strfs(&LIGHT, &fields),
    )?;
    tell!("");
    let flat = |strf: &Strf| strf.values.iter().copied().collect::<Vec<f64>>();
    for (title, strf) in &fields {
        let (frequency, latency, r) = (
            number(strf.best_frequency_hz),
            number(strf.latency_s * 1e3),
            correlation(&flat(&truth), &flat(strf)),
        );
        tell!("{title:<23} best frequency {frequency} Hz, latency {latency:>4} ms, r = {r:.3}");
    }
    if std::io::stdout().is_terminal() {
        let _ = std::io::stdout().write_all(terminal_maps(&fields[..2]).as_bytes());
    }
    tell!(
        "Side by side: {}",
        folder.join("true-and-recovered.png").display()
    );
    Ok(())
}

/// The model's field, on the axes of the recovered one.
fn true_strf(recovered: &Strf) -> Strf {
    let settings = SimulationSettings::default();
    let (
        field,
        Strf {
            lags_s,
            frequencies_hz,
            values,
            ..
        },
    ) = (Field::new(&settings), recovered.clone());
    let values = ndarray::Array2::from_shape_fn(values.dim(), |(row, column)| {
        field.at(lags_s[column], frequencies_hz[row])
    });
    Strf {
        lags_s,
        frequencies_hz,
        values,
        latency_s: settings.latency_ms / 1e3,
        best_frequency_hz: settings.best_frequency_hz,
    }
}

/// Half blocks in true colour, over the first half of the lags.
fn terminal_maps(fields: &[(&str, &Strf)]) -> String {
    let ((width, height), limit) = (TERMINAL_MAP, figures::largest(&fields[0].1.values));
    let colour = |strf: &Strf, row: usize, column: usize| {
        let (rows, columns) = strf.values.dim();
        let value = strf.values[(
            (height - 1 - row) * rows / height,
            column * columns / (2 * width),
        )];
        Palette::Diverging(limit)
            .colour(&DARK, (0.5 + value / limit / 2.0).clamp(0.0, 1.0))
            .map(|level| level.to_string())
            .join(";")
    };
    let mut text: String = fields
        .iter()
        .map(|(title, _)| format!("{title:<width$}  "))
        .collect();
    for row in (0..height).step_by(2) {
        text += "\n";
        for (_, strf) in fields {
            text.extend((0..width).map(|column| {
                format!(
                    "\x1b[38;2;{};48;2;{}m▀",
                    colour(strf, row, column),
                    colour(strf, row + 1, column)
                )
            }));
            text += "\x1b[0m  ";
        }
    }
    text + "\nLag runs to the right, frequency upward.\n"
}
