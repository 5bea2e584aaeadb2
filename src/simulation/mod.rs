//! A rig with no hardware: a sound card, a speaker, a microphone, a neuron and a timestamper.
//!
//! It stands behind the same two traits as real devices. Its neuron hears only the samples that
//! were played, and its spikes come back as serial lines on a clock of its own.

mod card;
pub mod field;
mod neuron;
mod speaker;
mod timestamper;
mod track;

pub use card::{SimulatedCard, Throttle};
pub use timestamper::SimulatedTimestamper;

use crate::base::random::{Purpose, Random};
use crate::base::units::DbSpl;
use crate::config::rig::RigSettings;
use crate::engine::capture::Capture;
use crate::spikes::controls::Controls;
use card::Listener;
use speaker::Speaker;
use track::Track;

/// Sound pressure is handled as the amplitude relative to a sine of this level.
const UNIT_PRESSURE: DbSpl = DbSpl(100.0);
const MICROPHONE_FULL_SCALE: DbSpl = DbSpl(120.0);
const ROOM_NOISE: DbSpl = DbSpl(30.0);
/// The right ear inhibits.
const USUAL_RIGHT_EAR_WEIGHT: f64 = -0.5;

/// How much of the other ear's pressure crosses the head: −40 dB.
const THROUGH_THE_HEAD: f64 = 0.01;

/// Gives the microphone's sample at a time, for the pressures at the measured ear and the other.
pub type Microphone = Box<dyn FnMut([f64; 2], f64) -> f64>;

/// With a stated full-scale level the speaker is flat, as the rig claims; with a calibration it is
/// coloured.
pub fn with_neuron(rig: &RigSettings) -> (SimulatedCard, SimulatedTimestamper) {
    let rate_hz = rig.audio.sample_rate_hz;
    let mut settings = rig.simulation.clone().unwrap_or_default();
    let weight = settings.right_ear_weight.unwrap_or(USUAL_RIGHT_EAR_WEIGHT);
    settings.right_ear_weight = rig.audio.right_channel.map(|_| weight);
    let speaker = |rig: &RigSettings| match rig.level.full_scale_db_spl {
        Some(full_scale) => Speaker::flat(full_scale),
        None => Speaker::coloured(rate_hz, rig.side.unwrap_or_default()),
    };
    let (inputs, timestamper) = timestamper::connect(Controls::at_depth(settings.depth_um()));
    let listener = Listener::Neuron {
        track: Box::new(Track::new(&settings, rate_hz)),
        timestamper: inputs,
    };
    (
        SimulatedCard::new(&rig.by_speaker(), speaker, listener),
        timestamper,
    )
}

/// The coloured speaker, with a microphone at the ear and the sync channel looped back.
pub fn with_microphone(
    rig: &RigSettings,
    other_ear: Option<&RigSettings>,
    hear: Microphone,
) -> (SimulatedCard, Capture) {
    let rate_hz = rig.audio.sample_rate_hz;
    let (capture, feed) = Capture::unconnected(rate_hz);
    let listener = Listener::Microphone { feed, hear };
    let ears = Vec::from_iter([rig].into_iter().chain(other_ear).cloned());
    let card = SimulatedCard::new(
        &ears,
        |rig| Speaker::coloured(rate_hz, rig.side.unwrap_or_default()),
        listener,
    );
    (card, capture)
}

/// A flat microphone in a quiet room.
pub fn microphone() -> Microphone {
    let mut noise = Random::new(0, Purpose::Simulation, 1);
    let gain = UNIT_PRESSURE.relative_to(MICROPHONE_FULL_SCALE).amplitude();
    let noise_rms = ROOM_NOISE.relative_to(UNIT_PRESSURE).amplitude() / 2f64.sqrt();
    Box::new(move |[own, other], _| {
        gain * (own + THROUGH_THE_HEAD * other + noise_rms * noise.normal())
    })
}
