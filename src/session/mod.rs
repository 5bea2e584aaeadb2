//! A session on disk: a manifest, and a log of raw events that is enough to redo everything.

pub mod event;
pub mod findings;
pub mod import;
pub mod ledger;
mod lock;
pub mod log;
pub mod prediction;
mod rescue;
pub mod sorted;
#[cfg(test)]
mod tests;
pub mod timeline;
pub mod warning;
mod witness;
pub mod writer;

pub use lock::LockedLog;

use crate::base::error::{Locate, OnFile, Result, bail};
use crate::base::files::{self, Replaces};
use crate::base::random::unguessable_hex;
use crate::base::{PROGRAM, limits};
use crate::clock::Timing;
use crate::config::protocol::Protocol;
use crate::config::rig::Source;
use crate::engine::OutputDescription;
use crate::input;
use crate::input::wav;
use crate::stimulus::Sound;
use event::Event;
use serde::{Deserialize, Serialize};
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use timeline::{Outcome, Route, Timeline};
use witness::{Tally, Witness};

/// The version of the manifest and the log. Formats 2 and 3 only add events and optional keys, so
/// an earlier session is read as it is.
pub const FORMAT: u32 = 3;
const MANIFEST: &str = "session.json";
const LOG: &str = "events.log";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    pub program: String,
    pub id: String,
    pub created: String,
    pub protocol: Protocol,
    pub timing: Timing,
    /// Absent in an imported session.
    pub setup: Option<Setup>,
}

/// The rig as it was used.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Setup {
    pub output: OutputDescription,
    pub rig: serde_json::Value,
    /// The only one, or that of the left ear.
    #[serde(flatten)]
    pub speaker: SpeakerSetup,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub right_ear: Option<SpeakerSetup>,
    pub headroom_db: f64,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SpeakerSetup {
    pub calibration: Option<serde_json::Value>,
    pub full_scale_db_spl: f64,
}

impl Manifest {
    pub fn new(protocol: Protocol, timing: Timing, setup: Option<Setup>) -> Result<Self> {
        Ok(Self {
            format: FORMAT,
            program: PROGRAM.to_owned(),
            id: unguessable_hex()?,
            created: jiff::Timestamp::now().to_string(),
            protocol,
            timing,
            setup,
        })
    }

    /// Of the live spikes; `None` for an imported session.
    pub fn spike_source(&self) -> Option<Source> {
        Source::deserialize(&self.setup.as_ref()?.rig["spikes"]["source"]).ok()
    }

    /// Of a live unit: the first number in its name, times the rig's electrode pitch.
    pub fn depth_um(&self, unit: &str) -> Option<f64> {
        let pitch_um = self.setup.as_ref()?.rig["spikes"]["electrode_pitch_um"].as_f64()?;
        // What follows the slash is Open Ephys's sorted id, and no electrode.
        let electrode = unit.split('/').next()?;
        let mut numbers = electrode.split(|c: char| !c.is_ascii_digit());
        Some(pitch_um * numbers.find_map(|digits| digits.parse::<f64>().ok())?)
    }

    fn parse(json: serde_json::Value, path: &Path) -> Result<Self> {
        if let Some(format) = json["format"].as_u64()
            && !(1..=u64::from(FORMAT)).contains(&format)
        {
            bail!("the session has format {format}, and this release reads up to {FORMAT}";
                "install a newer ripplerig");
        }
        serde_json::from_value(json).reading(path)
    }

    /// The names of the sound files of which the session has no good copy.
    pub fn missing_sounds(&self) -> Vec<String> {
        let stimuli = self.protocol.stimuli.iter();
        stimuli
            .filter(|it| matches!(&it.sound, Sound::File { clip, .. } if clip.samples.is_empty()))
            .map(|it| it.name.clone())
            .collect()
    }

    fn load_sounds(&mut self, folder: &Path) {
        for stimulus in &mut self.protocol.stimuli {
            let Sound::File { checksum, clip } = &mut stimulus.sound else {
                continue;
            };
            // A missing sound must not lock the spikes away. The findings warn of it.
            if let Ok(copy) = wav::read(&sound_path(folder, *checksum), None)
                && copy.checksum() == *checksum
            {
                *clip = copy;
            }
        }
    }
}

pub struct Session {
    pub folder: PathBuf,
    pub manifest: Manifest,
    /// The log that is read: the recorded one, or that of a sorting.
    log: PathBuf,
}

impl Session {
    /// A quick refusal, before any device is opened. [`Session::create`] is what settles a race.
    pub fn check_vacant(folder: &Path) -> Result<()> {
        if folder.join(LOG).exists() || folder.join(MANIFEST).exists() {
            bail!("{} already holds a session, and a session is never overwritten",
                folder.display();
                "choose another --out folder; `run --resume` continues a recorded session");
        }
        witness::check_names_are_free(folder)
    }

    /// Returns the locked, empty log. `copies` are the user's own files, kept for people to read.
    pub fn create(
        folder: &Path,
        manifest: Manifest,
        copies: &[(&str, &str)],
    ) -> Result<(Self, LockedLog)> {
        Self::check_vacant(folder)?;
        files::create_folder(folder)?;
        let log = folder.join(LOG);
        let created = OpenOptions::new()
            .read(true)
            .append(true)
            .create_new(true)
            .open(&log);
        if created.is_err() {
            // Another run may have taken the folder since the first check.
            Self::check_vacant(folder)?;
        }
        let locked = LockedLog::new(created.writing(&log)?, &log)?;
        let session = Self {
            folder: folder.to_owned(),
            manifest,
            log,
        };
        let mut created = vec![session.log.clone()];
        if let Err(error) = session.write_side_files(copies, &mut created) {
            // A session that could not begin must not block the folder.
            for path in created {
                let _ = std::fs::remove_file(path);
            }
            return Err(error);
        }
        Ok((session, locked))
    }

    fn write_side_files(&self, copies: &[(&str, &str)], created: &mut Vec<PathBuf>) -> Result<()> {
        let mut write = |path: PathBuf, content: &[u8]| -> Result<()> {
            let is_new = !path.exists();
            files::write(&path, content, Replaces::Nothing)?;
            created.extend(is_new.then_some(path));
            Ok(())
        };
        for stimulus in &self.manifest.protocol.stimuli {
            if let Sound::File { checksum, clip } = &stimulus.sound {
                let path = sound_path(&self.folder, *checksum);
                let bytes = clip.to_wav().writing(&path)?;
                write(path, &bytes)?;
            }
        }
        for (name, text) in copies {
            write(self.folder.join("inputs").join(name), text.as_bytes())?;
        }
        let path = self.folder.join(MANIFEST);
        let json = serde_json::to_string_pretty(&self.manifest).writing(&path)?;
        write(path, json.as_bytes())
    }

    /// The manifest is the checksummed one at the head of the log; `session.json` is its spare.
    pub fn open(folder: &Path) -> Result<Self> {
        let log = folder.join(LOG);
        if !log.is_file() {
            bail!("{} is not a session: it holds no {LOG}", folder.display();
                "give the --out folder of `ripplerig run` or `ripplerig import`");
        }
        let mut manifest = match log::read_manifest(&log)? {
            Some(json) => Manifest::parse(json, &log).in_file(folder)?,
            None => read_spare_manifest(folder).in_file(folder)?,
        };
        manifest.load_sounds(folder);
        Ok(Self {
            folder: folder.to_owned(),
            manifest,
            log,
        })
    }

    /// Locks the log against other runs, for appending, and takes in what was rescued of it.
    pub fn reopen_log(&self) -> Result<LockedLog> {
        let file = OpenOptions::new()
            .read(true)
            .append(true)
            .open(&self.log)
            .writing(&self.log)?;
        let locked = LockedLog::new(file, &self.log)?;
        let witness = Witness::of(&self.folder);
        if let Some(damage) = witness.foreign_log(&self.manifest) {
            bail!("{}: {damage}", self.folder.display();
                "put the session's own {LOG} back, or choose another --out folder");
        }
        let mut reading = self.read_log(|_| Ok(()))?;
        let rescues = self.waiting_rescues(reading.end)?;
        for rescue in &rescues {
            rescue.append_to(&locked.file).writing(&self.log)?;
            say!(
                "took in {} rescued records from {}",
                rescue.records,
                rescue.path.display()
            );
        }
        if !rescues.is_empty() {
            reading = self.read_log(|_| Ok(()))?;
        }
        if let Some(damage) = witness.shortfall(&self.manifest, &reading.tally, reading.end) {
            self.keep_on_record(damage, &locked.file, reading.end)?;
        }
        Ok(locked)
    }

    /// The next run makes the log long enough again, and would hide that it had been cut.
    fn keep_on_record(
        &self,
        damage: String,
        mut file: &File,
        mut end: log::Position,
    ) -> Result<()> {
        say!("warning: {damage}");
        let mut lines = vec![b'\n'];
        if end.is_at_start() {
            end.encode(
                &Event::Manifest(Box::new(self.manifest.clone())),
                &mut lines,
            );
        }
        end.encode(&Event::Warning(damage), &mut lines);
        file.write_all(&lines).writing(&self.log)?;
        files::sync_all(file).writing(&self.log)?;
        witness::write_closing_record(&self.folder, &self.manifest.id, end)
    }

    pub fn log_path(&self) -> &Path {
        &self.log
    }

    pub fn timeline(&self) -> Timeline {
        Timeline::new(&self.manifest.protocol, self.manifest.timing.clone()).by_route(self.route())
    }

    fn route(&self) -> Route {
        if self.log != self.folder.join(LOG) {
            return Route::Sorted;
        }
        self.manifest.spike_source().map_or(Route::Other, Route::of)
    }

    /// The log's events, and then what the log lacks.
    pub fn for_each_event(
        &self,
        mut visit: impl FnMut(Event) -> Result<()>,
    ) -> Result<log::Position> {
        if self.log != self.folder.join(LOG) {
            return log::read(&self.log, visit);
        }
        let witness = Witness::of(&self.folder);
        let Reading { tally, end } = self.read_log(&mut visit)?;
        let foreign = witness.foreign_log(&self.manifest);
        if let Some(description) =
            foreign.or_else(|| witness.shortfall(&self.manifest, &tally, end))
        {
            visit(Event::Damage {
                description,
                events_lost: false,
            })?;
        }
        let rescues = self.waiting_rescues(end);
        // A rescue file that cannot be read must not lock the log away.
        if let Err(error) = &rescues {
            visit(Event::Warning(error.to_string()))?;
        }
        for rescue in rescues.unwrap_or_default() {
            visit(Event::Warning(format!(
                "{} records that the log lacks wait in the rescue file {}; `run --resume` takes \
                them in",
                rescue.records,
                rescue.path.display()
            )))?;
        }
        Ok(end)
    }

    fn read_log(&self, mut visit: impl FnMut(Event) -> Result<()>) -> Result<Reading> {
        let mut tally = Tally::default();
        let end = log::read(&self.log, |event| {
            tally.count(&event);
            visit(event)
        })?;
        Ok(Reading { tally, end })
    }

    /// Feeds the whole log through `timeline`, exactly as the live run did.
    pub fn replay(
        &self,
        timeline: &mut Timeline,
        mut take: impl FnMut(Outcome),
    ) -> Result<log::Position> {
        let position = self.for_each_event(|event| {
            for outcome in timeline.feed(&event) {
                take(outcome);
            }
            Ok(())
        })?;
        for outcome in timeline.finish() {
            take(outcome);
        }
        Ok(position)
    }
}

struct Reading {
    tally: Tally,
    end: log::Position,
}

fn read_spare_manifest(folder: &Path) -> Result<Manifest> {
    let path = folder.join(MANIFEST);
    let bytes = input::read_bytes(&path, limits::LARGE_FILE_BYTES)?;
    let json = serde_json::from_slice(&bytes).reading(&path)?;
    Manifest::parse(json, &path)
}

fn sound_path(folder: &Path, checksum: u32) -> PathBuf {
    folder.join("sounds").join(format!("{checksum:08x}.wav"))
}
