//! The raw facts of a session, each on its own clock. The names are those of the log.

use super::Manifest;
use super::ledger::TaskEvent;
use crate::base::units::{Frame, HostSeconds, SessionSeconds};
use crate::engine::status::Load;
use crate::spikes::Arrival;
use serde::{Deserialize, Serialize};

/// How the reason of a run that ended in an error begins.
pub const FAILED: &str = "failed: ";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Manifest(Box<Manifest>),
    /// A run begins: frames, ticks and host time all start anew. `offset` is the session time of
    /// frame 0.
    Start {
        #[serde(rename = "offset_s")]
        offset: SessionSeconds,
    },
    Trial {
        stimulus: usize,
        onset: Frame,
    },
    /// The latest trial's sound ended here, sooner than its stimulus does. New in format 3.
    CutShort(Frame),
    Pulse(Frame),
    /// The first frame after the latest pulse. New in format 2.
    PulseEnd(Frame),
    /// `leaves` is when `frame` leaves the card, as the host estimates it.
    Clock {
        frame: Frame,
        leaves: HostSeconds,
        host: HostSeconds,
    },
    AudioFault {
        kind: AudioFault,
        from: Frame,
        to: Frame,
    },
    Marks(Arrival),
    Note {
        frame: Frame,
        text: String,
    },
    /// What limits the trust in spikes that were imported. New in format 2.
    Warning(String),
    /// In a sorting's log: a signal of the task, as the live log placed it. New in format 2.
    Task(TaskEvent),
    End {
        reason: String,
        load: Load,
    },
    /// Made by the reader, never stored: a flaw in the file, and whether events are missing there.
    #[serde(skip)]
    Damage {
        description: String,
        events_lost: bool,
    },
}

impl Event {
    /// No sound after `frame` can be trusted.
    pub fn stopped_at(frame: Frame) -> Self {
        Self::AudioFault {
            kind: AudioFault::Stopped,
            from: frame,
            to: Frame(u64::MAX),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AudioFault {
    Xrun,
    Clipped,
    Stopped,
    /// New in format 2.
    Aborted,
    /// New in format 3.
    Shared,
}

impl AudioFault {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Xrun => "xrun: the sound card ran out of samples",
            Self::Clipped => "the output clipped where two sounds overlapped",
            Self::Stopped => "the sound was stopped during the trial",
            Self::Aborted => "the trial was aborted",
            Self::Shared => "the sound server mixed in another program's sound",
        }
    }
}
