//! A task's controller on a serial port of its own: the lines `T`, `A` and `M,<label>`, timed by
//! their arrival. They join the spike source's marks, and an unplugged port is reopened.
//!
//! Many controllers send a bare byte. A `T` or an `A` after which nothing comes needs no line end.

use super::controls::Controls;
use super::mailbox::{Inbox, Outbox, mailbox};
use super::serial::is_worth_retrying;
use super::task::{Sender, Signal, SignalKind};
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Error, Result};
use crate::base::limits::SERIAL_LINE_BYTES;
use crate::base::seconds::HostSeconds;
use crate::clock::Counter;
use crate::config::rig::Controller;
use crate::input::text::excerpt;
use serialport::{ClearBuffer, SerialPort, SerialPortBuilder};
use std::io;
use std::thread;
use std::time::Duration;

const RETRY: Duration = Duration::from_millis(100);
const LONGEST_READ: Duration = Duration::from_millis(5);
/// A USB adapter may hold the rest of a line back for 16 ms.
const REST_OF_LINE_S: f64 = 0.02;
/// For anything else, and from a controller that has shown that it ends its lines.
const LINE_END_S: f64 = 0.5;
const READ_BYTES: usize = 1_024;

pub struct WithController {
    spikes: Box<dyn SpikeSource>,
    signals: Inbox,
}

impl WithController {
    pub fn open(spikes: Box<dyn SpikeSource>, settings: &Controller) -> Result<Self> {
        let builder = serialport::new(&settings.port, settings.baud()).timeout(LONGEST_READ);
        let port = connect(&builder).map_err(|cause| {
            Error::new(
                format!(
                    "cannot open the controller's port {}: {cause}",
                    settings.port
                ),
                "plug it in, close other programs that use it, and check port under [controller] \
                with `ripplerig devices`",
            )
        })?;
        let (outbox, signals) = mailbox();
        thread::spawn(move || listen(port, &builder, outbox));
        Ok(Self { spikes, signals })
    }
}

fn connect(builder: &SerialPortBuilder) -> serialport::Result<Box<dyn SerialPort>> {
    let mut port = builder.clone().open()?;
    // Boards with native USB are silent without DTR. A pseudo-terminal has no such line.
    let _ = port.write_data_terminal_ready(true);
    // A trigger that has waited in the port must not start a trial now.
    port.clear(ClearBuffer::Input)?;
    Ok(port)
}

fn listen(first: Box<dyn SerialPort>, builder: &SerialPortBuilder, mut outbox: Outbox) {
    let mut opened = Some(first);
    loop {
        if let Some(port) = opened {
            let cause = read_until_gone(port, &mut outbox);
            outbox.send(vec![Mark::ControllerFault(format!(
                "the controller was unplugged ({cause}), so triggers, aborts and markers may be \
                missing"
            ))]);
        }
        thread::sleep(RETRY);
        if !outbox.is_open() {
            return;
        }
        opened = connect(builder).ok();
    }
}

fn read_until_gone(mut port: Box<dyn SerialPort>, outbox: &mut Outbox) -> io::Error {
    let mut line = Vec::new();
    let mut ends_lines = false;
    let mut last_byte = HostSeconds::now();
    let mut buffer = [0; READ_BYTES];
    while outbox.is_open() {
        let count = match port.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => count,
            Err(error) if is_worth_retrying(&error) => 0,
            Err(error) => return error,
        };
        let mut marks = Vec::new();
        for &byte in &buffer[..count] {
            if byte == b'\n' || byte == b'\r' {
                marks.extend(parse(&line));
                line.clear();
                ends_lines = true;
            } else if line.len() <= SERIAL_LINE_BYTES {
                line.push(byte);
            }
        }
        let now = HostSeconds::now();
        if count > 0 {
            last_byte = now;
        }
        let is_bare = line.iter().all(|byte| b"TA".contains(byte));
        let patience_s = if is_bare && !ends_lines {
            REST_OF_LINE_S
        } else {
            LINE_END_S
        };
        if !line.is_empty() && now - last_byte > patience_s {
            match is_bare {
                true => marks.extend(line.chunks(1).filter_map(parse)),
                false => marks.extend(unended(&line)),
            }
            line.clear();
        }
        outbox.forward(Arrival {
            host: last_byte,
            marks,
        });
    }
    io::ErrorKind::UnexpectedEof.into()
}

fn unended(line: &[u8]) -> Option<Mark> {
    let sent = match line {
        [byte] if !byte.is_ascii_graphic() => format!("the byte {byte}"),
        _ => format!("`{}`", excerpt(&line.escape_ascii().to_string())),
    };
    match parse(line) {
        Some(Mark::ControllerFault(_)) => Some(Mark::ControllerFault(format!(
            "the controller sent {sent} with no line end, which is no trigger; send the letter T, \
             which is the byte 84, and check its baud rate"
        ))),
        signal => signal,
    }
}

/// `None` for a blank line or a comment.
fn parse(line: &[u8]) -> Option<Mark> {
    let text = String::from_utf8_lossy(line.trim_ascii());
    if text.is_empty() || text.starts_with('#') {
        return None;
    }
    let (letter, rest) = text.split_once(',').unwrap_or((&text, ""));
    let kind = SignalKind::of_letter(letter.trim()).filter(|_| line.len() <= SERIAL_LINE_BYTES);
    let Some(kind) = kind else {
        return Some(Mark::ControllerFault(format!(
            "the controller sent `{}`, which is not T, A or M,<label>; check its baud rate",
            excerpt(&text)
        )));
    };
    let label = if kind == SignalKind::Marker {
        rest.trim()
    } else {
        ""
    };
    Some(Mark::Task(Signal::untimed(kind, Sender::Controller, label)))
}

impl SpikeSource for WithController {
    fn poll(&mut self, now: HostSeconds) -> Result<Vec<Arrival>> {
        let mut arrivals = self.spikes.poll(now)?;
        arrivals.extend(self.signals.take()?);
        Ok(arrivals)
    }

    fn counter(&self) -> Counter {
        self.spikes.counter()
    }

    fn wiring(&self) -> Wiring {
        self.spikes.wiring()
    }

    fn controls(&self) -> Controls {
        self.spikes.controls()
    }
}
