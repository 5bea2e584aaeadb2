//! The audio thread's side of the engine, and the handle that controls it.
//!
//! The renderer knows no device: it fills interleaved buffers of any size. Voices reach it by one
//! ring and return by another to be freed. It reports the sample on which each sound and each
//! sync pulse really started, so a late control thread lengthens a gap but never shifts a time.

use super::status::{LoadMeter, StreamStatus};
use super::sync::PulsePlan;
use super::voice::Voice;
use crate::config::rig::Audio;
use crate::math::raised_cosine;
use crate::units::{Frame, HostSeconds, frames_in};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Equalizer tails let short sounds overlap.
const VOICES: usize = 32;
const CHUNK_FRAMES: usize = 256;
const FADE_S: f64 = 0.01;
const PULSE_HEIGHT: f32 = 0.9;

pub struct Cue {
    pub stimulus: usize,
    pub voice: Box<Voice>,
    /// Frames from this onset to the earliest next one.
    pub spacing: u64,
    /// Frames from this onset to the end of the trial's spikes.
    pub closes_after: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Report {
    Started {
        stimulus: usize,
        onset: Frame,
    },
    Pulse(Frame),
    /// The host's estimate of when the first frame of a buffer leaves the card.
    Buffer {
        frame: Frame,
        leaves: HostSeconds,
    },
    Clipped(Frame),
    /// The fade to silence starts here.
    Muted(Frame),
}

#[derive(Default)]
pub struct Shared {
    pub stream: StreamStatus,
    pub load: LoadMeter,
    pub hurry_pulses: AtomicBool,
    /// Fades the stimulus out for good. Sync pulses go on.
    pub mute: AtomicBool,
    pub end_pulses: AtomicBool,
    pub reports_lost: AtomicBool,
}

pub struct Controller {
    pub shared: Arc<Shared>,
    cues: HeapProd<Cue>,
    reports: HeapCons<Report>,
    spent: HeapCons<Box<Voice>>,
}

pub struct Renderer {
    pub shared: Arc<Shared>,
    cues: HeapCons<Cue>,
    reports: HeapProd<Report>,
    spent: HeapProd<Box<Voice>>,
    voices: [Option<Box<Voice>>; VOICES],
    channels: usize,
    stimulus_index: usize,
    sync: Option<(usize, PulsePlan)>,
    pulse_frames: u64,
    pulse_end: u64,
    /// The falling fade, and how much of it has been played once muted.
    fade: Vec<f32>,
    faded: Option<usize>,
    frame: u64,
    next_onset: u64,
}

pub fn connect(audio: &Audio, channels: usize, pulse_seed: u64) -> (Controller, Renderer) {
    let rate_hz = audio.sample_rate_hz;
    let shared = Arc::new(Shared::default());
    let (cues, cued) = HeapRb::new(4).split();
    let (reports, reported) = HeapRb::new(1 << 16).split();
    let (spent, returned) = HeapRb::new(2 * VOICES).split();
    let fade_frames = frames_in(FADE_S, rate_hz);
    let renderer = Renderer {
        shared: shared.clone(),
        cues: cued,
        reports,
        spent,
        voices: std::array::from_fn(|_| None),
        channels,
        stimulus_index: audio.stimulus_channel - 1,
        sync: audio.sync_channel.map(|channel| (channel - 1, PulsePlan::new(pulse_seed, rate_hz))),
        pulse_frames: frames_in(audio.sync_pulse_s(), rate_hz) as u64,
        pulse_end: 0,
        fade: (0..fade_frames)
            .map(|frame| raised_cosine(1.0 - frame as f64 / fade_frames as f64) as f32)
            .collect(),
        faded: None,
        frame: 0,
        next_onset: 0,
    };
    (Controller { shared, cues, reports: reported, spent: returned }, renderer)
}

impl Controller {
    /// Returns false if the queue is full.
    pub fn cue(&mut self, cue: Cue) -> bool {
        self.cues.try_push(cue).is_ok()
    }

    /// Takes the reports so far, and frees finished voices.
    pub fn reports(&mut self) -> Vec<Report> {
        self.spent.clear();
        self.reports.pop_iter().collect()
    }

    pub fn frames(&self) -> Frame {
        Frame(self.shared.stream.frames.load(Relaxed))
    }

    pub fn buffer_frames(&self) -> u64 {
        self.shared.stream.largest_buffer.load(Relaxed)
    }
}

impl Renderer {
    /// Fills one of the card's buffers, converting each sample to the card's format.
    pub fn process<T: Copy>(&mut self, out: &mut [T], leaves: HostSeconds, convert: impl Fn(f32) -> T) {
        self.report(Report::Buffer { frame: Frame(self.frame), leaves });
        if self.faded.is_none() && self.shared.mute.load(Relaxed) {
            self.faded = Some(0);
            self.report(Report::Muted(Frame(self.frame)));
        }
        out.fill(convert(0.0));
        let frames = out.len() / self.channels;
        let mut rest = &mut out[..frames * self.channels];
        while !rest.is_empty() {
            let count = self.start_what_is_due().min(CHUNK_FRAMES).min(rest.len() / self.channels);
            let (now, later) = rest.split_at_mut(count * self.channels);
            let mut mono = [0.0; CHUNK_FRAMES];
            self.mix(&mut mono[..count]);
            for ((frame, samples), &sample) in
                (self.frame..).zip(now.chunks_exact_mut(self.channels)).zip(&mono)
            {
                if let Some(out) = samples.get_mut(self.stimulus_index) {
                    *out = convert(sample);
                }
                if frame < self.pulse_end
                    && let Some(out) = self.sync.as_ref().and_then(|(index, _)| samples.get_mut(*index))
                {
                    *out = convert(PULSE_HEIGHT);
                }
            }
            self.frame += count as u64;
            rest = later;
        }
        self.shared.stream.count_buffer(frames);
    }

    /// Starts a sound or a pulse that is due now. Returns the frames until the next could be.
    fn start_what_is_due(&mut self) -> usize {
        let now = self.frame;
        if self.faded.is_none()
            && now >= self.next_onset
            && let Some(slot) = self.voices.iter_mut().find(|slot| slot.is_none())
            && let Some(cue) = self.cues.try_pop()
        {
            *slot = Some(cue.voice);
            self.next_onset = now + cue.spacing;
            if let Some((_, plan)) = &mut self.sync {
                plan.trial_started(now + cue.closes_after);
            }
            self.report(Report::Started { stimulus: cue.stimulus, onset: Frame(now) });
        }
        if let Some((_, plan)) = self.sync.as_mut().filter(|(_, plan)| plan.next <= now) {
            plan.advance(now, self.shared.hurry_pulses.load(Relaxed));
            if !self.shared.end_pulses.load(Relaxed) {
                self.pulse_end = now + self.pulse_frames;
                self.report(Report::Pulse(Frame(now)));
            }
        }
        let next_pulse = self.sync.as_ref().map_or(0, |(_, plan)| plan.next);
        let ahead = [self.next_onset, next_pulse].into_iter().filter(|&frame| frame > now).min();
        ahead.map_or(CHUNK_FRAMES, |frame| (frame - now).min(CHUNK_FRAMES as u64) as usize)
    }

    fn mix(&mut self, mono: &mut [f32]) {
        for slot in &mut self.voices {
            if let Some(voice) = slot {
                voice.mix_into(mono);
            }
            // With no room to return it, a finished voice waits here: dropping it would free memory.
            if !self.spent.is_full()
                && let Some(voice) = slot.take_if(|voice| voice.is_finished())
            {
                *slot = self.spent.try_push(voice).err();
            }
        }
        if let Some(faded) = &mut self.faded {
            for (position, sample) in (*faded..).zip(mono.iter_mut()) {
                *sample *= self.fade.get(position).unwrap_or(&0.0);
            }
            *faded += mono.len();
        }
        // Each stimulus was checked alone; only overlapping equalizer tails can get here.
        if mono.iter().any(|sample| sample.abs() > 1.0) {
            mono.iter_mut().for_each(|sample| *sample = sample.clamp(-1.0, 1.0));
            self.report(Report::Clipped(Frame(self.frame)));
        }
    }

    fn report(&mut self, report: Report) {
        if self.reports.try_push(report).is_err() {
            self.shared.reports_lost.store(true, Relaxed);
        }
    }
}
