//! The Open Ephys Event Broadcaster: spikes and TTL edges as JSON, over ZeroMQ.

use super::mailbox::{Inbox, Outbox, mailbox};
use super::subscription::{Received, Subscription};
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Error, Result, bail};
use crate::base::seconds::HostSeconds;
use crate::base::units::Ticks;
use crate::clock::Counter;
use crate::config::rig::Spikes;
use crate::input::text::excerpt;
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::thread;
use tokio::runtime;

/// Sample numbers become nanoseconds, so the rig need not state the recorder's rate.
const TICK_HZ: f64 = 1e9;
const DEFAULT_ADDRESS: &str = "127.0.0.1:5557";
const MOST_MENTIONS: usize = 100;

#[derive(Deserialize)]
struct Message {
    event_type: String,
    stream: String,
    sample_rate: f64,
    sample_number: u64,
    line: Option<u32>,
    #[serde(default)]
    state: Value,
    electrode: Option<String>,
    #[serde(default)]
    sorted_id: u32,
}

impl Message {
    fn parse(payload: &[u8]) -> Option<Self> {
        let message: Self = serde_json::from_slice(payload).ok()?;
        (message.sample_rate >= 1.0).then_some(message)
    }

    /// Messages count lines from 0; the GUI and the rig count them from 1.
    fn ttl_line(&self) -> Option<u32> {
        if self.event_type != "ttl" {
            return None;
        }
        Some(self.line?.saturating_add(1))
    }

    fn is_rising_edge(&self) -> bool {
        self.line.is_some() && (self.state == true || self.state == 1)
    }

    fn mark(&self) -> Mark {
        let ticks = Ticks((self.sample_number as f64 / self.sample_rate * TICK_HZ).round() as u64);
        match (self.event_type.as_str(), &self.electrode) {
            ("spike", Some(electrode)) => {
                Mark::Spike(format!("{electrode}/{}", self.sorted_id), ticks)
            }
            ("ttl", _) if self.is_rising_edge() => Mark::Sync(ticks),
            ("ttl", _) => Mark::Heartbeat(ticks),
            (kind, _) => Mark::lost(1, format!("unreadable `{}` message", excerpt(kind))),
        }
    }
}

pub struct Decoder {
    /// Each stream has its own clock, so one is followed.
    stream: Option<String>,
    stream_is_stated: bool,
    sync_line: Option<u32>,
    mentioned: BTreeSet<String>,
    has_decoded: bool,
}

impl Decoder {
    pub fn new(stream: Option<String>, sync_line: Option<u32>) -> Self {
        Self {
            stream_is_stated: stream.is_some(),
            stream,
            sync_line,
            mentioned: BTreeSet::new(),
            has_decoded: false,
        }
    }

    pub fn decode(&mut self, payload: &[u8]) -> Result<Option<Mark>> {
        let Some(message) = Message::parse(payload) else {
            if !self.has_decoded && !payload.starts_with(b"{") {
                bail!("the Event Broadcaster is not sending JSON"; "set its Format to JSON");
            }
            let text = excerpt(&String::from_utf8_lossy(payload));
            return Ok(Some(Mark::lost(1, format!("unreadable message `{text}`"))));
        };
        self.has_decoded = true;
        if let Some(line) = message.ttl_line()
            && Some(line) != self.sync_line
        {
            let what = format!("TTL events on line {line}, which is not sync_line");
            return Ok(self.mention_once(what));
        }
        let followed = self.stream.get_or_insert_with(|| message.stream.clone());
        if *followed != message.stream {
            let other = excerpt(&message.stream);
            if !self.stream_is_stated {
                bail!("Open Ephys sends the streams `{followed}` and `{other}`, \
                    each on its own clock";
                    "name the one with your spikes: stream = \"…\" under [spikes]");
            }
            let advice = match message.ttl_line() {
                Some(_) => "; wire the sync pulses to an input of the stream with the spikes",
                None => "",
            };
            return Ok(self.mention_once(format!("events of the stream `{other}`{advice}")));
        }
        Ok(Some(message.mark()))
    }

    fn mention_once(&mut self, text: String) -> Option<Mark> {
        if self.mentioned.len() >= MOST_MENTIONS {
            return None;
        }
        let is_new = self.mentioned.insert(text.clone());
        is_new.then_some(Mark::Ignored(text))
    }
}

pub struct OpenEphysSource {
    inbox: Inbox,
    address: String,
    sync_line: u32,
}

impl OpenEphysSource {
    pub fn open(settings: &Spikes) -> Result<Self> {
        let written = settings.address.as_deref().unwrap_or(DEFAULT_ADDRESS);
        let address = format!("tcp://{}", written.trim_start_matches("tcp://"));
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| refused(&address, cause))?;
        let opened = runtime.block_on(Subscription::open(&address));
        let subscription = opened.map_err(|cause| refused(&address, cause))?;
        let decoder = Decoder::new(settings.stream.clone(), settings.sync_line);
        let (mut outbox, inbox) = mailbox();
        thread::spawn(move || {
            if let Err(error) = runtime.block_on(listen(subscription, decoder, &mut outbox)) {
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

fn refused(address: &str, cause: impl Display) -> Error {
    Error::new(
        format!("cannot connect to Open Ephys at {address}: {cause}"),
        "start Open Ephys with an Event Broadcaster in its signal chain, \
        and check address under [spikes]",
    )
}

async fn listen(
    mut subscription: Subscription,
    mut decoder: Decoder,
    outbox: &mut Outbox,
) -> Result<()> {
    while outbox.is_open() {
        let mut marks = Vec::new();
        let decoded = subscription
            .receive()
            .await
            .into_iter()
            .try_for_each(|received| {
                marks.extend(match received {
                    Received::Message(message) => {
                        decoder.decode(message.iter().last().map_or(&[], |frame| frame))?
                    }
                    Received::Break(how) => Some(Mark::Disconnected(format!(
                        "the connection to Open Ephys {how}"
                    ))),
                });
                Ok(())
            });
        outbox.send(marks);
        decoded?;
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
