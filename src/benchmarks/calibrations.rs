//! How often a healthy calibration is refused.

use super::alarms::percent;
use super::{in_parallel, report};
use crate::base::error::Result;
use crate::base::random::{Purpose, Random};
use crate::base::units::db_to_gain;
use crate::calibrate::procedure::Procedure;
use crate::calibrate::speaker::SpeakerUnderTest;
use crate::config::profile::Profile;
use crate::config::rig::RigSettings;
use crate::config::starter::SIMULATED_PROFILE;
use crate::rig::microphone::MicrophoneRig;
use crate::simulation::{self, Microphone};

const CALIBRATIONS: usize = 1_000;
/// The checks are the same at any rate, and a low one is quick.
const RIG: &str = "[spikes]\nsource = 'none'\n[simulation]\nspeed = 10000
[audio]\ndevice = 'simulated'\nsample_rate_hz = 16000\nsync_channel = 3";
const ONE_SPEAKER: &str = "stimulus_channel = 1\n[level]\ncalibration = 'none.toml'";
const TWO_EARS: &str = "[ears.left]\nchannel = 1\ncalibration = 'left.toml'
[ears.right]\nchannel = 2\ncalibration = 'right.toml'";
const RATE_HZ: f64 = 16_000.0;
/// The microphone's full scale is 120 dB SPL, and a pressure of 1 is 100.
const SENSITIVITY: f64 = 0.1;

pub fn run() {
    let outcomes = in_parallel(CALIBRATIONS, |number| {
        calibrate(number).err().map(|error| (number, error))
    });
    let refused = Vec::from_iter(outcomes.into_iter().flatten());
    for (number, error) in &refused {
        tell!("calibration {number}: {}", error.cause);
    }
    report(
        "healthy calibrations that are refused, %",
        percent(refused.len(), CALIBRATIONS),
        ..=1.0,
    );
}

/// A third each are of one speaker, of a left ear and of a right ear.
fn calibrate(number: usize) -> Result<()> {
    let speakers = if number.is_multiple_of(3) {
        ONE_SPEAKER
    } else {
        TWO_EARS
    };
    let mut rigs =
        RigSettings::parse(&format!("{RIG}\n{speakers}"), "rig.toml".as_ref())?.by_speaker();
    let speaker = SpeakerUnderTest {
        rig: rigs.remove(usize::from(number % 3 == 2)),
        other_ear: rigs.pop(),
        may_be_weak: false,
    };
    let profile = Profile::parse(
        &SIMULATED_PROFILE.replace("20000", "7000"),
        "profile.toml".as_ref(),
    )?;
    let settings = profile.microphone.as_ref().expect("the profile measures");
    let (card, capture) = simulation::with_microphone(
        &speaker.rig,
        speaker.other_ear.as_ref(),
        healthy_bench(number),
    );
    let microphone_rig = MicrophoneRig::start(Box::new(card), capture, &speaker.rig.audio, true)?;
    Procedure::new(microphone_rig, &profile, settings, &speaker, None)?
        .measure()
        .map(drop)
}

/// A speaker of any usual strength that saturates a little, heard with an echo, the other ear's
/// sound, and a room's hiss, rumble and hum.
fn healthy_bench(number: usize) -> Microphone {
    let mut random = Random::new(number as u64, Purpose::Simulation, 11);
    let mut gain_between =
        |low_db: f64, high_db: f64| db_to_gain(low_db + (high_db - low_db) * random.uniform());
    let strength = gain_between(-12.0, 20.0);
    let across = gain_between(-70.0, -30.0);
    let saturation = strength * gain_between(0.0, 20.0);
    let echo = gain_between(-40.0, -10.0);
    let [hiss, rumble, hum] = [(20.0, 45.0), (30.0, 60.0), (20.0, 50.0)]
        .map(|(low, high)| gain_between(low - 103.0, high - 103.0));
    let mut earlier = std::collections::VecDeque::from(vec![0.0; 20 + number % 200]);
    let mut slow = 0.0;
    Box::new(move |[own, other], time_s| {
        let direct = saturation * (strength * (own + across * other) / saturation).tanh();
        earlier.push_back(direct);
        let reflected = echo * earlier.pop_front().unwrap_or(0.0);
        // The rumble has a variance of 1, and lies under 25 Hz.
        let pole = 1.0 - 160.0 / RATE_HZ;
        slow = pole * slow + (1.0 - pole * pole).sqrt() * random.normal();
        let mains = (std::f64::consts::TAU * 50.0 * time_s).sin();
        SENSITIVITY * (direct + reflected + hiss * random.normal() + rumble * slow + hum * mains)
    })
}
