//! A timestamper on a serial port. An unplugged port is reopened when it returns.

use super::line::LineParser;
use super::mailbox::{Inbox, Outbox, mailbox};
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Error, Result};
use crate::base::seconds::HostSeconds;
use crate::clock::Counter;
use crate::config::rig::Spikes;
use serialport::{SerialPort, SerialPortBuilder};
use std::io::{self, ErrorKind};
use std::thread;
use std::time::Duration;

const RETRY: Duration = Duration::from_millis(100);
const DEFAULT_BAUD: u32 = 1_000_000;
const READ_BYTES: usize = 16_384;

pub struct SerialSource {
    inbox: Inbox,
    port: String,
    baud: u32,
    counter: Counter,
}

impl SerialSource {
    pub fn open(settings: &Spikes) -> Result<Self> {
        let port = settings.port.clone().unwrap_or_default();
        let baud = settings.baud.unwrap_or(DEFAULT_BAUD);
        let builder = serialport::new(&port, baud).timeout(RETRY);
        let opened = builder.clone().open().map_err(|cause| {
            Error::new(
                format!("cannot open the serial port {port}: {cause}"),
                "plug the timestamper in, close other programs that use it, and check the port \
                with `ripplerig devices`; on Linux you may need to join the dialout group",
            )
        })?;
        let (outbox, inbox) = mailbox();
        thread::spawn(move || listen(opened, &builder, outbox));
        Ok(Self {
            inbox,
            port,
            baud,
            counter: settings.serial_counter(),
        })
    }
}

fn listen(first: Box<dyn SerialPort>, builder: &SerialPortBuilder, mut outbox: Outbox) {
    let mut opened = Some(first);
    while outbox.is_open() {
        if opened.is_none() {
            opened = builder.clone().open().ok();
        }
        if let Some(port) = opened.take() {
            let cause = read_until_gone(port, &mut outbox);
            let reason = format!("the serial device was unplugged ({cause})");
            outbox.send(vec![Mark::Disconnected(reason)]);
        }
        thread::sleep(RETRY);
    }
}

fn read_until_gone(mut port: Box<dyn SerialPort>, outbox: &mut Outbox) -> io::Error {
    let mut parser = LineParser::default();
    let mut buffer = [0; READ_BYTES];
    while outbox.is_open() {
        match port.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => outbox.send(parser.feed(&buffer[..count])),
            Err(error) if is_worth_retrying(&error) => {}
            Err(error) => return error,
        }
    }
    ErrorKind::UnexpectedEof.into()
}

fn is_worth_retrying(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::TimedOut | ErrorKind::Interrupted | ErrorKind::WouldBlock
    )
}

impl SpikeSource for SerialSource {
    fn poll(&mut self, _: HostSeconds) -> Result<Vec<Arrival>> {
        self.inbox.take()
    }

    fn counter(&self) -> Counter {
        self.counter
    }

    fn wiring(&self) -> Wiring {
        Wiring {
            link: format!(
                "the USB cable to {}, and that the timestamper sends at {} baud",
                self.port, self.baud
            ),
            sync: "the cable from the card's sync channel to the timestamper's sync input".into(),
            spikes:
                "the cable from the discriminator's TTL output to the timestamper's spike input"
                    .into(),
        }
    }
}
