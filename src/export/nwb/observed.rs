//! The stretches in which spikes were being recorded.
//!
//! These are the runs, less each silence of all units that holds a whole excluded trial: the line
//! was dead there, or the sorter never saw it. They hold every spike and every used trial.

use crate::base::units::SessionSeconds;
use crate::clock::ClockKind;
use crate::export::Contents;
use crate::session::Manifest;
use std::ops::Range;

type Stretch = Range<SessionSeconds>;

const NEARBY_S: f64 = 0.5;

/// In rising order. There must be a spike.
pub fn intervals(manifest: &Manifest, contents: &Contents) -> Vec<Stretch> {
    let known = known_stretches(manifest, contents);
    if manifest.timing.kind == ClockKind::Imported {
        let whole = known[0].start..known[known.len() - 1].end;
        return vec![whole];
    }
    let mut observed = contents.runs.clone();
    for silence in unobserved(manifest, contents, &known) {
        observed = without(observed, &silence);
    }
    for stretch in known {
        take_in(&mut observed, stretch);
    }
    joined(observed)
}

/// Widens the nearest interval. A spike may lie just outside its run, or alone between two
/// silences.
fn take_in(observed: &mut Vec<Stretch>, stretch: Stretch) {
    let next = observed.partition_point(|it| it.end < stretch.start - NEARBY_S);
    match observed.get_mut(next) {
        Some(near) if near.start <= stretch.end + NEARBY_S => {
            *near = near.start.min(stretch.start)..near.end.max(stretch.end);
        }
        _ => observed.insert(next, stretch),
    }
}

/// The used trials, and the instant of each spike.
fn known_stretches(manifest: &Manifest, contents: &Contents) -> Vec<Stretch> {
    let spikes = contents.spikes.iter();
    let mut known: Vec<Stretch> = spikes.map(|spike| spike.time..spike.time).collect();
    for trial in &contents.trials {
        let duration_s = trial.duration_s(&manifest.protocol);
        known.push(trial.onset..trial.onset + duration_s);
    }
    joined(known)
}

fn unobserved(manifest: &Manifest, contents: &Contents, known: &[Stretch]) -> Vec<Stretch> {
    let protocol = &manifest.protocol;
    let mut silences = Vec::new();
    for trial in &contents.ledger.exclusions {
        let Ok(stimulus) = protocol.stimulus_named(&trial.stimulus) else {
            continue;
        };
        let next = known.partition_point(|stretch| stretch.end <= trial.onset);
        let before = known[..next].last();
        let start = before.map_or(SessionSeconds::EARLIEST, |it| it.end);
        let end = known
            .get(next)
            .map_or(SessionSeconds::LATEST, |it| it.start);
        if end >= trial.onset + protocol.stimuli[stimulus].duration_s {
            silences.push(start..end);
        }
    }
    silences.dedup();
    silences
}

fn without(stretches: Vec<Stretch>, cut: &Stretch) -> Vec<Stretch> {
    let mut parts = Vec::new();
    for stretch in stretches {
        parts.push(stretch.start..stretch.end.min(cut.start));
        parts.push(stretch.start.max(cut.end)..stretch.end);
    }
    parts.retain(|part| part.start < part.end);
    parts
}

fn joined(mut stretches: Vec<Stretch>) -> Vec<Stretch> {
    stretches.sort_by(|a, b| a.start.total_cmp(&b.start));
    stretches.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    stretches
}
