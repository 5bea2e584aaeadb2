//! A stream through a Linux desktop's sound server, which may mix, resample or scale it.
//!
//! The stream is silent until the server's own account of its route has been checked, and falls
//! silent again as soon as that route changes for the worse.

mod pipewire;
mod pulse;
mod route;
mod stream;

use super::Needs;
use super::devices::{Card, Direction};
use super::hush::quietly;
use super::status::StreamStatus;
use crate::base::error::{Error, Result};
use crossbeam_channel::Sender;
use route::Route;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;
use stream::{PcmThread, Switches};

/// For the server to connect a new stream, and to tell of it.
const LONGEST_ROUTING: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, PartialEq)]
pub enum Server {
    PipeWire,
    PulseAudio,
}

/// Dropping it closes the stream.
pub struct ServerStream {
    /// Whether the server has told how it routes the stream.
    pub is_checked: bool,
    watcher: Option<Child>,
    _thread: PcmThread,
}

impl Server {
    /// A device's name need not tell, so the device itself is asked what it is made of.
    pub fn behind(card: &Card, direction: Direction) -> Option<Self> {
        let description = quietly(|| {
            let pcm = stream::open(card, direction).ok()?;
            let mut text = alsa::Output::buffer_open().ok()?;
            pcm.dump(&mut text).ok()?;
            Some(text.to_string())
        })?;
        [Self::PipeWire, Self::PulseAudio]
            .into_iter()
            .find(|server| description.contains(server.name()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::PipeWire => "PipeWire",
            Self::PulseAudio => "PulseAudio",
        }
    }

    /// `process` gets each buffer of interleaved samples, and the seconds that are queued.
    pub(super) fn start(
        self,
        card: &Card,
        config: cpal::StreamConfig,
        needs: Needs,
        status: Arc<StreamStatus>,
        process: impl FnMut(&mut [f32], f64) + Send + 'static,
    ) -> Result<ServerStream> {
        let thread = PcmThread::start(card, needs.direction, config, status.clone(), process)
            .map_err(|cause| {
                Error::new(
                    format!(
                        "{} would not start on the sound server {}: {cause}",
                        card.id,
                        self.name()
                    ),
                    "restart the sound server, or change buffer_frames or sample_rate_hz",
                )
            })?;
        let (verdict, first_verdict) = crossbeam_channel::bounded(1);
        let switches = thread.switches.clone();
        let judge = Judge {
            server: self,
            needs,
            status,
            switches: switches.clone(),
            verdict,
            device: None,
        };
        let mut stream = ServerStream {
            is_checked: false,
            watcher: self.watch(judge),
            _thread: thread,
        };
        match first_verdict.recv_timeout(LONGEST_ROUTING) {
            Ok(verdict) => {
                verdict?;
                stream.is_checked = true;
            }
            Err(_) => say!("warning: {}", super::describe_unchecked(self.name())),
        }
        switches.is_routed.store(true, Relaxed);
        Ok(stream)
    }

    /// PipeWire also stands in for PulseAudio, where that one's tool may be missing.
    fn watch(self, mut judge: Judge) -> Option<Child> {
        let direction = judge.needs.direction;
        let of_pulse = (self == Self::PulseAudio)
            .then(|| spawn(&mut pulse::changes()))
            .flatten();
        let is_pulse = of_pulse.is_some();
        let (child, changes) = of_pulse.or_else(|| spawn(&mut pipewire::changes()))?;
        thread::spawn(move || {
            let take = |route| judge.take(&route);
            match is_pulse {
                true => pulse::follow(changes, direction, take),
                false => pipewire::follow(changes, direction, take),
            }
        });
        Some(child)
    }
}

fn spawn(command: &mut Command) -> Option<(Child, ChildStdout)> {
    use std::os::unix::process::CommandExt;
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    // In a group of its own, Ctrl-C does not end it before the sound has ended.
    let mut child = command.process_group(0).spawn().ok()?;
    let output = child.stdout.take()?;
    Some((child, output))
}

impl Drop for ServerStream {
    fn drop(&mut self) {
        if let Some(watcher) = &mut self.watcher {
            let _ = watcher.kill();
            let _ = watcher.wait();
        }
    }
}

/// Holds each account of the route against what the stream needs.
struct Judge {
    server: Server,
    needs: Needs,
    status: Arc<StreamStatus>,
    switches: Arc<Switches>,
    verdict: Sender<Result<()>>,
    /// The one that the stream began on.
    device: Option<String>,
}

impl Judge {
    fn take(&mut self, route: &Route) {
        let is_first = self.device.is_none();
        let device = self.device.get_or_insert_with(|| route.device.clone());
        let fault = route
            .fault(&self.needs, device)
            .or_else(|| is_first.then(|| route.sharing()).flatten());
        let outcome = fault.map_or(Ok(()), |fault| Err(fault.into_error(self.server.name())));
        if let Err(error) = &outcome {
            self.switches.is_barred.store(true, Relaxed);
            self.status.fail_with(error.clone());
        }
        self.status.note_other_programs(&route.others);
        if is_first {
            // The opener may have stopped waiting.
            let _ = self.verdict.send(outcome);
        }
    }
}
