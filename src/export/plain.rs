//! trials.csv, spikes.csv and a protocol.toml that lists every stimulus: what `import` takes.

use super::Contents;
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::base::math::round_to;
use crate::config::protocol::Protocol;
use crate::report::tables::Csv;
use crate::stimulus::{Depth, Ripple, Sound, Stimulus};
use std::path::Path;
use toml::{Table, Value};

pub fn write(protocol: &Protocol, contents: &Contents, folder: &Path) -> Result<()> {
    let mut trials = Csv::new("stimulus,onset_s");
    contents.trials.iter().for_each(|trial| {
        trials.row(
            &[&exported_name(&protocol.stimuli[trial.stimulus])],
            &[round_to(trial.onset_s, 9)],
        )
    });
    trials.save(&folder.join("trials.csv"))?;
    let mut spikes = Csv::new("unit,time_s");
    contents.spikes.iter().for_each(|spike| {
        spikes.row(
            &[&contents.ledger.units[spike.unit as usize].name],
            &[round_to(spike.time.0, 9)],
        )
    });
    spikes.save(&folder.join("spikes.csv"))?;
    for stimulus in &protocol.stimuli {
        if let Sound::File { clip, .. } = &stimulus.sound {
            let path = folder.join(sound_file(stimulus));
            files::write(&path, clip.to_wav().writing(&path)?)?;
        }
    }
    files::write(
        &folder.join("protocol.toml"),
        spell_out(protocol).to_string(),
    )
}

/// A sound file's stimulus takes its name from the file.
fn exported_name(stimulus: &Stimulus) -> String {
    if matches!(stimulus.sound, Sound::File { .. }) {
        files::safe_name(&stimulus.name)
    } else {
        stimulus.name.clone()
    }
}

fn sound_file(stimulus: &Stimulus) -> String {
    format!("sounds/{}.wav", exported_name(stimulus))
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

/// A protocol file that resolves to this protocol again, with no families of ripples.
pub fn spell_out(protocol: &Protocol) -> Table {
    let carrier = &protocol.carrier;
    let spacing = carrier
        .spacing_hz
        .map_or(("tones", (carrier.tones as i64).into()), |hz| {
            ("spacing_hz", hz.into())
        });
    let mut file = table([
        ("seed", (protocol.seed as i64).into()),
        ("repetitions", (protocol.repetitions as i64).into()),
        ("level_db_spl", protocol.level_db_spl.0.into()),
        ("duration_s", protocol.stimuli[0].duration_s.into()),
        ("gap_s", protocol.gap_s.into()),
        ("ramp_ms", (protocol.ramp_s * 1e3).into()),
        ("lead_in_ms", (protocol.lead_in_s() * 1e3).into()),
        (
            "envelope_lead_ms",
            ((protocol.lead_in_s() - protocol.envelope_onset_s) * 1e3).into(),
        ),
        (
            "carrier",
            table([
                ("base_hz", carrier.base_hz.into()),
                ("octaves", carrier.octaves.into()),
                spacing,
            ])
            .into(),
        ),
        (
            "analysis",
            Table::try_from(&protocol.analysis)
                .unwrap_or_default()
                .into(),
        ),
    ]);
    for (family, entry) in protocol
        .stimuli
        .iter()
        .map(|stimulus| entry(protocol, stimulus))
    {
        if let Value::Array(entries) = file.entry(family).or_insert(Value::Array(Vec::new())) {
            entries.push(entry.into());
        }
    }
    file
}

fn entry(protocol: &Protocol, stimulus: &Stimulus) -> (&'static str, Table) {
    let (level, duration) = (
        ("level_db_spl", stimulus.level_db_spl.0.into()),
        ("duration_s", stimulus.duration_s.into()),
    );
    let name = ("name", stimulus.name.as_str().into());
    match &stimulus.sound {
        Sound::Ripples(sum) => {
            let column = |of: fn(&Ripple) -> f64| {
                Value::from(sum.ripples.iter().map(of).collect::<Vec<_>>())
            };
            let depth = match sum.depth {
                Depth::Linear(depth) => ("depth", depth.into()),
                Depth::Decibels(db) => ("depth_db", db.into()),
            };
            let entries = [
                name,
                level,
                depth,
                (
                    "duration_s",
                    round_to(stimulus.duration_s - protocol.lead_in_s(), 9).into(),
                ),
                ("held_out", sum.held_out.into()),
                ("velocity_hz", column(|ripple| ripple.velocity_hz)),
                (
                    "density_cyc_per_oct",
                    column(|ripple| ripple.density_cyc_per_oct),
                ),
                ("phase_deg", column(|ripple| ripple.phase_deg)),
                ("amplitude", column(|ripple| ripple.amplitude)),
            ];
            ("stimulus", table(entries))
        }
        &Sound::Tone { frequency_hz: hz } => (
            "tones",
            table([
                level,
                duration,
                ("low_hz", hz.into()),
                ("high_hz", hz.into()),
                ("per_octave", 1.into()),
            ]),
        ),
        &Sound::Noise {
            low_hz, high_hz, ..
        } => (
            "noise",
            table([
                name,
                level,
                duration,
                ("low_hz", low_hz.into()),
                ("high_hz", high_hz.into()),
            ]),
        ),
        Sound::File { .. } => (
            "wav",
            table([level, ("files", sound_file(stimulus).into())]),
        ),
    }
}
