//! Raises short sweeps from near silence, to find what gives the target at each frequency.
//!
//! A sweep is louder than the search's limit only if the microphone has heard a slightly quieter
//! one, has followed every step so far, and is in the right ear.

use super::ears;
use super::gains::Gains;
use super::impulse::Measurement;
use super::procedure::{Procedure, UNDER_CEILING_DB};
use super::speaker::FIRST_PROBE_DBFS;
use super::sweep_levels::{self, SweepLevels};
use super::sync_check::{self, StimulusPath};
use crate::base::error::Result;
use crate::base::math::variance;
use crate::base::units::{DbFs, DbSpl};
use crate::rig::microphone::{Recording, Routing};

const UNHEARD_STEP_DB: f64 = 15.0;
const HEARD_STEP_DB: f64 = 12.0;
const PROBE_S: f64 = 0.6;
/// The sync output may be heard only through the head, so its sweep is long. It is this much under
/// what is safe in this ear, in case the other earphone is stronger.
const SYNC_PROBE_S: f64 = 2.4;
const SYNC_PROBE_UNDER_DB: f64 = 6.0;
/// The levels that a probe finds are trusted once the probe itself came this close to them.
const CLOSE_DB: f64 = 6.0;
/// A loopback that has this share of a sweep's amplitude is wired to its output.
const LOOPED_BACK: f64 = 0.02;

struct Probe {
    recording: Recording,
    heard: Option<Heard>,
}

struct Heard {
    gains: Gains,
    levels: SweepLevels,
}

impl Procedure<'_> {
    pub(super) fn find_levels(&mut self) -> Result<SweepLevels> {
        let limit_db = self.speaker.search_limit_dbfs(&self.profile.measure);
        let mut knows_the_ear = self.speaker.other_ear.is_none();
        let mut first_heard_db = None;
        let mut probe_db = FIRST_PROBE_DBFS;
        loop {
            say!("finding the level: a sweep at {probe_db:.0} dBFS");
            let probe = self.probe(probe_db)?;
            let Some(heard) = probe.heard else {
                // Going on unheard could make the ear very loud.
                if probe_db >= limit_db {
                    self.compare_ears(None, limit_db)?;
                    self.check_sync(StimulusPath::Unheard(DbFs(limit_db)))?;
                    return self.not_heard(&probe.recording);
                }
                probe_db = (probe_db + UNHEARD_STEP_DB).min(limit_db);
                continue;
            };
            self.linearity.check(heard.gains.clone())?;
            let first_db = *first_heard_db.get_or_insert(probe_db);
            let safe_db = sweep_levels::quietest_db(&heard.levels.points);
            let is_close = safe_db < probe_db + CLOSE_DB;
            if !knows_the_ear && (is_close || probe_db >= limit_db) {
                self.compare_ears(Some(&heard), probe_db)?;
                knows_the_ear = true;
            }
            if knows_the_ear {
                let found = heard.levels.full_scale;
                self.speaker.check_strength(
                    found,
                    self.expected.as_ref(),
                    &self.profile.measure,
                )?;
            }
            if is_close {
                if probe_db - first_db < CLOSE_DB {
                    self.follow_downward(probe_db - HEARD_STEP_DB)?;
                }
                self.listen_for_sync_output(
                    heard.levels.full_scale,
                    safe_db - SYNC_PROBE_UNDER_DB,
                )?;
                return Ok(heard.levels);
            }
            let top_db = if knows_the_ear {
                safe_db
            } else {
                safe_db.min(limit_db)
            };
            probe_db = top_db.min(probe_db + HEARD_STEP_DB);
        }
    }

    /// Automatic gain can make the very first sweep seem loud enough.
    fn follow_downward(&mut self, probe_db: f64) -> Result<()> {
        match self.probe(probe_db)?.heard {
            Some(heard) => self.linearity.check(heard.gains),
            None => Ok(()),
        }
    }

    /// For a calibration that gives the level: the ears are compared at `safe_db` at the most.
    pub(super) fn verify_ears(&mut self, safe_db: f64) -> Result<()> {
        if self.speaker.other_ear.is_none() {
            return Ok(());
        }
        let probe_db = safe_db.min(self.speaker.search_limit_dbfs(&self.profile.measure));
        let own = self.probe(probe_db)?.heard;
        self.compare_ears(own.as_ref(), probe_db)?;
        match own {
            Some(own) => self.listen_for_sync_output(own.levels.full_scale, safe_db),
            None => Ok(()),
        }
    }

    /// Plays on the other ear's output what gave `own` on this ear's.
    fn compare_ears(&mut self, own: Option<&Heard>, probe_db: f64) -> Result<()> {
        let Some((side, other)) = self.speaker.rig.side.zip(self.speaker.other_ear.as_ref()) else {
            return Ok(());
        };
        say!("listening for the other ear's output");
        self.microphone_rig
            .route(Routing::Channel(other.audio.stimulus_channel))?;
        let other = self.probe(probe_db)?.heard;
        ears::judge(
            side,
            own.map(|it| &it.gains),
            other.as_ref().map(|it| &it.gains),
        )?;
        self.microphone_rig.route(Routing::Stimulus)
    }

    /// Pulses in the other ear would be far too loud before the microphone heard them through the
    /// head. It hears a sweep at a much lower level.
    fn listen_for_sync_output(&mut self, stimulus: DbSpl, probe_db: f64) -> Result<()> {
        let audio = &self.speaker.rig.audio;
        let Some(channel) = audio
            .sync_channel
            .filter(|_| self.speaker.other_ear.is_some())
        else {
            return Ok(());
        };
        say!("listening for the sync output");
        self.microphone_rig.route(Routing::Channel(channel))?;
        let probe = self.probe_for(SYNC_PROBE_S, probe_db)?;
        let looped = Vec::from_iter(probe.recording.loopback.iter().copied().map(f64::from));
        let is_looped_back = variance(&looped).sqrt() > LOOPED_BACK * DbFs(probe_db).amplitude();
        // What leaks from a loopback is no sound, and only the pulses can show that.
        if !is_looped_back {
            self.safe_sync_sweep = Some(self.speaker.rig.ceiling().relative_to(stimulus));
            if let Some(heard) = probe.heard {
                sync_check::judge_before_pulses(audio, heard.levels.full_scale, stimulus)?;
            }
        }
        self.microphone_rig.route(Routing::Stimulus)
    }

    fn probe(&mut self, level_db: f64) -> Result<Probe> {
        self.probe_for(PROBE_S, level_db)
    }

    fn probe_for(&mut self, duration_s: f64, level_db: f64) -> Result<Probe> {
        let sweep = self.sweep(duration_s, 1, vec![(0.0, level_db)]);
        let recording = self.play(&sweep)?;
        let heard = sweep.responses(&recording)?.map(|responses| {
            let measurement = Measurement::new(&sweep, &responses, self.grid);
            let for_target = |target| {
                sweep_levels::for_target(target, sweep.band, &measurement, &self.microphone)
            };
            Heard {
                gains: Gains::of(&responses, sweep.band),
                levels: for_target(self.safe_target(for_target(self.target).full_scale)),
            }
        });
        Ok(Probe { recording, heard })
    }

    /// It keeps the ear under the ceiling even if the speaker is as strong as was expected.
    pub(super) fn safe_target(&self, found: DbSpl) -> DbSpl {
        let loss_db = self.expected.as_ref().map_or(0.0, |it| it.loss_db(found));
        let highest_db = self.speaker.rig.ceiling().0 - UNDER_CEILING_DB - loss_db;
        DbSpl(self.target.0.min(highest_db))
    }
}
