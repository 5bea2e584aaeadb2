//! What an audio thread and its error callback tell the rest of the program, through atomics.

use crate::base::error::{Error, Result, bail};
use crate::base::units::HostSeconds;
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

/// Callback times are counted in steps of 0.05% of the buffer's duration.
const LOAD_BINS: usize = 2_000;
/// A card that takes or gives no sample for this long has stopped.
const STALL_LIMIT_S: f64 = 3.0;

#[derive(Default)]
pub struct StreamStatus {
    pub frames: AtomicU64,
    pub largest_buffer: AtomicU64,
    pub xruns: AtomicU64,
    /// The device was unplugged or replaced, or its server failed.
    pub failed: AtomicBool,
    /// The audio thread touches neither of these.
    refusal: OnceLock<Error>,
    sharing: Mutex<Sharing>,
}

/// The other programs that a sound server mixes into the stream.
#[derive(Default)]
struct Sharing {
    now: Vec<String>,
    since_last_asked: Vec<String>,
}

impl StreamStatus {
    pub fn count_buffer(&self, frames: usize) {
        self.frames.fetch_add(frames as u64, Relaxed);
        self.largest_buffer.fetch_max(frames as u64, Relaxed);
    }

    #[cfg(target_os = "linux")]
    pub fn fail_with(&self, refusal: Error) {
        self.refusal.get_or_init(|| refusal);
        self.failed.store(true, Relaxed);
    }

    #[cfg(target_os = "linux")]
    pub fn note_other_programs(&self, programs: &[String]) {
        let mut sharing = self.sharing.lock().unwrap_or_else(PoisonError::into_inner);
        sharing.now = programs.to_vec();
        if !programs.is_empty() {
            sharing.since_last_asked = programs.to_vec();
        }
    }

    /// Those that have played on the same card since the last call.
    pub fn take_other_programs(&self) -> Vec<String> {
        let mut sharing = self.sharing.lock().unwrap_or_else(PoisonError::into_inner);
        let now = sharing.now.clone();
        std::mem::replace(&mut sharing.since_last_asked, now)
    }

    /// A dying server may report errors without end, so this only counts.
    pub fn note_error(&self, error: &cpal::Error) {
        match error.kind() {
            cpal::ErrorKind::Xrun => {
                self.xruns.fetch_add(1, Relaxed);
            }
            cpal::ErrorKind::RealtimeDenied => {}
            _ => self.failed.store(true, Relaxed),
        }
    }
}

/// Notices a stream that has failed, or that just stops calling back.
#[derive(Default)]
pub struct Watchdog {
    progress: Option<Progress>,
}

/// A stream's count of frames, and when it was first seen.
#[derive(Clone, Copy)]
struct Progress {
    frames: u64,
    since: HostSeconds,
}

impl Watchdog {
    pub fn check(&mut self, status: &StreamStatus, now: HostSeconds) -> Result<()> {
        let frames = status.frames.load(Relaxed);
        let progress = match self.progress {
            Some(earlier) if earlier.frames == frames => earlier,
            _ => Progress { frames, since: now },
        };
        self.progress = Some(progress);
        if let Some(refusal) = status.refusal.get() {
            return Err(refusal.clone());
        }
        if status.failed.load(Relaxed) {
            bail!("the sound card failed: it was unplugged or replaced, or its sound server died";
                "reconnect the card or restart the sound server");
        }
        if now - progress.since > STALL_LIMIT_S {
            bail!("the sound card stopped: no sample moved for {STALL_LIMIT_S} s, \
                so its sound server died or stalled";
                "reconnect the card or restart the sound server");
        }
        Ok(())
    }
}

pub struct LoadMeter {
    bins: Vec<AtomicU64>,
    worst_ppm: AtomicU64,
    priority_granted: AtomicBool,
    priority_refused: AtomicBool,
}

/// The time that callbacks took, as shares of the time that their buffers last.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Load {
    pub callbacks: u64,
    pub percentile_99_9: f64,
    pub worst: f64,
    /// Whether the audio thread has real-time priority. Unknown without a real sound card.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub realtime_priority: Option<bool>,
}

impl Default for LoadMeter {
    fn default() -> Self {
        Self {
            bins: (0..=LOAD_BINS).map(|_| AtomicU64::new(0)).collect(),
            worst_ppm: AtomicU64::new(0),
            priority_granted: AtomicBool::new(false),
            priority_refused: AtomicBool::new(false),
        }
    }
}

impl LoadMeter {
    pub fn note_priority(&self, granted: bool) {
        self.priority_granted.store(granted, Relaxed);
        self.priority_refused.store(!granted, Relaxed);
    }

    pub fn record(&self, share: f64) {
        let bin = ((share * LOAD_BINS as f64) as usize).min(LOAD_BINS);
        self.bins[bin].fetch_add(1, Relaxed);
        self.worst_ppm.fetch_max((share * 1e6) as u64, Relaxed);
    }

    /// Starts the count anew.
    pub fn reset(&self) {
        for bin in &self.bins {
            bin.store(0, Relaxed);
        }
        self.worst_ppm.store(0, Relaxed);
    }

    pub fn summary(&self) -> Load {
        let counts: Vec<u64> = self.bins.iter().map(|bin| bin.load(Relaxed)).collect();
        let worst = self.worst_ppm.load(Relaxed) as f64 / 1e6;
        let bin_top = (percentile_99_9_bin(&counts) + 1) as f64 / LOAD_BINS as f64;
        let granted = self.priority_granted.load(Relaxed);
        let has_asked = granted || self.priority_refused.load(Relaxed);
        Load {
            callbacks: counts.iter().sum(),
            percentile_99_9: bin_top.min(worst),
            worst,
            realtime_priority: has_asked.then_some(granted),
        }
    }
}

/// The first bin that leaves at most a thousandth of the counts above it.
fn percentile_99_9_bin(counts: &[u64]) -> usize {
    let total: u64 = counts.iter().sum();
    let mut above = total;
    for (bin, count) in counts.iter().enumerate() {
        above -= count;
        if above * 1_000 <= total {
            return bin;
        }
    }
    0
}
