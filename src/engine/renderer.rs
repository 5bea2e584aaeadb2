//! The audio thread's side of the engine, and the handle that controls it.
//!
//! The renderer knows no device: it fills interleaved buffers of any size. Voices reach it by one
//! ring and return by another to be freed. It reports the sample on which each sound and each
//! sync pulse really started, so a late control thread lengthens a gap but never shifts a time.

pub mod search;

use super::status::{LoadMeter, StreamStatus};
use super::sync::{Pace, PulsePlan, PulseShaper};
use super::voice::Voices;
use crate::base::math::raised_cosine;
use crate::base::units::{Frame, HostSeconds, frames_in};
use crate::config::rig::Audio;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use search::{Began, SearchHandle, SearchVoice};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

/// Equalizer tails let short sounds overlap.
const VOICES: usize = 32;
pub const CHUNK_FRAMES: usize = 256;
const FADE_S: f64 = 0.01;

pub struct Cue {
    pub stimulus: usize,
    pub voice: Box<Voices>,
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
    /// It comes with its pulse, so the frame lies ahead.
    PulseEnd(Frame),
    /// The host's estimate of when the first frame of a buffer leaves the card.
    Buffer {
        frame: Frame,
        leaves: HostSeconds,
    },
    Clipped(Frame),
    /// The fade to silence starts here.
    Muted(Frame),
    Search(Began),
}

#[derive(Default)]
pub struct Shared {
    pub stream: Arc<StreamStatus>,
    pub load: LoadMeter,
    pulse_pace: AtomicU8,
    /// Fades the stimulus out, and discards what is cued. Sync pulses go on.
    pub mute: AtomicBool,
    pub reports_lost: AtomicBool,
}

pub struct RendererHandle {
    pub shared: Arc<Shared>,
    pub search: SearchHandle,
    cues: HeapProd<Cue>,
    reports: HeapCons<Report>,
    spent: HeapCons<Box<Voices>>,
}

pub struct Renderer {
    pub shared: Arc<Shared>,
    cues: HeapCons<Cue>,
    reports: HeapProd<Report>,
    spent: HeapProd<Box<Voices>>,
    voices: [Option<Box<Voices>>; VOICES],
    search: SearchVoice,
    channels: usize,
    /// Of the left ear or the only speaker, and of the right ear.
    ear_indices: [Option<usize>; 2],
    sync: Option<SyncOutput>,
    /// The falling fade, and how much of it has been played once muted.
    fade: Vec<f32>,
    faded: Option<usize>,
    frame: u64,
    next_onset: u64,
}

struct SyncOutput {
    channel_index: usize,
    plan: PulsePlan,
    shaper: PulseShaper,
    height: f32,
    /// The first frame after the latest pulse.
    pulse_end: u64,
}

pub fn connect(audio: &Audio, channels: usize, pulse_seed: u64) -> (RendererHandle, Renderer) {
    let rate_hz = audio.sample_rate_hz;
    let shared = Arc::new(Shared {
        pulse_pace: AtomicU8::new(Pace::Usual as u8),
        ..Shared::default()
    });
    let (cues, cued) = HeapRb::new(4).split();
    let (reports, reported) = HeapRb::new(1 << 16).split();
    let (spent, returned) = HeapRb::new(2 * VOICES).split();
    let fade_frames = frames_in(FADE_S, rate_hz);
    let sync = audio.sync_channel.map(|channel| SyncOutput {
        channel_index: channel - 1,
        plan: PulsePlan::new(pulse_seed, rate_hz),
        shaper: PulseShaper::new(pulse_seed, rate_hz, audio.sync_pulse_s()),
        height: audio.sync_height() as f32,
        pulse_end: 0,
    });
    let (search_handle, search_voice) = search::connect(rate_hz);
    let renderer = Renderer {
        shared: shared.clone(),
        cues: cued,
        reports,
        spent,
        voices: std::array::from_fn(|_| None),
        search: search_voice,
        channels,
        ear_indices: [Some(audio.stimulus_channel), audio.right_channel]
            .map(|channel| Some(channel? - 1)),
        sync,
        fade: (0..fade_frames)
            .map(|frame| raised_cosine(1.0 - frame as f64 / fade_frames as f64) as f32)
            .collect(),
        faded: None,
        frame: 0,
        next_onset: 0,
    };
    (
        RendererHandle {
            shared,
            search: search_handle,
            cues,
            reports: reported,
            spent: returned,
        },
        renderer,
    )
}

impl RendererHandle {
    /// Returns false if the queue is full.
    pub fn cue(&mut self, cue: Cue) -> bool {
        self.cues.try_push(cue).is_ok()
    }

    pub fn set_pulse_pace(&self, pace: Pace) {
        self.shared.pulse_pace.store(pace as u8, Relaxed);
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
    pub fn process<T: Copy>(
        &mut self,
        out: &mut [T],
        leaves: HostSeconds,
        convert: impl Fn(f32) -> T,
    ) {
        self.report(Report::Buffer {
            frame: Frame(self.frame),
            leaves,
        });
        self.follow_mute();
        out.fill(convert(0.0));
        let frames = out.len() / self.channels;
        let mut rest = &mut out[..frames * self.channels];
        while !rest.is_empty() {
            let count = self
                .start_what_is_due()
                .min(CHUNK_FRAMES)
                .min(rest.len() / self.channels);
            let (now, later) = rest.split_at_mut(count * self.channels);
            let mut ears = [[0.0; CHUNK_FRAMES]; 2];
            self.mix(&mut ears.each_mut().map(|ear| &mut ear[..count]));
            self.interleave(&ears, now, &convert);
            self.frame += count as u64;
            rest = later;
        }
        self.shared.stream.count_buffer(frames);
    }

    fn interleave<T: Copy>(
        &self,
        ears: &[[f32; CHUNK_FRAMES]; 2],
        out: &mut [T],
        convert: impl Fn(f32) -> T,
    ) {
        for (ear, index) in ears.iter().zip(self.ear_indices) {
            let Some(index) = index else { continue };
            for (samples, &sample) in out.chunks_exact_mut(self.channels).zip(ear) {
                if let Some(out) = samples.get_mut(index) {
                    *out = convert(sample);
                }
            }
        }
        let Some(sync) = &self.sync else { return };
        let high_frames = sync.pulse_end.saturating_sub(self.frame) as usize;
        for samples in out.chunks_exact_mut(self.channels).take(high_frames) {
            if let Some(out) = samples.get_mut(sync.channel_index) {
                *out = convert(sync.height);
            }
        }
    }

    /// A fade always runs to silence, and all that it muted is gone before sound may start again.
    fn follow_mute(&mut self) {
        let is_muted = self.shared.mute.load(Relaxed);
        match self.faded {
            None if is_muted => {
                self.faded = Some(0);
                self.report(Report::Muted(Frame(self.frame)));
            }
            Some(faded) if faded >= self.fade.len() => {
                while is_muted
                    && !self.spent.is_full()
                    && let Some(cue) = self.cues.try_pop()
                {
                    // There is room, so the voice is not freed here.
                    let _ = self.spent.try_push(cue.voice);
                }
                if !is_muted && self.voices.iter().all(Option::is_none) {
                    self.faded = None;
                    self.next_onset = self.frame;
                }
            }
            _ => {}
        }
    }

    /// Starts a sound or a pulse that is due now. Returns the frames until the next could be.
    fn start_what_is_due(&mut self) -> usize {
        self.start_sound_if_due();
        self.start_pulse_if_due();
        let now = self.frame;
        let next_pulse = self.sync.as_ref().map_or(0, |sync| sync.plan.next);
        let ahead = [self.next_onset, next_pulse]
            .into_iter()
            .filter(|&frame| frame > now)
            .min();
        ahead.map_or(CHUNK_FRAMES, |frame| {
            (frame - now).min(CHUNK_FRAMES as u64) as usize
        })
    }

    fn start_sound_if_due(&mut self) {
        let now = self.frame;
        if self.faded.is_some() || now < self.next_onset || !self.search.leaves_room_for_trial() {
            return;
        }
        let Some(slot) = self.voices.iter_mut().find(|slot| slot.is_none()) else {
            return;
        };
        let Some(cue) = self.cues.try_pop() else {
            return;
        };
        *slot = Some(cue.voice);
        self.next_onset = now + cue.spacing;
        if let Some(sync) = &mut self.sync {
            sync.plan.trial_started(now + cue.closes_after);
        }
        self.report(Report::Started {
            stimulus: cue.stimulus,
            onset: Frame(now),
        });
    }

    fn start_pulse_if_due(&mut self) {
        let now = self.frame;
        let Some(sync) = self.sync.as_mut().filter(|sync| sync.plan.next <= now) else {
            return;
        };
        let pace = Pace::from_number(self.shared.pulse_pace.load(Relaxed));
        sync.plan.advance(now, pace != Pace::Usual);
        let Some(width) = sync.shaper.width(now, pace) else {
            return;
        };
        sync.pulse_end = now + width;
        self.report(Report::Pulse(Frame(now)));
        self.report(Report::PulseEnd(Frame(now + width)));
    }

    fn mix(&mut self, ears: &mut [&mut [f32]; 2]) {
        let is_silenced = self.faded.is_some_and(|faded| faded >= self.fade.len());
        for slot in &mut self.voices {
            if let Some(voices) = slot {
                for (voice, ear) in voices.0.iter_mut().zip(ears.iter_mut()) {
                    if let Some(voice) = voice {
                        voice.mix_into(ear);
                    }
                }
            }
            // With no room to return it, a finished voice waits here: dropping it would free
            // memory.
            if !self.spent.is_full()
                && let Some(voice) = slot.take_if(|voice| is_silenced || voice.is_finished())
            {
                *slot = self.spent.try_push(voice).err();
            }
        }
        if let Some(faded) = &mut self.faded {
            for ear in ears.iter_mut() {
                for (position, sample) in (*faded..).zip(ear.iter_mut()) {
                    *sample *= self.fade.get(position).unwrap_or(&0.0);
                }
            }
            *faded += ears[0].len();
        }
        let trial_waits = !self.cues.is_empty();
        if let Some(began) = self.search.mix_into(ears, self.frame, trial_waits) {
            self.report(Report::Search(began));
        }
        // Each sound was checked alone. Only overlapping equalizer tails can get here, or the
        // rarest peaks of a search ripple.
        for ear in ears {
            if ear.iter().any(|sample| sample.abs() > 1.0) {
                ear.iter_mut()
                    .for_each(|sample| *sample = sample.clamp(-1.0, 1.0));
                self.report(Report::Clipped(Frame(self.frame)));
            }
        }
    }

    fn report(&mut self, report: Report) {
        if self.reports.try_push(report).is_err() {
            self.shared.reports_lost.store(true, Relaxed);
        }
    }
}
