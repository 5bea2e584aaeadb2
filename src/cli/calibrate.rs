//! `calibrate`.

use crate::base::error::{Locate, OnFile, Result, bail};
use crate::base::text::number;
use crate::calibrate::procedure::{self, Procedure};
use crate::calibrate::speaker::SpeakerUnderTest;
use crate::config::profile::Profile;
use crate::config::rig::RigSettings;
use crate::config::starter::rig_edit;
use crate::equalizer::calibration::Calibration;
use crate::equalizer::calibration_file::{EARLIER_CALIBRATION, Plot, plot_path};
use crate::equalizer::chain::describe_notches;
use crate::equalizer::tables::ToneError;
use crate::report::earlier::EARLIER_FIGURE;
use crate::report::{self, calibration_figure};
use clap::Args;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct Calibrate {
    /// A calibration profile: the microphone, and what to measure
    pub profile: PathBuf,
    /// The rig file, whose [audio] table names the output to measure
    #[arg(long)]
    pub rig: PathBuf,
    /// The calibration to write; an earlier one is kept beside it. With --verify, the one to
    /// check [default: the rig's]
    #[arg(long, value_name = "FILE", required_unless_present = "verify")]
    pub out: Option<PathBuf>,
    /// Check an existing calibration with the carrier, and fail if it has drifted
    #[arg(long)]
    pub verify: bool,
    /// Make the rig file use the new calibration; its comments are kept
    #[arg(long, conflicts_with = "verify")]
    pub update_rig: bool,
    /// Of a rig with two, the ear to measure [default: the one whose calibration --out names]
    #[arg(long, value_parser = ["left", "right"])]
    pub ear: Option<String>,
    /// Accept a speaker that seems very weak, or far weaker than it was; check the microphone first
    #[arg(long, conflicts_with = "verify")]
    pub weak_speaker: bool,
}

pub fn calibrate(arguments: &Calibrate) -> Result<()> {
    let mut profile = Profile::load(&arguments.profile)?;
    let speaker =
        one_speaker(&RigSettings::load(&arguments.rig)?, arguments).in_file(&arguments.rig)?;
    let rig = &speaker.rig;
    let Some(path) = arguments.out.clone().or(rig.calibration_path()) else {
        bail!("the rig names no calibration to verify"; "give its file with --out");
    };
    if arguments.verify {
        return verify(&profile, &speaker, &path);
    }
    if let Some(other) = speaker
        .other_ear
        .as_ref()
        .filter(|other| is_used_by(other, &path))
    {
        bail!("{} is the calibration of {}", path.display(), other.level_table();
            "give each ear a file of its own with --out");
    }
    if arguments.update_rig {
        // The calibration takes the place of the rig's distance, and must not lose it.
        profile.measure.distance_m = profile.measure.distance_m.or(rig.level.distance_m);
    }
    calibrate_into(&profile, &speaker, &path)?;
    if arguments.update_rig {
        let written = rig_edit::use_calibration(&rig.path, rig.side, &path)?;
        say!("{} now has calibration = \"{written}\"", rig.path.display());
    } else if !is_used_by(rig, &path) {
        say!(
            "note: {} does not use it yet; name it as `calibration` under {}, \
            or add --update-rig next time",
            rig.path.display(),
            rig.level_table()
        );
    }
    Ok(())
}

fn one_speaker(rig: &RigSettings, arguments: &Calibrate) -> Result<SpeakerUnderTest> {
    let is_meant = |rig: &RigSettings| match (rig.side, &arguments.ear) {
        (None, ear) => ear.is_none(),
        (Some(side), Some(ear)) => side.name() == ear,
        (Some(_), None) => arguments
            .out
            .as_ref()
            .is_some_and(|out| is_used_by(rig, out)),
    };
    let mut speakers = rig.by_speaker();
    match (speakers.iter().position(is_meant), &arguments.ear) {
        (Some(index), _) => Ok(SpeakerUnderTest {
            rig: speakers.remove(index),
            other_ear: speakers.pop(),
            may_be_weak: arguments.weak_speaker,
        }),
        (None, Some(_)) => bail!("it has one speaker, and no [ears]"; "leave --ear out"),
        (None, None) => bail!("it has two ears, which are measured one at a time";
            "add --ear left or --ear right"),
    }
}

/// The file need not exist yet.
fn is_used_by(rig: &RigSettings, calibration: &Path) -> bool {
    let resolved = |path: &Path| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    rig.calibration_path()
        .is_some_and(|used| resolved(&used) == resolved(calibration))
}

pub fn calibrate_into(profile: &Profile, speaker: &SpeakerUnderTest, path: &Path) -> Result<()> {
    EARLIER_CALIBRATION.check(path)?;
    for extension in ["png", "svg"] {
        EARLIER_FIGURE.check(&plot_path(path, extension))?;
    }
    let calibration = procedure::calibrate(profile, speaker)?;
    let svg = calibration_figure::draw(&calibration);
    let plots = [
        Plot {
            extension: "png",
            bytes: report::to_png(&svg).writing(path)?,
            replaces: EARLIER_FIGURE,
        },
        Plot {
            extension: "svg",
            bytes: svg.into_bytes(),
            replaces: EARLIER_FIGURE,
        },
    ];
    if let Some(kept) = calibration.save(path, &plots)? {
        say!("the previous calibration is kept as {}", kept.display());
    }
    say_figures(&calibration);
    say!(
        "wrote {} and {}",
        path.display(),
        plot_path(path, "png").display()
    );
    Ok(())
}

fn say_figures(calibration: &Calibration) {
    let figures = &calibration.figures;
    say!(
        "full scale {} dB SPL; delay to the ear {} ms ({})",
        calibration.reference_db_spl.0,
        calibration.ear_delay_ms,
        calibration.ear_delay_source
    );
    if let Some(error_db) = figures.worst_tone_error_db {
        let noise = number(figures.noise_floor_db_spl.unwrap_or(f64::NAN));
        let distortion = number(figures.worst_distortion_percent.unwrap_or(f64::NAN));
        let tones = calibration.tables.tone_errors.len();
        say!(
            "each of {tones} tones is within {error_db} dB; noise floor {noise} dB SPL; \
            distortion up to {distortion}%"
        );
    }
    if !figures.notches_hz.is_empty() {
        say!(
            "warning: notches too deep to fill with {} dB of boost: {}",
            calibration.max_boost_db,
            describe_notches(&figures.notches_hz)
        );
    }
}

fn verify(profile: &Profile, speaker: &SpeakerUnderTest, path: &Path) -> Result<()> {
    let (calibration, _) = Calibration::load(path)?;
    calibration
        .check_fits(&speaker.rig.audio, None)
        .in_file(path)?;
    let errors = Procedure::open(profile, speaker, calibration.microphone_full_scale_db_spl)?
        .verify(&calibration)
        .in_file(path)?;
    let ToneError {
        frequency_hz,
        error_db,
    } = procedure::worst(&errors);
    let tolerance_db = profile.measure.tolerance_db;
    if error_db.abs() > tolerance_db {
        bail!("{} has drifted: the tone at {frequency_hz} Hz is {error_db:+.2} dB off, \
            more than tolerance_db = {tolerance_db}", path.display();
            "check the earphone's seal, the microphone and the amplifier's gain; \
            then calibrate again");
    }
    say!(
        "{} holds: each of {} tones is within {:.2} dB",
        path.display(),
        errors.len(),
        error_db.abs()
    );
    Ok(())
}
