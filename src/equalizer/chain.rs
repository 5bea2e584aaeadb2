//! What a rig's `[level]` table comes to: a full-scale level, an equalizer and a delay.

use super::SPEED_OF_SOUND_M_PER_S;
use super::calibration::Calibration;
use super::convolver::Filter;
use super::design::Equalizer;
use crate::base::error::{Error, Locate, Result};
use crate::base::units::DbSpl;
use crate::config::rig::{DEFAULT_CEILING, RigSettings};
use std::sync::Arc;

pub struct SpeakerChain {
    pub rate_hz: u32,
    pub full_scale: DbSpl,
    pub ceiling: DbSpl,
    pub filter: Option<Arc<Filter>>,
    pub equalizer_delay_s: f64,
    pub ear_delay_s: f64,
    pub allow_uncalibrated: bool,
    /// With the text of its file.
    pub calibration: Option<(Calibration, String)>,
    band_hz: [f64; 2],
    notches_hz: Vec<[f64; 2]>,
}

/// Frequencies at which the level is not known to be right.
#[derive(Clone, Copy)]
pub enum Gap {
    OutsideBand([f64; 2]),
    Notch([f64; 2]),
}

impl std::fmt::Display for Gap {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::OutsideBand([low, high]) => {
                write!(
                    formatter,
                    "lies outside the measured band, {low} to {high} Hz"
                )
            }
            Self::Notch([low, high]) => {
                write!(
                    formatter,
                    "needs the notch from {low} to {high} Hz, which is too deep to fill"
                )
            }
        }
    }
}

impl SpeakerChain {
    pub fn of(rig: &RigSettings) -> Result<Self> {
        let mut chain = match (rig.calibration_path(), rig.level.full_scale_db_spl) {
            (Some(path), _) => {
                let (calibration, text) = Calibration::load(&path)?;
                calibration.check_fits(&rig.audio, None).in_file(&path)?;
                let chain = Self::equalized(&calibration, &Equalizer::design(&calibration));
                Self {
                    calibration: Some((calibration, text)),
                    ..chain
                }
            }
            (None, Some(full_scale)) => Self {
                ear_delay_s: rig.level.distance_m.unwrap_or(0.0) / SPEED_OF_SOUND_M_PER_S,
                ..Self::flat(rig.audio.sample_rate_hz, full_scale)
            },
            (None, None) => {
                let fix = "under [level], give calibration = \"speaker.toml\" or full_scale_db_spl = <your measurement>";
                return Err(
                    Error::new("it does not say how loud the speaker is", fix).in_file(&rig.path)
                );
            }
        };
        (chain.ceiling, chain.allow_uncalibrated) = (rig.ceiling(), rig.level.allow_uncalibrated);
        Ok(chain)
    }

    pub fn flat(rate_hz: u32, full_scale: DbSpl) -> Self {
        Self {
            rate_hz,
            full_scale,
            ceiling: DEFAULT_CEILING,
            filter: None,
            equalizer_delay_s: 0.0,
            ear_delay_s: 0.0,
            allow_uncalibrated: false,
            calibration: None,
            band_hz: [0.0, f64::INFINITY],
            notches_hz: Vec::new(),
        }
    }

    pub fn equalized(calibration: &Calibration, equalizer: &Equalizer) -> Self {
        Self {
            filter: Some(Filter::new(&equalizer.taps)),
            equalizer_delay_s: equalizer.delay_frames as f64
                / f64::from(calibration.sample_rate_hz),
            ear_delay_s: calibration.ear_delay_ms / 1e3,
            band_hz: [calibration.low_hz, calibration.high_hz],
            notches_hz: equalizer.notches_hz.clone(),
            ..Self::flat(calibration.sample_rate_hz, calibration.reference_db_spl)
        }
    }

    /// From a voice's first sample to the sound at the ear.
    pub fn delay_s(&self) -> f64 {
        self.equalizer_delay_s + self.ear_delay_s
    }

    /// The gap that a tone lies in. Its sidebands count for a notch, but may pass the band's edge.
    pub fn gap_at(&self, frequency_hz: f64, sideband_hz: f64) -> Option<Gap> {
        if frequency_hz < self.band_hz[0] - 1e-6 || frequency_hz > self.band_hz[1] + 1e-6 {
            return Some(Gap::OutsideBand(self.band_hz));
        }
        let next = self
            .notches_hz
            .partition_point(|notch| notch[1] < frequency_hz - sideband_hz);
        self.notches_hz
            .get(next)
            .filter(|notch| notch[0] <= frequency_hz + sideband_hz)
            .map(|&notch| Gap::Notch(notch))
    }

    pub fn describe_gaps(&self) -> String {
        format!(
            "the measured band is {} to {} Hz; notches: {}",
            self.band_hz[0],
            self.band_hz[1],
            describe_notches(&self.notches_hz)
        )
    }
}

pub fn describe_notches(notches_hz: &[[f64; 2]]) -> String {
    let named: Vec<String> = notches_hz
        .iter()
        .take(12)
        .map(|[low, high]| format!("{low} to {high} Hz"))
        .collect();
    match notches_hz.len() - named.len() {
        _ if named.is_empty() => "none".to_owned(),
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
