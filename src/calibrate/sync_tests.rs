//! Hearing the test pulses: how faint they may be, and how often noise passes for them.

use super::clicks::{heard_peak, train};
use crate::base::math::turn;
use crate::base::random::{Purpose, Random};
use crate::base::units::gain_to_db;
use crate::models::properties::assert_near;

const RATE_HZ: u32 = 16_000;
const FRAMES: usize = 25_600;
const NOISE: f64 = 1e-4;
static NO_LOOPBACK: [f64; FRAMES] = [0.0; FRAMES];

/// In turn: hiss, rumble, a mains buzz, and knocks about ten times a second.
fn room_noise(index: usize) -> Vec<f64> {
    let mut random = Random::new(1, Purpose::Simulation, index);
    let mut state = 0.0;
    let mut samples = Vec::new();
    for frame in 0..FRAMES {
        let hiss = NOISE * random.normal();
        state = match index % 4 {
            0 => 0.0,
            1 => 0.995 * state + 10.0 * hiss,
            2 => 1e-2 * turn(50.0 * frame as f64 / f64::from(RATE_HZ)).re.signum(),
            _ if random.below(1_600) == 0 => 1e-2,
            _ => -0.99 * state,
        };
        samples.push(state + hiss);
    }
    samples
}

fn pulses(delay_frames: usize) -> Vec<f64> {
    let mut samples = vec![0.0; delay_frames];
    samples.extend(train(0.9, 0.005, RATE_HZ).into_iter().map(f64::from));
    samples.resize(FRAMES, 0.0);
    samples
}

fn add(signal: &mut [f64], gain: f64, pulses: &[f64]) {
    for (sample, &pulse) in signal.iter_mut().zip(pulses) {
        *sample += gain * pulse;
    }
}

#[test]
fn no_noise_passes_for_pulses_in_1000_recordings() {
    let is_heard = |&index: &usize| heard_peak(&room_noise(index), &NO_LOOPBACK, RATE_HZ).is_some();
    let false_alarms: Vec<usize> = (0..1_000).filter(is_heard).collect();
    assert!(false_alarms.is_empty(), "{false_alarms:?}");
}

#[test]
fn pulses_are_heard_at_their_level_at_any_delay() {
    for (index, delay_frames) in [0, 1_234, 5_007, 12_000].into_iter().enumerate() {
        for gain in [15.0 * NOISE, 0.1] {
            let mut microphone = room_noise(4 * index);
            add(&mut microphone, gain, &pulses(delay_frames));
            let peak = heard_peak(&microphone, &NO_LOOPBACK, RATE_HZ).unwrap();
            assert_near(gain_to_db(peak / (0.9 * gain)), 0.0, 2.0);
        }
    }
}

#[test]
fn a_small_leak_from_the_loopback_is_not_sound_and_hides_none() {
    let loopback = pulses(2_000);
    let mut microphone = room_noise(0);
    add(&mut microphone, 3e-3, &loopback);
    assert_eq!(heard_peak(&microphone, &loopback, RATE_HZ), None);

    add(&mut microphone, 3e-3, &pulses(2_020));
    assert!(heard_peak(&microphone, &loopback, RATE_HZ).unwrap() > 2e-3);

    let mut mixed = room_noise(0);
    add(&mut mixed, 0.05, &loopback);
    assert!(heard_peak(&mixed, &loopback, RATE_HZ).unwrap() > 0.04);
}
