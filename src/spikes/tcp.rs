//! The serial lines over TCP. The rig listens, and takes one bridge at a time; a bridge that
//! comes back is taken again.

use super::line::LineParser;
use super::mailbox::{Inbox, Outbox, mailbox};
use super::serial::is_worth_retrying;
use super::stale::StaleFilter;
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Error, Result};
use crate::base::seconds::HostSeconds;
use crate::clock::Counter;
use crate::config::rig::Spikes;
use std::io::{self, ErrorKind, Read};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::Duration;

const DEFAULT_ADDRESS: &str = "127.0.0.1:5560";
const RETRY: Duration = Duration::from_millis(50);
/// Winsock leaves a socket undefined once a read has timed out, so reads never wait.
const BETWEEN_READS: Duration = Duration::from_millis(1);
/// A bridge that has been silent this long gives way to a new one: its computer may be gone.
const GIVES_WAY_AFTER_S: f64 = 3.0;
const READ_BYTES: usize = 16_384;

pub struct TcpSource {
    /// `None` only while it is dropped.
    inbox: Option<Inbox>,
    thread: Option<JoinHandle<()>>,
    address: String,
    counter: Counter,
}

impl TcpSource {
    pub fn open(settings: &Spikes) -> Result<Self> {
        let written = settings.address.as_deref().unwrap_or(DEFAULT_ADDRESS);
        let address = written.trim_start_matches("tcp://").to_owned();
        let socket = bind(&address).map_err(|cause| {
            Error::new(
                format!("cannot listen for a bridge at {address}: {cause}"),
                format!(
                    "give an address of this computer with a free port, such as \
                    \"{DEFAULT_ADDRESS}\"; ripplerig listens, and the bridge connects to it"
                ),
            )
        })?;
        let (outbox, inbox) = mailbox();
        let counter = settings.serial_counter();
        let listener = Listener {
            socket,
            counter,
            outbox,
        };
        Ok(Self {
            inbox: Some(inbox),
            thread: Some(thread::spawn(move || listener.listen())),
            address,
            counter,
        })
    }
}

fn bind(address: &str) -> io::Result<TcpListener> {
    let socket = TcpListener::bind(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Frees the port at once, for a rig that is opened again.
impl Drop for TcpSource {
    fn drop(&mut self) {
        self.inbox = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Listener {
    socket: TcpListener,
    counter: Counter,
    outbox: Outbox,
}

/// Why a connection is no longer read.
enum Parting {
    Closed(io::Error),
    Replaced(TcpStream),
}

impl Listener {
    fn listen(mut self) {
        let mut next = None;
        while self.outbox.is_open() {
            let Some(bridge) = next.take().or_else(|| self.accept()) else {
                thread::sleep(RETRY);
                continue;
            };
            let mut filter = StaleFilter::new(self.counter, HostSeconds::now());
            let parting = self.read_until_gone(bridge, &mut filter);
            self.outbox.forward_all(filter.release());
            let reason = match parting {
                Parting::Closed(cause) => format!("the bridge was disconnected ({cause})"),
                Parting::Replaced(successor) => {
                    next = Some(successor);
                    "the bridge fell silent, and another connected".to_owned()
                }
            };
            self.outbox.send(vec![Mark::Disconnected(reason)]);
        }
    }

    fn accept(&self) -> Option<TcpStream> {
        let (stream, _) = self.socket.accept().ok()?;
        stream.set_nonblocking(true).ok()?;
        Some(stream)
    }

    fn read_until_gone(&mut self, mut bridge: TcpStream, filter: &mut StaleFilter) -> Parting {
        let mut parser = LineParser::default();
        let mut buffer = [0; READ_BYTES];
        let mut last_bytes = HostSeconds::now();
        while self.outbox.is_open() {
            let count = match bridge.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) if is_worth_retrying(&error) => 0,
                Err(error) => return Parting::Closed(error),
            };
            let now = HostSeconds::now();
            if count > 0 {
                last_bytes = now;
            } else {
                thread::sleep(BETWEEN_READS);
            }
            let marks = parser.feed(&buffer[..count]);
            self.outbox.forward_all(filter.pass(marks, now));
            if let Some(newcomer) = self.accept() {
                if now - last_bytes > GIVES_WAY_AFTER_S {
                    return Parting::Replaced(newcomer);
                }
                let text = "a second bridge, which was turned away".to_owned();
                self.outbox.send(vec![Mark::Ignored(text)]);
            }
        }
        Parting::Closed(ErrorKind::UnexpectedEof.into())
    }
}

impl SpikeSource for TcpSource {
    fn poll(&mut self, _: HostSeconds) -> Result<Vec<Arrival>> {
        self.inbox.as_ref().map_or(Ok(Vec::new()), Inbox::take)
    }

    fn counter(&self) -> Counter {
        self.counter
    }

    fn wiring(&self) -> Wiring {
        Wiring {
            link: format!(
                "that the bridge is running, and connects to {}",
                self.address
            ),
            sync: "the cable from the card's sync channel to the recorder, and that the bridge \
                sends its edges as Y lines"
                .into(),
            spikes: "that the bridge sends the recorder's spikes as S lines".into(),
        }
    }
}
