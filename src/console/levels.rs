//! Keeps the calibrations and ceilings in force the same as those in the files.
//!
//! Every command that leads to a sound reads the files first, and a thread does so in between.
//! What was prepared by the old values is prepared again, or is not played.

use super::Console;
use super::characterize::{self, Step};
use super::prepared::Prepared;
use crate::base::error::{Locate, Result, bail};
use crate::config::rig::RigSettings;
use crate::equalizer::speakers::Speakers;
use crate::record::live::{Command, lock};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const LOOK_EVERY: Duration = Duration::from_millis(100);

pub struct Levels {
    /// The rig as it was opened, with the levels that its file has now.
    pub settings: RigSettings,
    pub speakers: Speakers,
}

/// The files as they were last read, and what came of them.
pub struct Reading {
    files: Vec<(PathBuf, Option<Vec<u8>>)>,
    /// The last that could be read.
    levels: Arc<Levels>,
    /// An error if the files have changed since, and nothing may begin to play.
    outcome: Result<()>,
    /// The rig file states levels, so an error means that they are other than those in force.
    is_rig_valid: bool,
}

impl Reading {
    /// The files count as unread, since they may have changed after `settings` was loaded.
    pub fn first(settings: RigSettings) -> Result<Self> {
        Ok(Self {
            files: vec![(settings.path.clone(), None)],
            levels: Arc::new(Levels {
                speakers: Speakers::of(&settings)?,
                settings,
            }),
            outcome: Ok(()),
            is_rig_valid: true,
        })
    }

    fn is_stale(&self) -> bool {
        let mut files = self.files.iter();
        files.any(|(path, bytes)| std::fs::read(path).ok() != *bytes)
    }

    /// Each file is noted before it is read for its meaning, so no change can be missed.
    fn again(earlier: Arc<Levels>) -> Self {
        let mut files = Vec::new();
        let mut note = |path: PathBuf| files.push((path.clone(), std::fs::read(path).ok()));
        note(earlier.settings.path.clone());
        let stored = RigSettings::load(&earlier.settings.path);
        let is_rig_valid = stored.is_ok();
        let read = stored.and_then(|stored| {
            let by_speaker = stored.by_speaker();
            by_speaker
                .iter()
                .filter_map(RigSettings::calibration_path)
                .for_each(note);
            earlier.replaced_by(&stored).in_file(&stored.path)
        });
        let (levels, outcome) = match read {
            Ok(levels) if !levels.speakers.play_like(&earlier.speakers) => {
                (Arc::new(levels), Ok(()))
            }
            unchanged => (earlier, unchanged.map(drop)),
        };
        Self {
            files,
            levels,
            outcome,
            is_rig_valid,
        }
    }
}

impl Levels {
    fn replaced_by(&self, stored: &RigSettings) -> Result<Self> {
        if !self.settings.has_outputs_of(stored) {
            bail!("its sound card, sample rate or channels have changed since the console opened";
                "quit the console and start it again, or undo the change");
        }
        let settings = self.settings.with_levels_of(stored)?;
        Ok(Self {
            speakers: Speakers::of(&settings)?,
            settings,
        })
    }
}

impl Console {
    /// As the files have them at this moment. It may take as long as designing an equalizer does.
    pub(super) fn levels(&self) -> Result<Arc<Levels>> {
        let _reading_alone = lock(&self.level_reader);
        let last = self.last_reading();
        if !last.is_stale() {
            return last.outcome.clone().map(|()| last.levels.clone());
        }
        let reading = Arc::new(Reading::again(last.levels.clone()));
        *lock(&self.reading) = reading.clone();
        let levels = &reading.levels;
        match &reading.outcome {
            Err(error) => self.warn(format!("no new sound plays until this is mended: {error}")),
            Ok(()) if Arc::ptr_eq(levels, &last.levels) && last.outcome.is_ok() => {}
            Ok(()) => self.tell(format!(
                "the rig's levels have been read again: full scale is {} dB SPL, and the ceiling {}",
                levels.speakers.full_scale().0,
                levels.speakers.ceiling().0
            )),
        }
        reading.outcome.clone().map(|()| levels.clone())
    }

    fn last_reading(&self) -> Arc<Reading> {
        lock(&self.reading).clone()
    }

    /// The last that could be read, and whether sounds may still begin by them. It does not wait.
    pub(super) fn last_levels(&self) -> (Arc<Levels>, bool) {
        let reading = self.last_reading();
        (reading.levels.clone(), reading.outcome.is_ok())
    }

    /// For the control thread, as a recording is about to begin. It reads two or three small files.
    pub(super) fn are_levels_unchanged(&self) -> bool {
        !self.last_reading().is_stale()
    }

    /// Until the console quits.
    pub(super) fn watch_levels(&self) {
        while !self.board().is_quitting {
            match self.levels() {
                Ok(levels) => {
                    self.renew_recording(&levels.speakers);
                    self.renew_queue(&levels.speakers);
                }
                // A slip of the hand in the rig file must not cost the unit.
                Err(_) if !self.last_reading().is_rig_valid => {}
                Err(error) => {
                    if let Some(current) = self.board().playing() {
                        current.live.command(Command::Fail(error));
                    }
                }
            }
            std::thread::sleep(LOOK_EVERY);
        }
    }

    /// A recording goes on only if its sounds are the same, and are still allowed.
    fn renew_recording(&self, speakers: &Speakers) {
        let board = self.board();
        let playing = board.playing().zip(board.playing_as.clone());
        drop(board);
        let Some((current, prepared)) = playing.filter(|(_, it)| !it.is_for(speakers)) else {
            return;
        };
        let renewed = still_playable(&prepared, speakers);
        let mut board = self.board();
        if board.playing().is_some_and(|now| now.name == current.name) {
            board.playing_as = renewed.as_ref().ok().cloned();
        }
        if let Err(error) = renewed {
            current.live.command(Command::Fail(error));
        }
    }

    fn renew_queue(&self, speakers: &Speakers) {
        let board = self.board();
        let stale = board
            .queue
            .iter()
            .filter(|entry| !entry.prepared.is_for(speakers));
        let stale = Vec::from_iter(stale.map(|entry| (entry.id, entry.prepared.clone())));
        drop(board);
        for (id, prepared) in stale {
            let renewed = prepared.again_for(speakers);
            let mut board = self.board();
            let Some(index) = board.queue.iter().position(|entry| entry.id == id) else {
                continue;
            };
            match renewed {
                Ok(prepared) => board.queue[index].prepared = prepared,
                Err(error) => {
                    let name = board.queue[index].name.clone();
                    board.queue.remove(index);
                    characterize::end(&mut board, &name, Step::Failed, &error.to_string());
                    drop(board);
                    self.warn(format!(
                        "{name} has left the queue, as the rig's levels have changed: {error}"
                    ));
                }
            }
        }
    }
}

fn still_playable(prepared: &Prepared, speakers: &Speakers) -> Result<Prepared> {
    if !prepared.playlist.speakers.sound_like(speakers) {
        bail!("the calibration was replaced during the recording";
            "queue it again, and it plays by the new one");
    }
    prepared
        .again_for(speakers)
        .at("the rig's ceiling was changed during the recording")
}
