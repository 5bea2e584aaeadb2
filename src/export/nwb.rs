//! An NWB 2 file: units with all their spikes, the trials used, and the STRFs.

use super::Contents;
use super::details::{Details, iso_time};
use super::hdmf::{Table, Written, text, type_attributes, typed_group};
use crate::analysis::measures::Group;
use crate::analysis::unit::Strf;
use crate::base::error::{OnFile, Result};
use crate::session::Manifest;
use crate::session::findings::{Findings, UnitReport};
use crate::stimulus::{Ripple, Sound, Stimulus};
use rust_hdf5::{H5File, H5Group};
use std::path::Path;

/// A unit's regularized STRF, and its plain one.
type Fields = (Option<Strf>, Strf);

const MEASURES: [&str; 5] = ["best_frequency_hz", "latency_ms", "snr", "delta", "epsilon"];

pub fn write(
    manifest: &Manifest,
    contents: &Contents,
    details: &Details,
    path: &Path,
) -> Result<()> {
    if manifest.setup.is_none() && details.session_start.is_none() {
        say!(
            "warning: NWB needs a start time, so that of the import is used and marked as such; give the real one with --session-start"
        );
    }
    crate::base::files::create_folder(path.parent().unwrap_or(Path::new("")))?;
    let partial = path.with_added_extension("partial");
    let attempt = || -> Written {
        let file = H5File::create(&partial)?;
        write_general(&file, manifest, contents, details)?;
        write_trials(&file.root_group(), manifest, contents)?;
        write_units(&file.root_group(), manifest, contents)?;
        file.close()?;
        Ok(std::fs::rename(&partial, path)?)
    };
    attempt()
        .inspect_err(|_| drop(std::fs::remove_file(&partial)))
        .writing(path)
}

fn write_general(
    file: &H5File,
    manifest: &Manifest,
    contents: &Contents,
    details: &Details,
) -> Written {
    let root = file.root_group();
    type_attributes("core", "NWBFile")?
        .iter()
        .try_for_each(|(key, value)| file.set_attr_string(key, value))?;
    file.set_attr_string("nwb_version", "2.7.0")?;
    let start = iso_time(details.session_start.as_ref().unwrap_or(&manifest.created))?;
    for name in ["session_start_time", "timestamps_reference_time"] {
        text(&root, name, &start)?;
    }
    root.write_vlen_strings_ascii(
        "file_create_date",
        &[&iso_time(&jiff::Timestamp::now().to_string())?],
    )?;
    text(&root, "identifier", &manifest.id)?;
    let described = format!(
        "Responses to {} sounds, exported by {}.",
        manifest.protocol.stimuli.len(),
        crate::base::PROGRAM
    );
    text(
        &root,
        "session_description",
        details.session_description.as_ref().unwrap_or(&described),
    )?;
    for name in ["acquisition", "analysis"] {
        root.create_group(name)?;
    }
    let stimulus = root.create_group("stimulus")?;
    stimulus
        .create_group("presentation")
        .and(stimulus.create_group("templates"))?;

    let general = root.create_group("general")?;
    text(
        &general,
        "stimulus",
        &super::plain::spell_out(&manifest.protocol).to_string(),
    )?;
    let unknown_start = manifest.setup.is_none() && details.session_start.is_none();
    let caveat = unknown_start.then(|| {
        "session_start_time is when the data were imported; the recording's own is not known."
            .to_owned()
    });
    let notes = contents
        .ledger
        .notes
        .iter()
        .map(|note| format!("{:.1} s: {}", note.time.0, note.text.replace('\0', " ")));
    let notes: Vec<String> = caveat
        .into_iter()
        .chain(crate::session::findings::warnings(
            manifest,
            &contents.ledger,
        ))
        .chain(notes)
        .collect();
    let notes = (!notes.is_empty()).then(|| notes.join("\n"));
    let given = |group: &H5Group, entries: &[(&str, &Option<String>)]| {
        entries.iter().try_for_each(|(name, value)| {
            value
                .as_ref()
                .map_or(Ok(()), |value| text(group, name, value))
        })
    };
    let description = &details.experiment_description;
    given(
        &general,
        &[
            ("notes", &notes),
            ("lab", &details.lab),
            ("institution", &details.institution),
            ("experiment_description", description),
        ],
    )?;
    for (name, values) in [
        ("experimenter", &details.experimenter),
        ("keywords", &details.keyword),
    ]
    .into_iter()
    .filter(|entry| !entry.1.is_empty())
    {
        general.write_vlen_strings(name, &values.iter().map(String::as_str).collect::<Vec<_>>())?;
    }
    let subject = [
        ("subject_id", &details.subject_id),
        ("species", &details.species),
        ("sex", &details.sex),
        ("age", &details.age),
        ("description", &details.subject_description),
    ];
    if subject.iter().any(|entry| entry.1.is_some()) {
        given(
            &typed_group(&general, "subject", "core", "Subject")?,
            &subject,
        )?;
    }
    Ok(())
}

fn write_trials(root: &H5Group, manifest: &Manifest, contents: &Contents) -> Written {
    let (protocol, trials) = (&manifest.protocol, &contents.trials);
    if trials.is_empty() {
        return Ok(());
    }
    let stimuli = || trials.iter().map(|trial| &protocol.stimuli[trial.stimulus]);
    let group = typed_group(
        &root.create_group("intervals")?,
        "trials",
        "core",
        "TimeIntervals",
    )?;
    let description = "The trials used. A ripple envelope is 1 + a*B, or exp(a*B) if logarithmic, with B = sum of \
        amplitude*sin(2*pi*(velocity*t + density*octave) + phase). The whole protocol is in /general/stimulus.";
    let mut table = Table::new(
        group,
        description,
        trials.iter().map(|trial| trial.number as i64).collect(),
    )?;
    table.column(
        "start_time",
        "When the sound reached the ear, in seconds.",
        trials.iter().map(|trial| trial.onset_s),
    )?;
    table.column(
        "stop_time",
        "When the sound ended, in seconds.",
        trials
            .iter()
            .zip(stimuli())
            .map(|(trial, it)| trial.onset_s + it.duration_s),
    )?;
    table.texts(
        "stimulus",
        "The stimulus's name in the protocol.",
        stimuli().map(|it| it.name.as_str()),
    )?;
    let kind = |it: &Stimulus| match &it.sound {
        Sound::Ripples(sum) if sum.depth.is_logarithmic() => "logarithmic ripples",
        Sound::Ripples(_) => "linear ripples",
        Sound::Tone { .. } => "tone",
        Sound::Noise { .. } => "frozen noise",
        Sound::File { .. } => "sound file",
    };
    table.texts("kind", "The kind of sound.", stimuli().map(kind))?;
    table.column(
        "level_db_spl",
        "The level; for ripples, that of the flat carrier.",
        stimuli().map(|it| it.level_db_spl.0),
    )?;
    let tone_hz = |it: &Stimulus| {
        if let Sound::Tone { frequency_hz } = it.sound {
            frequency_hz
        } else {
            f64::NAN
        }
    };
    if stimuli().any(|it| tone_hz(it).is_finite()) {
        table.column(
            "tone_frequency_hz",
            "The frequency of a tone pip.",
            stimuli().map(tone_hz),
        )?;
    }
    if stimuli().any(|it| it.ripples().is_some_and(|sum| !sum.ripples.is_empty())) {
        let scale = |it: &Stimulus| it.ripples().map_or(f64::NAN, |sum| sum.scale);
        table.column("modulation_scale", "The factor a.", stimuli().map(scale))?;
        table.column(
            "envelope_zero_time",
            "When the envelope's t is 0, in seconds.",
            trials
                .iter()
                .map(|trial| trial.onset_s + protocol.envelope_onset_s),
        )?;
        let lists = |of: fn(&Ripple) -> f64| {
            stimuli()
                .map(|it| {
                    it.ripples()
                        .iter()
                        .flat_map(|sum| &sum.ripples)
                        .map(of)
                        .collect()
                })
                .collect::<Vec<_>>()
        };
        table.ragged(
            "velocity_hz",
            "Each ripple's velocity.",
            &lists(|ripple| ripple.velocity_hz),
        )?;
        table.ragged(
            "density_cyc_per_oct",
            "Each ripple's density; positive moves down.",
            &lists(|ripple| ripple.density_cyc_per_oct),
        )?;
        table.ragged(
            "phase_deg",
            "Each ripple's phase.",
            &lists(|ripple| ripple.phase_deg),
        )?;
        table.ragged(
            "amplitude",
            "Each ripple's relative amplitude.",
            &lists(|ripple| ripple.amplitude),
        )?;
    }
    table.finish()
}

fn write_units(root: &H5Group, manifest: &Manifest, contents: &Contents) -> Written {
    let (ledger, processing) = (&contents.ledger, root.create_group("processing")?);
    let order = ledger.unit_order();
    if order.is_empty() {
        return Ok(());
    }
    let summarize = |unit: UnitReport| {
        let measures = MEASURES.map(|key| unit.result.value(Group::Field, key));
        (
            measures,
            unit.result
                .strf
                .map(|plain| (unit.refinement.regularized.map(|(_, strf)| strf), plain)),
        )
    };
    let units = Findings {
        manifest,
        ledger,
        analysis: &contents.analysis,
    }
    .map_units(&order, summarize);
    let mut times = vec![Vec::new(); order.len()];
    contents
        .spikes
        .iter()
        .for_each(|spike| times[spike.unit as usize].push(spike.time.0));
    let (ids, names) = (
        || (0..order.len() as i64).collect(),
        || order.iter().map(|&id| ledger.units[id].name.as_str()),
    );

    let mut table = Table::new(
        typed_group(root, "units", "core", "Units")?,
        "Every unit, with all of its spikes.",
        ids(),
    )?;
    table.texts("unit_name", "The unit's name in ripplerig.", names())?;
    table.ragged(
        "spike_times",
        "In seconds, on the sound card's clock.",
        &order
            .iter()
            .map(|&id| std::mem::take(&mut times[id]))
            .collect::<Vec<_>>(),
    )?;
    for (index, key) in MEASURES.into_iter().enumerate() {
        table.column(
            key,
            "Of the plain STRF; NaN if the data cannot give it.",
            units.iter().map(|unit| unit.0[index]),
        )?;
    }
    table.finish()?;

    let fields: Vec<&Fields> = units.iter().filter_map(|unit| unit.1.as_ref()).collect();
    let Some((_, first)) = fields.first() else {
        return Ok(());
    };
    let module = typed_group(&processing, "ecephys", "core", "ProcessingModule")?;
    module.set_attr_string("description", "Spectro-temporal receptive fields.")?;
    let mut table = Table::new(
        typed_group(&module, "strfs", "hdmf-common", "DynamicTable")?,
        "One row for each row of /units.",
        ids(),
    )?;
    let (count, (rows, columns)) = (fields.len(), first.values.dim());
    let gather = |of: &dyn Fn(&Fields) -> Vec<f64>| {
        fields
            .iter()
            .flat_map(|field| of(field))
            .collect::<Vec<f64>>()
    };
    let flat = |strf: Option<&Strf>| {
        strf.map_or_else(
            || vec![0.0; rows * columns],
            |strf| strf.values.iter().copied().collect(),
        )
    };
    table.texts("unit_name", "The unit's name in ripplerig.", names())?;
    table.array(
        "frequency_hz",
        "The STRF's rows.",
        &[count, rows],
        &gather(&|field| field.1.frequencies_hz.clone()),
    )?;
    table.array(
        "lag_s",
        "The STRF's columns.",
        &[count, columns],
        &gather(&|field| field.1.lags_s.clone()),
    )?;
    let unit = "spikes/s per unit of modulation, second and octave, as [frequency, lag].";
    table.array(
        "strf",
        &format!("The plain estimate, in {unit}"),
        &[count, rows, columns],
        &gather(&|field| flat(Some(&field.1))),
    )?;
    let regularized = gather(&|field| flat(field.0.as_ref()));
    table.array(
        "strf_regularized",
        &format!("The regularized estimate, in {unit}"),
        &[count, rows, columns],
        &regularized,
    )?;
    table.finish()
}
