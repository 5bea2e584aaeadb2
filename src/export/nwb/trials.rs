//! `/intervals`: when each used trial was heard and what its sound was, the excluded trials, and
//! the task's triggers, aborts and markers.

use super::stimuli;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::export::hdmf::{Table, Written, typed_group};
use crate::export::{Contents, UsedTrial};
use crate::session::ledger::{Exclusion, TaskEvent};
use crate::stimulus::Stimulus;
use rust_hdf5::H5Group;

const INSTANT_S: f64 = 1e-6;
const DESCRIPTION: &str = "The trials used. A ripple envelope is 1 + a*B, or exp(a*B) if \
    logarithmic, with B = sum of amplitude*sin(2*pi*(velocity*t + density*octave) + phase). \
    The sounds are in /stimulus, and the whole protocol in /general/stimulus.";

pub fn write(root: &H5Group, protocol: &Protocol, contents: &Contents) -> Written {
    let intervals = root.create_group("intervals")?;
    if !contents.trials.is_empty() {
        write_used(&intervals, protocol, &contents.trials)?;
    }
    if !contents.ledger.exclusions.is_empty() {
        write_excluded(&intervals, protocol, &contents.ledger.exclusions)?;
    }
    if !contents.ledger.task_events.is_empty() {
        write_task_events(&intervals, &contents.ledger.task_events)?;
    }
    Ok(())
}

fn write_task_events(intervals: &H5Group, events: &[TaskEvent]) -> Written {
    let group = typed_group(intervals, "task_events", "core", "TimeIntervals")?;
    let description = "The task's triggers, aborts and markers. Each is an instant.";
    let mut table = Table::new(group, description, (0..events.len() as i64).collect())?;
    let times_s = events.iter().map(|event| event.time.0);
    table.column("start_time", "When it came, in seconds.", times_s.clone())?;
    table.column(
        "stop_time",
        "A microsecond later, since an interval must have a length.",
        times_s.map(|time_s| time_s + INSTANT_S),
    )?;
    let kinds = events.iter().map(|event| event.kind.name());
    table.texts("kind", "trigger, abort or marker.", kinds)?;
    table.texts(
        "source",
        "timestamper (timed as a spike is), or controller or api (timed by their arrival).",
        events.iter().map(|event| event.source.name()),
    )?;
    let labels = events.iter().map(|event| event.label.as_str());
    table.texts("label", "A marker's label.", labels)?;
    table.finish()
}

fn write_used(intervals: &H5Group, protocol: &Protocol, trials: &[UsedTrial]) -> Written {
    let group = typed_group(intervals, "trials", "core", "TimeIntervals")?;
    let ids = trials.iter().map(|trial| trial.number as i64).collect();
    let mut table = Table::new(group, DESCRIPTION, ids)?;
    let sounds: Vec<&Stimulus> = trials
        .iter()
        .map(|trial| &protocol.stimuli[trial.stimulus])
        .collect();
    let onsets: Vec<SessionSeconds> = trials.iter().map(|trial| trial.onset).collect();
    write_times(
        &mut table,
        &onsets,
        trials.iter().map(|trial| trial.duration_s(protocol)),
    )?;
    stimuli::write_sound_columns(&mut table, &sounds)?;
    if sounds.iter().any(|sound| sound.depth().is_some()) {
        table.column(
            "envelope_zero_time",
            "When the envelope's t is 0, in seconds.",
            onsets.iter().map(|it| it.0 + protocol.envelope_onset_s),
        )?;
    }
    table.finish()
}

fn write_excluded(intervals: &H5Group, protocol: &Protocol, excluded: &[Exclusion]) -> Written {
    let group = typed_group(intervals, "invalid_times", "core", "TimeIntervals")?;
    let ids = excluded.iter().map(|it| it.trial as i64).collect();
    let description = "The trials that were played and excluded.";
    let mut table = Table::new(group, description, ids)?;
    let mut sounds = Vec::new();
    for exclusion in excluded {
        sounds.push(&protocol.stimuli[protocol.stimulus_named(&exclusion.stimulus)?]);
    }
    let onsets: Vec<SessionSeconds> = excluded.iter().map(|it| it.onset).collect();
    write_times(
        &mut table,
        &onsets,
        sounds.iter().map(|sound| sound.duration_s),
    )?;
    let names = excluded.iter().map(|it| it.stimulus.as_str());
    table.texts("stimulus", "The stimulus's name in the protocol.", names)?;
    let reasons = excluded.iter().map(|it| it.reason.as_str());
    table.texts("reason", "Why the trial is excluded.", reasons)?;
    table.finish()
}

fn write_times(
    table: &mut Table,
    onsets: &[SessionSeconds],
    durations_s: impl Iterator<Item = f64>,
) -> Written {
    table.column(
        "start_time",
        "When the sound reached the ear, in seconds.",
        onsets.iter().map(|onset| onset.0),
    )?;
    let trials = onsets.iter().zip(durations_s);
    table.column(
        "stop_time",
        "When the sound ended, in seconds.",
        trials.map(|(onset, duration_s)| onset.0 + duration_s),
    )
}
