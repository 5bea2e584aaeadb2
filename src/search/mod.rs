//! The search for a unit: a sound that follows the user's controls, and what the spikes make of it.
//!
//! The holder of the rig calls [`Search::step`] after each of the rig's steps, sound or no sound.
//! If that stops for two seconds, or a trial is cued, the audio thread fades the sound out itself.

mod plan;
mod settings;
mod speaker;
#[cfg(test)]
mod tests;
mod units;
mod waves;

pub use settings::{Change, Settings};

use crate::base::error::{Locate, Result};
use crate::base::math::round_to;
use crate::base::units::{AudioSeconds, Frame};
use crate::engine::renderer::search::{Began, Layer};
use crate::equalizer::speakers::Speakers;
use crate::rig::OpenRig;
use crate::session::event::{AudioFault, Event};
use plan::Plan;
use serde::Serialize;
use settings::Sound;
use speaker::Outputs;
use std::collections::VecDeque;
use units::{Cycle, UnitView, Units};

const FIRST_LEVEL_DB_SPL: f64 = 60.0;
/// The first level stays this far under the ceiling, and under full scale.
const UNDER_CEILING_DB: f64 = 10.0;
const UNDER_FULL_SCALE_DB: f64 = 30.0;
const FIRST_VELOCITY_HZ: f64 = 8.0;
const FIRST_DENSITY_CYC_PER_OCT: f64 = 0.4;
const CLIPPED: &str = "a peak of the search sound was clipped; lower its level";

pub struct Search {
    outputs: Outputs,
    settings: Settings,
    /// What was last asked for; `None` is silence.
    wanted: Option<Plan>,
    /// Those that the audio thread has not begun. It skips one if a newer one is waiting.
    sent: VecDeque<Sent>,
    layers_sent: u64,
    is_sounding: bool,
    has_clipped: bool,
    units: Units,
    now: AudioSeconds,
    log: Vec<LogEntry>,
}

struct Sent {
    number: u64,
    plan: Option<Plan>,
}

/// A line for the day's log.
#[derive(Debug, Clone, Serialize)]
pub struct LogEntry {
    /// RFC 3339, in UTC.
    pub time: String,
    /// On the sound card's clock, since the rig was opened.
    pub audio_s: f64,
    /// `search`, or `setting` for a threshold or the simulated electrode.
    pub kind: &'static str,
    pub text: String,
    /// The sound from then on, if the entry starts one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub search: Option<Settings>,
}

/// What the page shows. Times are on the sound card's clock.
#[derive(Debug, Clone, Serialize)]
pub struct View {
    pub playing: bool,
    /// They are kept while nothing plays.
    pub settings: Settings,
    /// The band that is played, and the room left under full scale; `None` in silence.
    pub low_hz: Option<f64>,
    pub high_hz: Option<f64>,
    pub headroom_db: Option<f64>,
    pub ceiling_db_spl: f64,
    pub warnings: Vec<String>,
    pub now_s: f64,
    /// What the histograms are locked to. Silence and steady tones or noise have nothing.
    pub cycle: Option<Cycle>,
    pub units: Vec<UnitView>,
}

impl Search {
    /// It plays nothing yet. From now on a simulated rig keeps real time between recordings.
    pub fn new(speakers: Speakers, rig: &mut OpenRig) -> Result<Self> {
        speakers.check_card(&rig.settings, &rig.sound.description().id)?;
        rig.idle_in_real_time();
        Ok(Self::silent(speakers))
    }

    /// For a search that is not playing. A level that the new ceiling bars is brought under it.
    pub fn set_speakers(&mut self, speakers: Speakers, rig: &OpenRig) -> Result<()> {
        speakers.check_card(&rig.settings, &rig.sound.description().id)?;
        if self.settings.level_db_spl > speakers.ceiling().0 {
            self.settings.level_db_spl = speakers.ceiling().0 - UNDER_CEILING_DB;
        }
        self.outputs = Outputs::new(speakers);
        Ok(())
    }

    fn silent(speakers: Speakers) -> Self {
        let level_db_spl = FIRST_LEVEL_DB_SPL
            .min(speakers.ceiling().0 - UNDER_CEILING_DB)
            .min(speakers.full_scale().0 - UNDER_FULL_SCALE_DB);
        let outputs = Outputs::new(speakers);
        Self {
            settings: Settings {
                sound: Sound::Ripple,
                pulsed: false,
                level_db_spl,
                frequency_hz: outputs.each[0].usual_frequency_hz(),
                velocity_hz: FIRST_VELOCITY_HZ,
                density_cyc_per_oct: FIRST_DENSITY_CYC_PER_OCT,
                binaural: outputs.speakers.has_two_ears().then(Default::default),
            },
            outputs,
            wanted: None,
            sent: VecDeque::new(),
            layers_sent: 0,
            is_sounding: false,
            has_clipped: false,
            units: Units::default(),
            now: AudioSeconds(0.0),
            log: Vec::new(),
        }
    }

    /// Starts the sound, or changes it. A refused change leaves all as it was.
    pub fn change(&mut self, rig: &mut OpenRig, change: &Change) -> Result<()> {
        let settings = self.settings.changed(change).at("search")?;
        if self.is_playing() && settings == self.settings {
            return Ok(());
        }
        let earlier = self.wanted.as_ref();
        let (plan, layer) =
            Plan::new(&settings, &self.outputs, earlier, rig.sound.frames()).at("search")?;
        self.settings = settings;
        self.has_clipped = false;
        self.send(rig, Some(plan), layer);
        Ok(())
    }

    /// It takes a few steps; see [`Self::is_sounding`]. A trial that is cued meanwhile waits.
    pub fn fade_out(&mut self, rig: &mut OpenRig) {
        if self.is_playing() {
            self.send(rig, None, Layer::default());
        }
    }

    /// Whether a sound is asked for.
    pub fn is_playing(&self) -> bool {
        self.wanted.is_some()
    }

    /// False once the fade to silence has begun, and is in the log.
    pub fn is_sounding(&self) -> bool {
        self.is_sounding || !self.sent.is_empty()
    }

    /// Takes the events of the rig's latest step.
    pub fn step(&mut self, rig: &mut OpenRig, events: &[Event]) {
        rig.sound.search().feed();
        for began in rig.sound.take_search_changes() {
            self.follow(began, rig);
        }
        for event in events {
            if let Event::AudioFault { kind, from, .. } = event
                && self.is_sounding
            {
                self.note_fault(*kind, *from, rig);
            }
        }
        for setting in rig.take_setting_changes() {
            let entry = LogEntry::new("setting", setting.text, setting.frame, rig);
            self.log.push(entry);
        }
        self.now = self.now.max(rig.heard());
        for spike in rig.spikes() {
            self.units.add(spike, &rig.ledger().units);
        }
        self.units.advance(self.now);
    }

    /// What the animal heard and what the user set since the last call, with the thresholds that
    /// were changed during a recording.
    pub fn take_log(&mut self) -> Vec<LogEntry> {
        std::mem::take(&mut self.log)
    }

    pub fn view(&self) -> View {
        let plan = self.wanted.as_ref();
        let mut warnings = Vec::from_iter(plan.and_then(|plan| plan.extent.warning.clone()));
        if self.has_clipped {
            warnings.push(CLIPPED.to_owned());
        }
        View {
            playing: self.is_playing(),
            settings: self.settings.clone(),
            low_hz: plan.map(|plan| plan.extent.low_hz.round()),
            high_hz: plan.map(|plan| plan.extent.high_hz.round()),
            headroom_db: plan.map(|plan| round_to(plan.headroom_db, 1)),
            ceiling_db_spl: self.outputs.speakers.ceiling().0,
            warnings,
            now_s: round_to(self.now.0, 4),
            cycle: self.units.cycle(),
            units: self.units.views(self.now),
        }
    }

    fn send(&mut self, rig: &mut OpenRig, plan: Option<Plan>, layer: Layer) {
        self.layers_sent += 1;
        let number = self.layers_sent;
        rig.sound.search().play(Layer { number, ..layer });
        self.wanted = plan.clone();
        self.sent.push_back(Sent { number, plan });
    }

    fn follow(&mut self, began: Began, rig: &OpenRig) {
        let mut plan = None;
        while let Some(sent) = self
            .sent
            .pop_front_if(|sent| Some(sent.number) <= began.number)
        {
            plan = sent.plan;
        }
        if plan.is_none() && self.sent.is_empty() {
            self.wanted = None;
        }
        self.is_sounding = plan.is_some();
        let cycle = plan.as_ref().and_then(|plan| plan.cycle);
        self.units
            .lock_to(cycle, began.frame.time(rig.timing.rate_hz));
        let text = match (&plan, began.number) {
            (Some(plan), _) => plan.to_string(),
            (None, Some(_)) => "silence".to_owned(),
            (None, None) => "silence: the search was left unattended, or a trial began".to_owned(),
        };
        self.log.push(LogEntry {
            search: plan.map(|plan| plan.settings),
            ..LogEntry::new("search", text, began.frame, rig)
        });
    }

    fn note_fault(&mut self, kind: AudioFault, frame: Frame, rig: &OpenRig) {
        let text = match kind {
            AudioFault::Clipped => CLIPPED,
            AudioFault::Xrun | AudioFault::Shared => kind.reason(),
            AudioFault::Stopped | AudioFault::Aborted => return,
        };
        self.has_clipped |= kind == AudioFault::Clipped;
        let entry = LogEntry::new("search", text.to_owned(), frame, rig);
        self.log.push(entry);
    }
}

impl LogEntry {
    fn new(kind: &'static str, text: String, frame: Frame, rig: &OpenRig) -> Self {
        let time = frame.time(rig.timing.rate_hz);
        let ahead = jiff::SignedDuration::from_secs_f64(time - rig.heard());
        let now = jiff::Timestamp::now();
        Self {
            time: format!("{:.3}", now.checked_add(ahead).unwrap_or(now)),
            audio_s: round_to(time.0, 4),
            kind,
            text,
            search: None,
        }
    }
}
