//! trials.csv, spikes.csv and a protocol.toml that lists every stimulus: what `import` takes.

use super::{Contents, RIPPLE_PARAMETERS};
use crate::base::error::{OnFile, Result};
use crate::base::files::{self, Replaces, ResultFolder, ResultKind};
use crate::base::math::round_to;
use crate::base::progress::Progress;
use crate::config::protocol::Protocol;
use crate::config::protocol_file;
use crate::input::wav;
use crate::report::cells::Csv;
use crate::session::ledger::TaskEvent;
use crate::stimulus::{Carrier, Depth, RippleSum, Sound, Stimulus};
use std::path::Path;
use toml::{Table, Value};

/// Times are rounded to the nanosecond.
const TIME_DECIMALS: i32 = 9;
/// Of the progress shown.
const SPIKES_PER_STEP: usize = 10_000;

const PROTOCOL: &str = "protocol.toml";
const TRIALS: (&str, &str) = ("trials.csv", "stimulus,onset_s");
const SPIKES: (&str, &str) = ("spikes.csv", "unit,time_s");
const TASK_EVENTS: (&str, &str) = ("task-events.csv", "kind,source,label,time_s");

static EXPORT: ResultKind = ResultKind {
    name: "export",
    leading: &[PROTOCOL],
    unlisted: unlisted_export,
};

/// A lab's own tables may have our columns, so they count as ours only beside a protocol that is
/// laid out exactly as we do it.
fn unlisted_export(folder: &Path, is_listed: bool) -> Vec<String> {
    let text = std::fs::read_to_string(folder.join(PROTOCOL)).unwrap_or_default();
    let rest = text.split_once('\n').map_or("", |(_, rest)| rest);
    let table: Table = rest.parse().unwrap_or_default();
    if is_listed || !table.contains_key("envelope_lead_ms") || table.to_string() != rest {
        return Vec::new();
    }
    let mut own = vec![PROTOCOL.to_owned()];
    for (file, columns) in [TRIALS, SPIKES, TASK_EVENTS] {
        if files::head_as_text(&folder.join(file)).lines().next() == Some(columns) {
            own.push(file.to_owned());
        }
    }
    let is_own_sound = |file: &String| {
        let name = file.strip_prefix("sounds/");
        name.is_some_and(|name| !name.contains(['/', '\\'])) && wav::is_ours(&folder.join(file))
    };
    own.extend(
        protocol_file::sound_patterns(rest)
            .into_iter()
            .filter(is_own_sound),
    );
    own
}

pub fn write(protocol: &Protocol, contents: &Contents, target: &Path) -> Result<()> {
    let result = ResultFolder::open(target, &EXPORT)?;
    let folder = result.staging();
    let has_lengths = contents.trials.iter().any(|trial| trial.cut_at_s.is_some());
    let more_columns = if has_lengths { ",duration_s" } else { "" };
    let mut trials = Csv::new(&format!("{}{more_columns}", TRIALS.1));
    for trial in &contents.trials {
        let name = &protocol.stimuli[trial.stimulus].name;
        let times_s =
            [trial.onset.0, trial.duration_s(protocol)].map(|it| round_to(it, TIME_DECIMALS));
        trials.row(&[name], &times_s[..1 + usize::from(has_lengths)]);
    }
    trials.save(&folder.join(TRIALS.0))?;
    let mut spikes = Csv::new(SPIKES.1);
    let progress = Progress::new("writing the spikes", contents.spikes.len() as u64);
    for step in contents.spikes.chunks(SPIKES_PER_STEP) {
        for spike in step {
            let name = &contents.ledger.units[spike.unit as usize].name;
            spikes.row(&[name], &[round_to(spike.time.0, TIME_DECIMALS)]);
        }
        progress.advance(step.len() as u64);
    }
    drop(progress);
    spikes.save(&folder.join(SPIKES.0))?;
    write_task_events(&contents.ledger.task_events, folder)?;
    for stimulus in &protocol.stimuli {
        if let Sound::File { clip, .. } = &stimulus.sound {
            let path = folder.join(sound_file(stimulus));
            if clip.samples.is_empty() {
                say!(
                    "warning: the session lacks {}; put it there to import",
                    target.join(sound_file(stimulus)).display()
                );
                continue;
            }
            files::write(&path, clip.to_wav().writing(&path)?, Replaces::Nothing)?;
        }
    }
    // A TOML table holds only signed numbers, and a seed may be larger.
    let mut rest = spell_out(protocol);
    rest.remove("seed");
    let text = format!("seed = {}\n{rest}", protocol.seed);
    files::write(&folder.join(PROTOCOL), text, Replaces::Nothing)?;
    result.finish()
}

fn write_task_events(events: &[TaskEvent], folder: &Path) -> Result<()> {
    if events.is_empty() {
        return Ok(());
    }
    let mut table = Csv::new(TASK_EVENTS.1);
    for event in events {
        let texts = [event.kind.name(), event.source.name(), &event.label];
        table.row(&texts, &[round_to(event.time.0, TIME_DECIMALS)]);
    }
    table.save(&folder.join(TASK_EVENTS.0))
}

fn sound_file(stimulus: &Stimulus) -> String {
    format!("sounds/{}.wav", files::safe_name(&stimulus.name))
}

fn set(table: &mut Table, key: &str, value: impl Into<Value>) {
    table.insert(key.to_owned(), value.into());
}

/// A protocol file that resolves to this protocol again, with no families of ripples.
pub fn spell_out(protocol: &Protocol) -> Table {
    let envelope_lead_s = protocol.lead_in_s() - protocol.envelope_onset_s;
    let analysis = Table::try_from(&protocol.analysis).unwrap_or_default();
    let mut file = Table::new();
    set(&mut file, "seed", protocol.seed as i64);
    set(&mut file, "repetitions", protocol.repetitions as i64);
    set(&mut file, "level_db_spl", protocol.level_db_spl.0);
    set(&mut file, "duration_s", protocol.stimuli[0].duration_s);
    set(&mut file, "gap_s", protocol.gap_s);
    set(&mut file, "ramp_ms", protocol.ramp_s * 1e3);
    set(&mut file, "lead_in_ms", protocol.lead_in_s() * 1e3);
    set(&mut file, "envelope_lead_ms", envelope_lead_s * 1e3);
    if protocol.continuous {
        set(&mut file, "continuous", true);
    }
    if protocol.wait_for_trigger {
        set(&mut file, "wait_for_trigger", true);
    }
    set(&mut file, "carrier", carrier_table(&protocol.carrier));
    set(&mut file, "analysis", analysis);
    for stimulus in &protocol.stimuli {
        let family = file.entry(family_key(&stimulus.sound));
        if let Value::Array(tables) = family.or_insert(Value::Array(Vec::new())) {
            tables.push(stimulus_table(protocol, stimulus).into());
        }
    }
    file
}

fn carrier_table(carrier: &Carrier) -> Table {
    let mut table = Table::new();
    set(&mut table, "base_hz", carrier.base_hz);
    set(&mut table, "octaves", carrier.octaves);
    match carrier.spacing_hz {
        Some(spacing_hz) => set(&mut table, "spacing_hz", spacing_hz),
        None => set(&mut table, "tones", carrier.tones as i64),
    }
    table
}

fn family_key(sound: &Sound) -> &'static str {
    match sound {
        Sound::Ripples(_) => "stimulus",
        Sound::Tone { .. } => "tones",
        Sound::Noise { .. } => "noise",
        Sound::File { .. } => "wav",
        Sound::Dynamic(_) => "dmr",
    }
}

fn stimulus_table(protocol: &Protocol, stimulus: &Stimulus) -> Table {
    let mut table = Table::new();
    set(&mut table, "name", stimulus.name.as_str());
    set(&mut table, "level_db_spl", stimulus.level_db_spl.0);
    if let Some(binaural) = stimulus.binaural {
        table.extend(Table::try_from(binaural).unwrap_or_default());
    }
    if stimulus.fit {
        set(&mut table, "fit", true);
    }
    match stimulus.sound {
        Sound::Ripples(ref sum) => {
            set_ripples(&mut table, sum, stimulus.duration_s - protocol.lead_in_s());
        }
        Sound::Tone { frequency_hz } => {
            set(&mut table, "duration_s", stimulus.duration_s);
            set(&mut table, "low_hz", frequency_hz);
            set(&mut table, "high_hz", frequency_hz);
            set(&mut table, "per_octave", 1);
        }
        Sound::Dynamic(ripple) => {
            set(
                &mut table,
                "duration_s",
                stimulus.duration_s - protocol.lead_in_s(),
            );
            set(&mut table, "start_s", ripple.start_s);
            set(&mut table, "max_velocity_hz", ripple.max_velocity_hz);
            set(
                &mut table,
                "max_density_cyc_per_oct",
                ripple.max_density_cyc_per_oct,
            );
            set_depth(&mut table, ripple.depth);
        }
        Sound::Noise {
            low_hz,
            high_hz,
            token,
        } => {
            set(&mut table, "token", token as i64);
            set(&mut table, "duration_s", stimulus.duration_s);
            set(&mut table, "low_hz", low_hz);
            set(&mut table, "high_hz", high_hz);
        }
        Sound::File { .. } => set(&mut table, "files", sound_file(stimulus)),
    }
    table
}

fn set_ripples(table: &mut Table, sum: &RippleSum, modulated_s: f64) {
    set_depth(table, sum.depth);
    set(table, "duration_s", round_to(modulated_s, TIME_DECIMALS));
    set(table, "held_out", sum.held_out);
    for parameter in RIPPLE_PARAMETERS {
        set(table, parameter.key, parameter.values(&sum.ripples));
    }
}

fn set_depth(table: &mut Table, depth: Depth) {
    match depth {
        Depth::Linear(depth) => set(table, "depth", depth),
        Depth::Decibels(depth_db) => set(table, "depth_db", depth_db),
    }
}
