//! `predict`: each unit's response to one sound. What is scored was never fitted on: of a stimulus
//! that feeds the STRF, every other trial is set aside.

use super::svg::LIGHT;
use super::tables::{Csv, PREDICTION_COLUMNS, add_prediction};
use super::{UNITS_WITH_FIGURES, figures, write_figure};
use crate::analysis::estimate::design::Design;
use crate::analysis::prediction::spectrogram::Spectrogram;
use crate::analysis::prediction::{Predictor, rectified};
use crate::analysis::unit::Placement;
use crate::analysis::{Analysis, Trial};
use crate::base::error::{Result, bail};
use crate::base::files;
use crate::base::text::number;
use crate::base::units::DbSpl;
use crate::config::protocol::Protocol;
use crate::input::wav::Clip;
use crate::session::Session;
use crate::session::findings::Findings;
use crate::session::timeline::Outcome;
use crate::stimulus::{Sound, Stimulus};
use serde_json::json;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

pub struct Target {
    stimulus: Stimulus,
    /// Its index in the protocol, if the session has it.
    played_as: Option<usize>,
}

impl Target {
    pub fn of_stimulus(protocol: &Protocol, index: usize) -> Self {
        Self {
            stimulus: protocol.stimuli[index].clone(),
            played_as: Some(index),
        }
    }

    /// A file that the session played is known by its samples. Of several levels, the loudest is taken.
    pub fn of_file(
        protocol: &Protocol,
        path: &Path,
        clip: Arc<Clip>,
        level: Option<DbSpl>,
    ) -> Self {
        let checksum = clip.checksum();
        let is_it = |it: &Stimulus| {
            matches!(it.sound, Sound::File { checksum: played, .. } if played == checksum)
                && level.is_none_or(|level| level == it.level_db_spl)
        };
        let played_as = protocol.stimuli.iter().rposition(is_it);
        let played = played_as.map(|index| &protocol.stimuli[index]);
        let stimulus = Stimulus {
            name: played.map_or_else(
                || {
                    path.file_stem()
                        .unwrap_or_default()
                        .to_string_lossy()
                        .into_owned()
                },
                |it| it.name.clone(),
            ),
            level_db_spl: played
                .map(|it| it.level_db_spl)
                .or(level)
                .unwrap_or(protocol.level_db_spl),
            duration_s: clip.duration_s(),
            sound: Sound::File { checksum, clip },
        };
        Self {
            stimulus,
            played_as,
        }
    }
}

pub fn write(
    session: &Session,
    target: &Target,
    range: &RangeInclusive<usize>,
    names: &[String],
    folder: &Path,
) -> Result<()> {
    let (design, stimulus) = (
        Design::new(Arc::new(session.manifest.protocol.clone()))?,
        &target.stimulus,
    );
    let (mut analysis, mut timeline) = (Analysis::new(design.clone()), session.timeline());
    let (mut set_aside, mut seen): (Vec<Trial>, usize) = (Vec::new(), 0);
    session.replay(&mut timeline, |outcome| match outcome {
        Outcome::Used(trial) if !range.contains(&trial.number) => {}
        Outcome::Used(trial) => {
            let is_target = Some(trial.stimulus) == target.played_as;
            seen += usize::from(is_target);
            let is_fitted =
                design.roles[trial.stimulus].probe().is_some() && seen.is_multiple_of(2);
            if is_target && !is_fitted {
                set_aside.push(trial)
            } else {
                analysis.accumulate(trial)
            }
        }
        Outcome::Late { trial, spike } => {
            match set_aside.iter_mut().find(|aside| aside.number == trial) {
                Some(aside) => aside.spikes.push(spike),
                None => analysis.add_late(trial, spike),
            }
        }
        Outcome::Excluded { .. } => {}
    })?;
    if design
        .ripple_strata()
        .all(|(_, stratum, _)| analysis.trials_by_stimulus()[stratum.stimulus] == 0)
    {
        bail!("the session has no ripple trials, and so no STRF to predict from"; "give a session of ripples or TORCs");
    }
    let Some(sound) = Spectrogram::of_stimulus(&design, stimulus) else {
        bail!("the session has lost its copy of `{}`", stimulus.name; "give the WAV file itself");
    };
    let findings = Findings {
        manifest: &session.manifest,
        ledger: &timeline.ledger,
        analysis: &analysis,
    };
    let (mut table, mut units) = (Csv::new(PREDICTION_COLUMNS), Vec::new());
    for id in findings.unit_ids(names)? {
        let (name, averages) = (&timeline.ledger.units[id].name, analysis.averages(id));
        let spikes = set_aside
            .iter()
            .flat_map(|trial| &trial.spikes)
            .filter(|spike| spike.unit as usize == id);
        let summed = design.response_row(
            stimulus.duration_s,
            &spikes.map(|spike| spike.time_s).collect::<Vec<_>>(),
        );
        let measured_hz = summed
            .iter()
            .filter(|_| !set_aside.is_empty())
            .map(|sum| sum / set_aside.len() as f64)
            .collect();
        let predictor = Predictor::new(
            &design,
            &sound,
            Some(stimulus),
            Placement::new(&design, &averages).first_octave,
            averages.rate_hz(&design),
        );
        let it = predictor.predict(
            &design,
            &stimulus.name,
            &averages.field(&design),
            measured_hz,
            set_aside.len(),
        );
        add_prediction(&mut table, name, &it);
        if units.len() < UNITS_WITH_FIGURES {
            write_figure(
                folder,
                &format!("unit-{}-prediction", files::safe_name(name)),
                &figures::responses(&LIGHT, &[&it]),
            )?;
            if it.trials > 0 {
                say!(
                    "unit {name}: r = {}, rectified {}, on {} trials that were not fitted",
                    number(it.r),
                    number(it.r_rectified),
                    it.trials
                );
            }
        }
        let measured = (it.trials > 0).then_some(&it.measured_hz);
        units.push(json!({"unit": name, "r": it.r, "r_rectified": it.r_rectified, "predicted_hz": it.plain_hz, "rectified_hz": rectified(&it.plain_hz), "measured_hz": measured}));
    }
    table.save(&folder.join("prediction.csv"))?;
    let trials = json!({"fitted": analysis.trials(), "scored": set_aside.len()});
    let about = json!({"format": 1, "stimulus": stimulus.name, "level_db_spl": stimulus.level_db_spl, "bin_s": design.response_bin_s(), "trials": trials, "units": units});
    files::write_json(&folder.join("prediction.json"), &about)?;
    let unscored = if set_aside.is_empty() {
        "; the session did not play this sound, so nothing is scored"
    } else {
        ""
    };
    say!(
        "wrote {} for {} dB SPL{unscored}",
        folder.join("prediction.json").display(),
        stimulus.level_db_spl.0
    );
    Ok(())
}
