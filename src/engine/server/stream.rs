//! The thread that feeds or drains a sound server's ALSA plugin.
//!
//! cpal asks a device for its descriptors once and polls them itself. PipeWire's plugin clears them
//! only when asked again, so cpal's thread would spin. ALSA's own wait asks each time.

use crate::engine::devices::{Card, Direction};
use crate::engine::priority::Priority;
use crate::engine::status::StreamStatus;
use alsa::ValueOr;
use alsa::pcm::{Access, Format, Frames, HwParams, IO, PCM, State};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

const PERIODS: Frames = 2;
/// For a rig that states no buffer, this gives 2,048 frames at 48 kHz.
const USUAL_PERIODS_PER_S: u32 = 25;
const LONGEST_WAIT_MS: u32 = 100;

#[derive(Default)]
pub struct Switches {
    /// Until this is set, and from when the next is, silence goes out and nothing is taken in.
    pub is_routed: AtomicBool,
    pub is_barred: AtomicBool,
    is_closing: AtomicBool,
}

pub struct PcmThread {
    pub switches: Arc<Switches>,
    thread: Option<JoinHandle<()>>,
}

pub fn open(card: &Card, direction: Direction) -> alsa::Result<PCM> {
    let direction = match direction {
        Direction::Output => alsa::Direction::Playback,
        Direction::Input => alsa::Direction::Capture,
    };
    PCM::new(card.id.trim_start_matches("alsa:"), direction, true)
}

impl PcmThread {
    pub fn start(
        card: &Card,
        direction: Direction,
        config: cpal::StreamConfig,
        status: Arc<StreamStatus>,
        process: impl FnMut(&mut [f32], f64) + Send + 'static,
    ) -> alsa::Result<Self> {
        let pcm = open(card, direction)?;
        let period = configure(&pcm, config)?;
        let switches = Arc::new(Switches::default());
        let mut transfer = Transfer {
            direction,
            rate_hz: f64::from(config.sample_rate),
            period,
            buffer: vec![0.0; period as usize * usize::from(config.channels)],
            switches: switches.clone(),
            process,
        };
        let thread = thread::spawn(move || {
            Priority::default().claim();
            if transfer.run(&pcm, &status).is_err() {
                status.failed.store(true, Relaxed);
            }
        });
        Ok(Self {
            switches,
            thread: Some(thread),
        })
    }
}

impl Drop for PcmThread {
    fn drop(&mut self) {
        self.switches.is_closing.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Returns the frames in a period.
fn configure(pcm: &PCM, config: cpal::StreamConfig) -> alsa::Result<Frames> {
    let wanted = match config.buffer_size {
        cpal::BufferSize::Fixed(frames) => frames,
        cpal::BufferSize::Default => (config.sample_rate / USUAL_PERIODS_PER_S).next_power_of_two(),
    };
    let hardware = HwParams::any(pcm)?;
    hardware.set_access(Access::RWInterleaved)?;
    hardware.set_format(Format::float())?;
    hardware.set_channels(config.channels.into())?;
    hardware.set_rate(config.sample_rate, ValueOr::Nearest)?;
    let period = hardware.set_period_size_near(wanted as Frames, ValueOr::Nearest)?;
    hardware.set_buffer_size_near(PERIODS * period)?;
    pcm.hw_params(&hardware)?;
    let software = pcm.sw_params_current()?;
    software.set_start_threshold(PERIODS * period)?;
    software.set_avail_min(period)?;
    pcm.sw_params(&software)?;
    Ok(period)
}

struct Transfer<P> {
    direction: Direction,
    rate_hz: f64,
    period: Frames,
    buffer: Vec<f32>,
    switches: Arc<Switches>,
    process: P,
}

impl<P: FnMut(&mut [f32], f64)> Transfer<P> {
    fn run(&mut self, pcm: &PCM, status: &StreamStatus) -> alsa::Result<()> {
        let io = pcm.io_f32()?;
        while !self.switches.is_closing.load(Relaxed) {
            match self.move_period(pcm, &io) {
                Err(error) if error.errno() == nix::errno::Errno::EPIPE as i32 => {
                    status.xruns.fetch_add(self.is_live().into(), Relaxed);
                    pcm.prepare()?;
                }
                other => other?,
            }
        }
        Ok(())
    }

    fn is_live(&self) -> bool {
        self.switches.is_routed.load(Relaxed) && !self.switches.is_barred.load(Relaxed)
    }

    fn move_period(&mut self, pcm: &PCM, io: &IO<f32>) -> alsa::Result<()> {
        if self.direction == Direction::Input && pcm.state() == State::Prepared {
            pcm.start()?;
        }
        if !pcm.wait(Some(LONGEST_WAIT_MS))? || pcm.avail_update()? < self.period {
            return Ok(());
        }
        let is_live = self.is_live();
        let moved = if self.direction == Direction::Input {
            let moved = io.readi(&mut self.buffer)?;
            if is_live {
                (self.process)(&mut self.buffer, 0.0);
            }
            moved
        } else {
            self.buffer.fill(0.0);
            if is_live {
                let queued = pcm.delay().unwrap_or(0).max(0);
                (self.process)(&mut self.buffer, queued as f64 / self.rate_hz);
            }
            io.writei(&self.buffer)?
        };
        // There was room for a whole period, so a part of one means that samples were lost.
        if moved as Frames != self.period {
            return Err(alsa::Error::new(
                "a short transfer",
                nix::errno::Errno::EPIPE as i32,
            ));
        }
        Ok(())
    }
}
