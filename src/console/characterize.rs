//! One button: tones, and then TORCs around the best frequency and above the threshold.

use super::Console;
use super::board::{Board, Queued};
use super::commands::Ready;
use super::place::{Place, TakenNames};
use super::prepared::Prepared;
use super::protocols::{Overrides, ProtocolText, SHIPPED, SUBFOLDER};
use super::results::best_first;
use crate::analysis::unit::UnitResult;
use crate::analysis::watch::alarms::Alarm;
use crate::base::error::{Error, Result, bail};
use crate::base::math::{finite, maximum};
use crate::base::text::number;
use crate::config::protocol_file;
use crate::equalizer::speakers::Speakers;
use crate::record::live::LiveState;
use crate::session::findings::provenance;
use crate::stimulus::Carrier;
use serde::Serialize;
use std::path::Path;

const TORCS: &str = "quick.toml";
const TONES_NAME: &str = "tones";
const TONES_HEAD: &str = "# Characterize's tones.
seed = 1
repetitions = 3
duration_s = 0.05
gap_s = 0.15
ramp_ms = 5
";
const LOWEST_TONE_HZ: f64 = 250.0;
/// 16 kHz at 48 kHz, and 64 kHz at 192 kHz.
const HIGHEST_TONE_SHARE_OF_RATE: f64 = 1.0 / 3.0;
const HIGHEST_TONE_HZ: f64 = 64_000.0;
const TONES_PER_OCTAVE: f64 = 3.0;
const LOUDEST_TONE_DB_SPL: f64 = 70.0;
const TONE_LEVELS_UNDER_LOUDEST_DB: [f64; 4] = [45.0, 30.0, 15.0, 0.0];

/// A third of an octave holds 12 dB less than a carrier of five, and is so 18 dB above threshold.
const ABOVE_THRESHOLD_DB: f64 = 30.0;
const LOUDEST_TORC_DB_SPL: f64 = 75.0;
const LOWEST_CARRIER_HZ: f64 = 100.0;
/// It leaves room for sidebands, and for the card's own filter.
const HIGHEST_CARRIER_SHARE_OF_RATE: f64 = 0.42;
/// A carrier that does not fit is moved by these steps, until the best frequency would leave it.
const SHIFT_OCTAVES: f64 = 1.0 / 24.0;

/// A level that the rig refuses is lowered by these steps.
const BACK_OFF_DB: f64 = 3.0;
const MOST_BACK_OFFS: u32 = 15;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    Tones,
    Torcs,
    Done,
    #[serde(rename = "not driven")]
    NotDriven,
    Stopped,
    Failed,
}

#[derive(Serialize)]
pub struct Progress {
    /// Of the step's session.
    #[serde(skip)]
    name: String,
    pub step: Step,
    text: String,
}

/// What the TORCs need besides the tones' answer.
pub struct SecondStep {
    torcs: ProtocolText,
    carrier: Carrier,
    /// The widest of any stimulus.
    sideband_hz: f64,
    stated_level_db_spl: f64,
    place: Place,
}

/// Of the unit that the tones drive best.
struct Response {
    unit: String,
    best_frequency_hz: Option<f64>,
    threshold_db_spl: Option<f64>,
    is_driven_by_the_quietest: bool,
}

struct Choice {
    ready: Ready,
    /// What was found and chosen, in words.
    text: String,
}

impl Progress {
    pub fn new(name: &str, step: Step, text: &str) -> Self {
        Self {
            name: name.to_owned(),
            step,
            text: text.to_owned(),
        }
    }

    pub fn is_under_way(&self) -> bool {
        matches!(self.step, Step::Tones | Step::Torcs)
    }
}

/// Does nothing unless `name` is the session of the step under way.
pub fn end(board: &mut Board, name: &str, step: Step, text: &str) {
    if let Some(progress) = &mut board.characterize
        && progress.is_under_way()
        && progress.name == name
    {
        *progress = Progress::new(name, step, text);
    }
}

pub fn tones(speakers: &Speakers) -> Result<Ready> {
    let runs = playable_runs(speakers);
    if runs.is_empty() {
        bail!("the rig can play none of Characterize's tones ({})", speakers.describe_gaps();
            "calibrate with a wider band");
    }
    loudest_allowed(LOUDEST_TONE_DB_SPL, speakers, |loudest_db_spl| {
        let levels = TONE_LEVELS_UNDER_LOUDEST_DB.map(|under_db| loudest_db_spl - under_db);
        let mut text = format!("{TONES_HEAD}level_db_spl = {loudest_db_spl}\n");
        for run in &runs {
            // A little over, so that rounding does not cost the last tone.
            let high_hz = run[run.len() - 1].ceil() + 1.0;
            text += &format!(
                "\n[[tones]]\nlow_hz = {:.2}\nhigh_hz = {high_hz}\nper_octave = {TONES_PER_OCTAVE}\n\
                level_db_spl = {levels:?}\n",
                run[0]
            );
        }
        Ok(ProtocolText::built_in(TONES_NAME.to_owned(), text))
    })
}

/// The tones' frequencies, in runs between the calibration's gaps.
fn playable_runs(speakers: &Speakers) -> Vec<Vec<f64>> {
    let top_hz = HIGHEST_TONE_HZ.min(f64::from(speakers.rate_hz()) * HIGHEST_TONE_SHARE_OF_RATE);
    let steps = ((top_hz / LOWEST_TONE_HZ).log2() * TONES_PER_OCTAVE).round() as usize;
    let frequencies_hz: Vec<f64> = (0..=steps)
        .map(|step| LOWEST_TONE_HZ * (step as f64 / TONES_PER_OCTAVE).exp2())
        .collect();
    let runs = frequencies_hz.split(|&hz| speakers.gap_at(hz, 0.0).is_some());
    runs.filter(|run| !run.is_empty())
        .map(<[f64]>::to_vec)
        .collect()
}

/// At the wanted level, or as near it as the ceiling and full scale allow.
fn loudest_allowed(
    wanted_db_spl: f64,
    speakers: &Speakers,
    at_level: impl Fn(f64) -> Result<ProtocolText>,
) -> Result<Ready> {
    let first_db_spl = wanted_db_spl
        .min(speakers.ceiling().0)
        .min(speakers.full_scale().0)
        .floor();
    let attempt = |back_offs: u32| -> Result<Ready> {
        let source = at_level(first_db_spl - BACK_OFF_DB * f64::from(back_offs))?;
        Ok(Ready {
            prepared: Prepared::of(&source, speakers.clone())?,
            source,
        })
    };
    attempt(0).or_else(|refusal| {
        let quieter = (1..=MOST_BACK_OFFS).find_map(|back_offs| attempt(back_offs).ok());
        quieter.ok_or(refusal)
    })
}

impl SecondStep {
    /// A protocol that cannot serve is refused now, and not after the tones.
    pub fn new(folder: &Path, place: Place) -> Result<Self> {
        let own = format!("{SUBFOLDER}{TORCS}");
        let name = if folder.join(&own).exists() {
            own
        } else {
            format!("{SHIPPED}{TORCS}")
        };
        let torcs = ProtocolText::find(folder, &name)?;
        let protocol = protocol_file::parse(&torcs.text, &torcs.path)?;
        let sideband_hz = maximum(
            protocol
                .stimuli
                .iter()
                .map(|stimulus| stimulus.sideband_hz(&protocol.carrier)),
        );
        let step = Self {
            torcs,
            sideband_hz,
            carrier: protocol.carrier,
            stated_level_db_spl: protocol.level_db_spl.0,
            place,
        };
        step.torcs.with(&Overrides {
            level_db_spl: Some(step.stated_level_db_spl),
            center_hz: Some(step.stated_center_hz()),
            ..Overrides::default()
        })?;
        Ok(step)
    }

    fn stated_center_hz(&self) -> f64 {
        self.carrier.frequency_hz(self.carrier.octaves / 2.0)
    }

    fn choose(&self, response: &Response, speakers: &Speakers) -> Result<Choice> {
        let wanted_hz = response
            .best_frequency_hz
            .unwrap_or(self.stated_center_hz());
        let center_hz = self.nearest_center_hz(wanted_hz, speakers)?;
        let wanted_db_spl = match response.threshold_db_spl {
            Some(threshold) => LOUDEST_TORC_DB_SPL.min(threshold + ABOVE_THRESHOLD_DB),
            None => self.stated_level_db_spl,
        };
        let ready = loudest_allowed(wanted_db_spl, speakers, |level_db_spl| {
            self.torcs.with(&Overrides {
                level_db_spl: Some(level_db_spl),
                center_hz: Some(center_hz),
                deciding_unit: Some(response.unit.clone()),
                repetitions: None,
            })
        })?;
        let level_db_spl = ready.prepared.playlist.protocol.level_db_spl.0;
        let mut text = format!(
            "{}; TORCs are centred on {center_hz} Hz, at {level_db_spl} dB SPL",
            response.describe()
        );
        if level_db_spl < wanted_db_spl.floor() {
            text += ", as loud as the rig allows";
        }
        Ok(Choice { ready, text })
    }

    /// Of a carrier that the rig can play, and that holds `wanted_hz`.
    fn nearest_center_hz(&self, wanted_hz: f64, speakers: &Speakers) -> Result<f64> {
        let most_shifts = (self.carrier.octaves / 2.0 / SHIFT_OCTAVES) as i32;
        for shifts in (0..=most_shifts).flat_map(|shifts| [shifts, -shifts]) {
            let center_hz = (wanted_hz * (f64::from(shifts) * SHIFT_OCTAVES).exp2()).round();
            if self.fits(center_hz, speakers) {
                return Ok(center_hz);
            }
        }
        if speakers.allows_uncalibrated() {
            return Ok(self.stated_center_hz().round());
        }
        let cause = format!(
            "the rig can play no carrier of {} octaves that holds {wanted_hz:.0} Hz ({})",
            self.carrier.octaves,
            speakers.describe_gaps()
        );
        let fix = format!(
            "calibrate with a wider band, or put a {TORCS} with a narrower carrier in the \
            folder's {SUBFOLDER}"
        );
        Err(Error::new(cause, fix))
    }

    fn fits(&self, center_hz: f64, speakers: &Speakers) -> bool {
        let carrier = Carrier {
            base_hz: center_hz / (self.carrier.octaves / 2.0).exp2(),
            ..self.carrier.clone()
        };
        let highest_hz = f64::from(speakers.rate_hz()) * HIGHEST_CARRIER_SHARE_OF_RATE;
        let mut tones_hz = carrier
            .tone_octaves()
            .map(|octave| carrier.frequency_hz(octave));
        tones_hz.all(|hz| {
            (LOWEST_CARRIER_HZ..=highest_hz).contains(&hz)
                && speakers.gap_at(hz, self.sideband_hz).is_none()
        })
    }
}

impl Response {
    fn to_tones(live: &LiveState) -> Option<Self> {
        let ledger = live.status().ledger;
        let ranked = best_first(&live.analysis(), ledger.unit_order());
        ranked.into_iter().find_map(|id| {
            let data = live.analysis().unit(id);
            let result = UnitResult::of(data, provenance(&live.manifest, &ledger, id));
            let is_artefact = result.alarms.iter().any(Alarm::is_crosstalk);
            let area = result
                .area
                .filter(|area| area.is_driven() && !is_artefact)?;
            let threshold_db_spl = area.tip().threshold_db_spl;
            Some(Self {
                unit: ledger.units[id].name.clone(),
                best_frequency_hz: finite(area.best_frequency_hz()),
                threshold_db_spl: finite(threshold_db_spl),
                is_driven_by_the_quietest: area.levels_db_spl.first() == Some(&threshold_db_spl),
            })
        })
    }

    fn describe(&self) -> String {
        let tuning = match self.best_frequency_hz {
            Some(hz) => format!("has its best tone at {} Hz", number(hz)),
            None => "is driven but not tuned".to_owned(),
        };
        let threshold = match self.threshold_db_spl {
            Some(level) if self.is_driven_by_the_quietest => {
                format!("a threshold of {level} dB SPL or less")
            }
            Some(level) => format!("a threshold of {level} dB SPL"),
            None => "no clear threshold".to_owned(),
        };
        format!("unit {} {tuning}, with {threshold}", self.unit)
    }
}

impl Console {
    /// Puts the TORCs at the head of the queue, unless the unit is not driven or the user has
    /// stopped. `live` is that of the tones, whose session is `name`.
    pub(super) fn follow_tones(
        &self,
        name: &str,
        live: &LiveState,
        next: SecondStep,
    ) -> Result<()> {
        let Some(response) = Response::to_tones(live) else {
            let loudest_db_spl = live.manifest.protocol.level_db_spl.0;
            let text = format!(
                "the unit is not driven by tones of up to {loudest_db_spl} dB SPL, so no TORCs \
                are played; if the search drove it, queue {TORCS}"
            );
            end(&mut self.board(), name, Step::NotDriven, &text);
            self.warn(format!("{name}: {text}"));
            return Ok(());
        };
        let Choice { ready, text } = next.choose(&response, &self.levels()?.speakers)?;
        self.tell(format!("{name}: {text}"));
        let mut taken = TakenNames::in_folder(&self.folder)?;
        let mut board = self.board();
        if board.is_stop_asked {
            end(&mut board, name, Step::Stopped, "stopped before the TORCs");
            return Ok(());
        }
        taken.add_those_on(&board);
        let entry = Queued {
            id: board.new_id(),
            name: taken.free_name(&next.place, &ready.source.title()),
            protocol: ready.source.name,
            place: next.place,
            prepared: ready.prepared,
            second_step: None,
        };
        board.characterize = Some(Progress::new(&entry.name, Step::Torcs, &text));
        board.queue.push_front(entry);
        Ok(())
    }
}
