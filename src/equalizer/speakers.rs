//! All of a rig's speakers: one, or one for each ear, with their delays and signs made alike.

use super::calibration::Calibration;
use super::chain::{Gap, SpeakerChain};
use crate::base::error::{Locate, Result, bail};
use crate::base::math::{maximum, minimum};
use crate::base::units::DbSpl;
use crate::config::rig::RigSettings;
use crate::stimulus::ears::{Binaural, Ear, Side};

#[derive(Clone)]
pub struct Speakers {
    /// The only one, or the left and then the right.
    pub chains: Vec<SpeakerChain>,
}

/// What one speaker plays of a sound.
#[derive(Clone, Copy)]
pub struct Feed {
    /// Its index in the chains.
    pub ear: usize,
    pub gain_db: f64,
    /// −1 undoes a speaker that inverts.
    pub sign: f64,
    /// This ear's share of the time difference, and its wait for the slower speaker.
    pub delay_s: f64,
}

impl From<SpeakerChain> for Speakers {
    fn from(only: SpeakerChain) -> Self {
        Self { chains: vec![only] }
    }
}

impl Speakers {
    pub fn of(rig: &RigSettings) -> Result<Self> {
        let chains: Result<_> = rig.by_speaker().iter().map(SpeakerChain::of).collect();
        Ok(Self { chains: chains? })
    }

    /// Whether each calibration was made on the card with this id.
    pub fn check_card(&self, rig: &RigSettings, id: &str) -> Result<()> {
        for (chain, rig) in self.chains.iter().zip(rig.by_speaker()) {
            if let Some((calibration, path)) = calibration_of(chain).zip(rig.calibration_path()) {
                calibration
                    .check_fits(&rig.audio, Some(id))
                    .in_file(&path)?;
            }
        }
        Ok(())
    }

    /// Whether every sound gives the same samples on both.
    pub fn sound_like(&self, other: &Self) -> bool {
        fn of(chain: &SpeakerChain) -> (DbSpl, f64, Option<&String>) {
            let text = chain.calibration.as_ref().map(|(_, text)| text);
            (chain.full_scale, chain.ear_delay_s, text)
        }
        self.chains.iter().map(of).eq(other.chains.iter().map(of))
    }

    /// Whether they also allow the same sounds.
    pub fn play_like(&self, other: &Self) -> bool {
        let of = |chain: &SpeakerChain| (chain.ceiling, chain.allow_uncalibrated);
        self.sound_like(other) && self.chains.iter().map(of).eq(other.chains.iter().map(of))
    }

    pub fn has_two_ears(&self) -> bool {
        self.chains.len() > 1
    }

    pub fn rate_hz(&self) -> u32 {
        self.chains[0].rate_hz
    }

    /// From a voice's first sample to the sound at the ears.
    pub fn delay_s(&self) -> f64 {
        maximum(self.chains.iter().map(SpeakerChain::delay_s))
    }

    /// The longer of the two.
    pub fn equalizer_delay_s(&self) -> f64 {
        maximum(self.chains.iter().map(|chain| chain.equalizer_delay_s))
    }

    /// The lower of the two.
    pub fn ceiling(&self) -> DbSpl {
        DbSpl(minimum(self.chains.iter().map(|chain| chain.ceiling.0)))
    }

    /// The lower of the two.
    pub fn full_scale(&self) -> DbSpl {
        DbSpl(minimum(self.chains.iter().map(|chain| chain.full_scale.0)))
    }

    pub fn allows_uncalibrated(&self) -> bool {
        self.chains[0].allow_uncalibrated
    }

    /// In either ear.
    pub fn gap_at(&self, frequency_hz: f64, sideband_hz: f64) -> Option<Gap> {
        self.chains
            .iter()
            .find_map(|chain| chain.gap_at(frequency_hz, sideband_hz))
    }

    pub fn describe_gaps(&self) -> String {
        let of_ear = |ear: usize| self.in_ear(ear) + &self.chains[ear].describe_gaps();
        Vec::from_iter((0..self.chains.len()).map(of_ear)).join("; ")
    }

    /// To open a message with; empty with one speaker.
    pub fn in_ear(&self, ear: usize) -> String {
        if self.has_two_ears() {
            format!("in the {} ear, ", Side::BOTH[ear].name())
        } else {
            String::new()
        }
    }

    /// Of the speakers that sound. `delay_s` is what a chain adds by itself.
    pub fn feeds(
        &self,
        binaural: Option<Binaural>,
        delay_s: fn(&SpeakerChain) -> f64,
    ) -> Result<Vec<Feed>> {
        if binaural.is_some() && !self.has_two_ears() {
            bail!("it states an ear or a difference between the ears, and the rig has one speaker";
                "remove ear, ild_db and itd_us, or give the rig [ears.left] and [ears.right]");
        }
        let slowest_s = maximum(self.chains.iter().map(delay_s));
        let mut feeds = Vec::new();
        for (ear, (chain, side)) in self.chains.iter().zip(Side::BOTH).enumerate() {
            let inverts = calibration_of(chain).is_some_and(|it| it.inverted == Some(true));
            feeds.extend(
                binaural
                    .unwrap_or_default()
                    .share_of(side)
                    .map(|share| Feed {
                        ear,
                        gain_db: share.gain_db,
                        sign: if inverts && self.has_two_ears() {
                            -1.0
                        } else {
                            1.0
                        },
                        delay_s: share.delay_s + slowest_s - delay_s(chain),
                    }),
            );
        }
        Ok(feeds)
    }

    /// Why a sound may not reach the two ears at the times stated, if so. Where no speaker is
    /// calibrated, the user has stated the distances.
    pub fn doubt_of_timing(&self, binaural: Option<Binaural>) -> Option<&'static str> {
        let calibrations = || self.chains.iter().map(calibration_of);
        let is_exact = calibrations().all(|it| it.is_none())
            || calibrations().all(|it| it.is_some_and(Calibration::has_exact_timing));
        let is_in_both = self.has_two_ears() && binaural.unwrap_or_default().ear == Ear::Both;
        (is_in_both && !is_exact).then_some(
            "the ears' delays were not both measured by a loopback, so time differences between \
            them are uncertain by tens of µs; calibrate each with loopback_channel",
        )
    }
}

pub fn calibration_of(chain: &SpeakerChain) -> Option<&Calibration> {
    chain
        .calibration
        .as_ref()
        .map(|(calibration, _)| calibration)
}
