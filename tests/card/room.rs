//! A coloured speaker, a room with echoes, and a coloured microphone on a clock of its own.

use crate::wiring::{Noise, RATE, insert, insert_channels};
use biquad::{Biquad, Coefficients, DirectForm2Transposed, Type};
use rustfft::num_complex::Complex64;
use std::f64::consts::{PI, TAU};
use std::sync::{Arc, Mutex};

/// From the speaker to the ear.
pub const DELAY_FRAMES: usize = 150;
/// The microphone and the looped-back sync channel are both this late.
const INPUT_DELAY_FRAMES: usize = 40;
/// The silence that each signal's history starts with.
const PAST_FRAMES: usize = 10_000;
/// More than a test plays, so that no history is moved while the card runs.
const MOST_FRAMES: usize = 1 << 23;
/// The peak of uniform noise of about 45 dB SPL.
const NOISE_PRESSURE: f64 = 2.2e-3;
/// Keeps the filters out of subnormal numbers.
const BIAS: f64 = 1e-20;
/// Of the windowed sinc that reads between samples.
const KERNEL_PHASES: usize = 8_192;
const KERNEL_TAPS: usize = 64;
const TAPS_BEFORE: usize = 31;

struct Filter {
    kind: Type<f64>,
    hz: f64,
    quality: f64,
}

const SPEAKER: [Filter; 6] = [
    Filter::new(Type::HighPass, 320.0, 0.7),
    Filter::new(Type::PeakingEQ(10.0), 700.0, 5.0),
    Filter::new(Type::PeakingEQ(-10.0), 1_500.0, 8.0),
    Filter::new(Type::PeakingEQ(10.0), 3_100.0, 6.0),
    Filter::new(Type::PeakingEQ(-10.0), 6_200.0, 10.0),
    Filter::new(Type::LowPass, 15_000.0, 0.7),
];
const OTHER_SPEAKER: [Filter; 5] = [
    Filter::new(Type::HighPass, 200.0, 0.9),
    Filter::new(Type::PeakingEQ(-8.0), 900.0, 3.0),
    Filter::new(Type::PeakingEQ(9.0), 2_200.0, 4.0),
    Filter::new(Type::PeakingEQ(6.0), 5_300.0, 2.0),
    Filter::new(Type::LowPass, 12_000.0, 0.8),
];
const MICROPHONE: [Filter; 2] = [
    Filter::new(Type::PeakingEQ(5.0), 5_000.0, 1.0),
    Filter::new(Type::PeakingEQ(-3.0), 600.0, 0.5),
];

impl Filter {
    const fn new(kind: Type<f64>, hz: f64, quality: f64) -> Self {
        Self { kind, hz, quality }
    }

    fn coefficients(&self) -> Coefficients<f64> {
        Coefficients::from_normalized_params(self.kind, 2.0 * self.hz / RATE, self.quality).unwrap()
    }

    fn gain_db(&self, hz: f64) -> f64 {
        let Coefficients { a1, a2, b0, b1, b2 } = self.coefficients();
        let z = Complex64::cis(-TAU * hz / RATE);
        let response = (b0 + b1 * z + b2 * z * z) / (1.0 + a1 * z + a2 * z * z);
        20.0 * response.norm().log10()
    }
}

pub fn microphone_db(hz: f64) -> f64 {
    MICROPHONE.iter().map(|filter| filter.gain_db(hz)).sum()
}

/// The largest pressure that a rectangular pulse gives.
pub fn speaker_peak(height: f64, frames: usize) -> f64 {
    let mut speaker = Cascade::new(&SPEAKER);
    let mut peak: f64 = 0.0;
    for frame in 0..2 * frames {
        let drive = if frame < frames { height } else { 0.0 };
        peak = peak.max(speaker.run(drive).abs());
    }
    peak
}

struct Cascade {
    sections: Vec<DirectForm2Transposed<f64>>,
}

impl Cascade {
    fn new(filters: &[Filter]) -> Self {
        let coefficients = filters.iter().map(Filter::coefficients);
        Self {
            sections: coefficients
                .map(DirectForm2Transposed::<f64>::new)
                .collect(),
        }
    }

    fn run(&mut self, sample: f64) -> f64 {
        let mut value = sample + BIAS;
        for section in &mut self.sections {
            value = section.run(value);
        }
        value
    }
}

pub struct Echo {
    /// After the direct sound.
    late_frames: usize,
    gain: f64,
}

impl Echo {
    pub const fn new(late_frames: usize, gain: f64) -> Self {
        Self { late_frames, gain }
    }
}

pub struct Room {
    /// The pressure at the ear; 1 is a sine of 100 dB SPL.
    pub ear: Vec<f64>,
    pub amplifier: f64,
    /// How much of each output drives the speaker.
    pub from_stimulus: f32,
    pub from_sync: f32,
    /// How much of the loopback's input shows in the microphone's.
    pub leak: f32,
    pub compressor: Option<Compressor>,
    speaker: Cascade,
    delay_frames: usize,
    radiated: Vec<f64>,
    echoes: &'static [Echo],
}

impl Room {
    fn new(echoes: &'static [Echo]) -> Self {
        Self {
            ear: Vec::with_capacity(MOST_FRAMES),
            amplifier: 1.0,
            from_stimulus: 1.0,
            from_sync: 0.0,
            leak: 0.0,
            compressor: None,
            speaker: Cascade::new(&SPEAKER),
            delay_frames: DELAY_FRAMES,
            radiated: silent_history(),
            echoes,
        }
    }

    /// Returns the pressure at the ear.
    fn play(&mut self, sample: f32) -> f64 {
        let radiated = self.amplifier * self.speaker.run(sample.into());
        self.radiated.push(radiated);
        let direct = self.radiated.len() - 1 - self.delay_frames;
        let mut pressure = self.radiated[direct];
        for echo in self.echoes {
            pressure += echo.gain * self.radiated[direct - echo.late_frames];
        }
        self.ear.push(pressure);
        pressure
    }
}

/// Automatic gain on the microphone's input: 3 to 1 above 60 dB SPL.
#[derive(Default)]
pub struct Compressor {
    power: f64,
}

impl Compressor {
    const KNEE_POWER: f64 = 1e-4;
    const SMOOTHING_FRAMES: f64 = 480.0;

    fn run(&mut self, pressure: f64) -> f64 {
        self.power += (2.0 * pressure * pressure - self.power) / Self::SMOOTHING_FRAMES;
        pressure * (self.power / Self::KNEE_POWER).max(1.0).powf(-1.0 / 3.0)
    }
}

/// The microphone and the loopback, read on the input's clock.
struct Input {
    microphone: Cascade,
    sensitivity: f64,
    noise: Noise,
    picked_up: Vec<f64>,
    syncs: Vec<f64>,
    kernels: Vec<Vec<f64>>,
    /// In the two histories.
    position: f64,
    step: f64,
}

impl Input {
    fn new(clock_ppm: f64) -> Self {
        Self {
            microphone: Cascade::new(&MICROPHONE),
            // Full scale is 120 dB SPL at 1 kHz.
            sensitivity: 0.1 * 10f64.powf(-microphone_db(1e3) / 20.0),
            noise: Noise::new(),
            picked_up: silent_history(),
            syncs: silent_history(),
            kernels: (0..KERNEL_PHASES).map(kernel).collect(),
            position: (PAST_FRAMES - 1 - INPUT_DELAY_FRAMES) as f64,
            step: 1.0 - clock_ppm * 1e-6,
        }
    }

    fn record(&mut self, pressure: f64, sync: f32) -> [f32; 2] {
        let noisy = pressure + NOISE_PRESSURE * self.noise.draw();
        let picked_up = self.sensitivity * self.microphone.run(noisy);
        self.picked_up.push(picked_up);
        self.syncs.push(sync.into());
        self.position += self.step;
        let frame = self.position as usize;
        let kernel = &self.kernels[(self.position.fract() * KERNEL_PHASES as f64) as usize];
        let taps = kernel.iter().zip(&self.picked_up[frame - TAPS_BEFORE..]);
        let signal: f64 = taps.map(|(tap, sample)| tap * sample).sum();
        [signal as f32, self.syncs[frame] as f32]
    }
}

fn silent_history() -> Vec<f64> {
    let mut history = Vec::with_capacity(MOST_FRAMES);
    history.resize(PAST_FRAMES, 0.0);
    history
}

fn kernel(phase: usize) -> Vec<f64> {
    let centre = TAPS_BEFORE as f64 + phase as f64 / KERNEL_PHASES as f64;
    (0..KERNEL_TAPS)
        .map(|tap| windowed_sinc(tap as f64 - centre))
        .collect()
}

fn windowed_sinc(x: f64) -> f64 {
    if x == 0.0 {
        return 1.0;
    }
    let window = (PI * x / (KERNEL_TAPS + 2) as f64).cos().powi(4);
    (PI * x).sin() / (PI * x) * window
}

/// Puts a room between the card's output and its input.
pub fn insert_room(echoes: &'static [Echo], clock_ppm: f64) -> Arc<Mutex<Room>> {
    let room = Arc::new(Mutex::new(Room::new(echoes)));
    let shared = room.clone();
    let mut input = Input::new(clock_ppm);
    insert(move |[sound, sync]| {
        let mut room = shared.lock().unwrap();
        let drive = room.from_stimulus * sound + room.from_sync * sync;
        let pressure = room.play(drive);
        let heard = room
            .compressor
            .as_mut()
            .map_or(pressure, |it| it.run(pressure));
        let [microphone, loopback] = input.record(heard, sync);
        [microphone + room.leak * loopback, loopback]
    });
    room
}

pub struct Head {
    /// Left and right.
    pub rooms: [Room; 2],
    pub microphone_at: usize,
    /// How much of the other ear's pressure the microphone gets.
    pub across: f64,
    /// For each speaker, how much of the left, the right and the sync output drives it.
    pub cables: [[f32; 3]; 2],
}

impl Head {
    /// The pressure at each ear so far.
    pub fn ears(&self) -> [Vec<f64>; 2] {
        self.rooms.each_ref().map(|room| room.ear.clone())
    }
}

/// The right speaker has other resonances, is farther and quieter, and is wired the wrong way round.
pub fn insert_head() -> Arc<Mutex<Head>> {
    let right = Room {
        amplifier: -0.7,
        speaker: Cascade::new(&OTHER_SPEAKER),
        delay_frames: DELAY_FRAMES + 23,
        ..Room::new(&[])
    };
    let head = Arc::new(Mutex::new(Head {
        rooms: [Room::new(&[]), right],
        microphone_at: 0,
        across: 0.0,
        cables: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]],
    }));
    let shared = head.clone();
    let mut input = Input::new(0.0);
    insert_channels(move |[left, right, sync]| {
        let mut head = shared.lock().unwrap();
        let drives = head
            .cables
            .map(|it| it[0] * left + it[1] * right + it[2] * sync);
        let pressures = [0, 1].map(|ear| head.rooms[ear].play(drives[ear]));
        let at = head.microphone_at;
        let heard = pressures[at] + head.across * pressures[1 - at];
        let [microphone, loopback] = input.record(heard, sync);
        [microphone, loopback, 0.0]
    });
    head
}
