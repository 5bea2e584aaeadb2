//! The Open Ephys Event Broadcaster: spikes and TTL edges as JSON, over ZeroMQ.

use super::{Arrival, Inbox, Mark, Outbox, SpikeSource, Wiring, mailbox};
use crate::base::error::{Error, Result, bail};
use crate::base::units::{HostSeconds, Ticks};
use crate::clock::Counter;
use crate::config::rig::Spikes;
use crate::input::text::excerpt;
use serde::Deserialize;
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::time::timeout;
use zeromq::{Socket, SocketRecv, SubSocket};

/// Sample numbers become nanoseconds, so the rig need not state the recorder's rate.
const TICK_HZ: f64 = 1e9;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const BATCH: Duration = Duration::from_millis(5);

#[derive(Deserialize)]
struct Message {
    event_type: String,
    stream: String,
    sample_rate: f64,
    sample_number: u64,
    line: Option<u32>,
    #[serde(default)]
    state: serde_json::Value,
    electrode: Option<String>,
    #[serde(default)]
    sorted_id: u32,
}

pub struct Decoder {
    /// Each stream has its own clock, so one is followed.
    stream: Option<String>,
    stream_is_stated: bool,
    sync_line: Option<u32>,
    others: BTreeSet<String>,
    has_decoded: bool,
}

impl Decoder {
    pub fn new(stream: Option<String>, sync_line: Option<u32>) -> Self {
        Self {
            stream_is_stated: stream.is_some(),
            stream,
            sync_line,
            others: BTreeSet::new(),
            has_decoded: false,
        }
    }

    pub fn decode(&mut self, payload: &[u8]) -> Result<Option<Mark>> {
        let parsed = serde_json::from_slice::<Message>(payload)
            .ok()
            .filter(|message| message.sample_rate >= 1.0);
        let Some(message) = parsed else {
            if !self.has_decoded && !payload.starts_with(b"{") {
                bail!("the Event Broadcaster is not sending JSON"; "set its Format to JSON");
            }
            return Ok(Some(Mark::lost(
                1,
                format!(
                    "unreadable message `{}`",
                    excerpt(&String::from_utf8_lossy(payload))
                ),
            )));
        };
        self.has_decoded = true;
        // Messages count lines from 0; the GUI and the rig count them from 1.
        let line = message
            .line
            .map(|line| line.saturating_add(1))
            .filter(|_| message.event_type == "ttl");
        if let Some(line) = line.filter(|&line| Some(line) != self.sync_line) {
            return Ok(
                self.mention_once(format!("TTL events on line {line}, which is not sync_line"))
            );
        }
        let followed = self.stream.get_or_insert_with(|| message.stream.clone());
        if *followed != message.stream {
            if !self.stream_is_stated {
                bail!("Open Ephys sends the streams `{followed}` and `{}`, each on its own clock", excerpt(&message.stream);
                    "name the one with your spikes: stream = \"…\" under [spikes]");
            }
            return Ok(self.mention_once(format!(
                "events of the stream `{}`",
                excerpt(&message.stream)
            )));
        }
        let ticks =
            Ticks((message.sample_number as f64 / message.sample_rate * TICK_HZ).round() as u64);
        Ok(Some(
            match (message.event_type.as_str(), message.electrode) {
                ("spike", Some(electrode)) => {
                    Mark::Spike(format!("{electrode}/{}", message.sorted_id), ticks)
                }
                ("ttl", _) if line.is_some() && (message.state == true || message.state == 1) => {
                    Mark::Sync(ticks)
                }
                ("ttl", _) => Mark::Heartbeat(ticks),
                (kind, _) => Mark::lost(1, format!("unreadable `{}` message", excerpt(kind))),
            },
        ))
    }

    fn mention_once(&mut self, text: String) -> Option<Mark> {
        (self.others.len() < 100 && self.others.insert(text.clone())).then_some(Mark::Ignored(text))
    }
}

pub struct OpenEphysSource {
    inbox: Inbox,
    address: String,
    sync_line: u32,
}

impl OpenEphysSource {
    pub fn open(settings: &Spikes) -> Result<Self> {
        let written = settings.address.as_deref().unwrap_or("127.0.0.1:5557");
        let address = format!("tcp://{}", written.trim_start_matches("tcp://"));
        let refused = |cause: &dyn std::fmt::Display| {
            let fix = "start Open Ephys with an Event Broadcaster in its signal chain, and check address under [spikes]";
            Error::new(
                format!("cannot connect to Open Ephys at {address}: {cause}"),
                fix,
            )
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| refused(&cause))?;
        let connect = async {
            let mut socket = SubSocket::new();
            socket.connect(&address).await?;
            // The first frame is a binary type, so the documented prefixes never match.
            socket.subscribe("").await.map(|()| socket)
        };
        let connected = runtime.block_on(async { timeout(CONNECT_TIMEOUT, connect).await });
        let socket = connected
            .map_err(|_| refused(&"no answer"))?
            .map_err(|cause| refused(&cause))?;
        let decoder = Decoder::new(settings.stream.clone(), settings.sync_line);
        let (mut outbox, inbox) = mailbox();
        std::thread::spawn(move || {
            if let Err(error) = runtime.block_on(listen(socket, decoder, &mut outbox)) {
                outbox.fail(error);
            }
        });
        Ok(Self {
            inbox,
            address,
            sync_line: settings.sync_line.unwrap_or(0),
        })
    }
}

async fn listen(mut socket: SubSocket, mut decoder: Decoder, outbox: &mut Outbox) -> Result<()> {
    // The socket reconnects by itself; only its monitor tells that messages were missed.
    let mut monitor = socket.monitor();
    while outbox.is_open() {
        let mut marks = Vec::new();
        let deadline = tokio::time::Instant::now() + BATCH;
        while let Ok(received) = tokio::time::timeout_at(deadline, socket.recv()).await {
            match received {
                Ok(message) => {
                    marks.extend(decoder.decode(message.iter().last().map_or(&[], |frame| frame))?)
                }
                Err(cause) => {
                    marks.push(Mark::Disconnected(format!(
                        "the connection to Open Ephys broke ({cause})"
                    )));
                    tokio::time::sleep_until(deadline).await;
                }
            }
            if tokio::time::Instant::now() >= deadline {
                break;
            }
        }
        while let Ok(event) = monitor.try_recv() {
            if matches!(event, zeromq::SocketEvent::Disconnected(_)) {
                marks.push(Mark::Disconnected(
                    "the connection to Open Ephys closed".into(),
                ));
            }
        }
        outbox.send(marks);
    }
    Ok(())
}

impl SpikeSource for OpenEphysSource {
    fn poll(&mut self, _: HostSeconds) -> Result<Vec<Arrival>> {
        self.inbox.take()
    }

    fn counter(&self) -> Counter {
        Counter {
            tick_hz: TICK_HZ,
            bits: 64,
        }
    }

    fn wiring(&self) -> Wiring {
        Wiring {
            link: format!(
                "that Open Ephys at {} is acquiring, and the name in `stream`",
                self.address
            ),
            sync: format!(
                "the cable from the card's sync channel to digital input {} of the recorder",
                self.sync_line
            ),
            spikes: "that a Spike Detector comes before the Event Broadcaster".into(),
        }
    }
}
