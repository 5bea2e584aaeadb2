//! `/intervals/trials`: when each used trial was heard, and what its sound was.

use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::export::hdmf::{Table, Written, typed_group};
use crate::export::{RIPPLE_PARAMETERS, UsedTrial};
use crate::stimulus::{Ripple, Sound, Stimulus};
use rust_hdf5::H5Group;

const DESCRIPTION: &str = "The trials used. A ripple envelope is 1 + a*B, or exp(a*B) if \
    logarithmic, with B = sum of amplitude*sin(2*pi*(velocity*t + density*octave) + phase). \
    The whole protocol is in /general/stimulus.";

struct Row<'a> {
    onset: SessionSeconds,
    stimulus: &'a Stimulus,
}

pub fn write(root: &H5Group, protocol: &Protocol, trials: &[UsedTrial]) -> Written {
    if trials.is_empty() {
        return Ok(());
    }
    let mut rows = Vec::new();
    for trial in trials {
        rows.push(Row {
            onset: trial.onset,
            stimulus: &protocol.stimuli[trial.stimulus],
        });
    }
    let intervals = root.create_group("intervals")?;
    let group = typed_group(&intervals, "trials", "core", "TimeIntervals")?;
    let ids = trials.iter().map(|trial| trial.number as i64).collect();
    let mut table = Table::new(group, DESCRIPTION, ids)?;
    write_common_columns(&mut table, &rows)?;
    if rows.iter().any(|row| row.tone_hz().is_finite()) {
        table.column(
            "tone_frequency_hz",
            "The frequency of a tone pip.",
            rows.iter().map(Row::tone_hz),
        )?;
    }
    if rows.iter().any(|row| !row.ripples().is_empty()) {
        write_ripple_columns(&mut table, &rows, protocol)?;
    }
    table.finish()
}

fn write_common_columns(table: &mut Table, rows: &[Row]) -> Written {
    table.column(
        "start_time",
        "When the sound reached the ear, in seconds.",
        rows.iter().map(|row| row.onset.0),
    )?;
    table.column(
        "stop_time",
        "When the sound ended, in seconds.",
        rows.iter().map(|row| row.onset.0 + row.stimulus.duration_s),
    )?;
    table.texts(
        "stimulus",
        "The stimulus's name in the protocol.",
        rows.iter().map(|row| row.stimulus.name.as_str()),
    )?;
    table.texts("kind", "The kind of sound.", rows.iter().map(Row::kind))?;
    table.column(
        "level_db_spl",
        "The level; for ripples, that of the flat carrier.",
        rows.iter().map(|row| row.stimulus.level_db_spl.0),
    )
}

fn write_ripple_columns(table: &mut Table, rows: &[Row], protocol: &Protocol) -> Written {
    table.column(
        "modulation_scale",
        "The factor a.",
        rows.iter().map(Row::modulation_scale),
    )?;
    table.column(
        "envelope_zero_time",
        "When the envelope's t is 0, in seconds.",
        rows.iter()
            .map(|row| row.onset.0 + protocol.envelope_onset_s),
    )?;
    for parameter in RIPPLE_PARAMETERS {
        let lists: Vec<Vec<f64>> = rows
            .iter()
            .map(|row| parameter.values(row.ripples()))
            .collect();
        table.ragged(parameter.key, parameter.description, &lists)?;
    }
    Ok(())
}

impl Row<'_> {
    fn kind(&self) -> &'static str {
        match &self.stimulus.sound {
            Sound::Ripples(sum) if sum.depth.is_logarithmic() => "logarithmic ripples",
            Sound::Ripples(_) => "linear ripples",
            Sound::Tone { .. } => "tone",
            Sound::Noise { .. } => "frozen noise",
            Sound::File { .. } => "sound file",
        }
    }

    fn tone_hz(&self) -> f64 {
        match self.stimulus.sound {
            Sound::Tone { frequency_hz } => frequency_hz,
            _ => f64::NAN,
        }
    }

    fn modulation_scale(&self) -> f64 {
        self.stimulus.ripples().map_or(f64::NAN, |sum| sum.scale)
    }

    fn ripples(&self) -> &[Ripple] {
        match self.stimulus.ripples() {
            Some(sum) => &sum.ripples,
            None => &[],
        }
    }
}
