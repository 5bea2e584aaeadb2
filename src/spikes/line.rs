//! The serial line: `S,<unit>,<ticks>[,<sequence>[*<checksum>]]`, and likewise Y, H and O.
//!
//! Anything that may have been an event becomes [`Mark::Lost`], which excludes its trial. Where
//! the device numbers its lines, the numbers alone tell what was lost.

use super::Mark;
use crate::base::checksum::crc8;
use crate::base::limits::SERIAL_LINE_BYTES;
use crate::base::units::Ticks;
use crate::input::text::excerpt;

#[derive(Default)]
pub struct LineParser {
    line: Vec<u8>,
    last_sequence: Option<u64>,
    /// Once a device has sent a checksum, a line without one was cut short.
    expects_checksum: bool,
}

struct Event {
    mark: Mark,
    sequence: Option<u64>,
    has_checksum: bool,
}

impl LineParser {
    pub fn feed(&mut self, bytes: &[u8]) -> Vec<Mark> {
        let mut marks = Vec::new();
        for &byte in bytes {
            if byte == b'\n' || byte == b'\r' {
                let line = std::mem::take(&mut self.line);
                self.read_line(
                    line.trim_ascii(),
                    line.len() > SERIAL_LINE_BYTES,
                    &mut marks,
                );
                self.line = line;
                self.line.clear();
            } else if self.line.len() <= SERIAL_LINE_BYTES {
                self.line.push(byte);
            }
        }
        marks
    }

    fn read_line(&mut self, line: &[u8], too_long: bool, marks: &mut Vec<Mark>) {
        if line.starts_with(b"#") || (line.is_empty() && !too_long) {
            return;
        }
        let event =
            parse(line).filter(|event| !too_long && (event.has_checksum || !self.expects_checksum));
        let Some(event) = event else {
            let text = excerpt(&String::from_utf8_lossy(line));
            let harmless = self.expects_checksum || (!too_long && is_prose(line));
            marks.push(if harmless {
                Mark::Ignored(text)
            } else {
                Mark::lost(1, format!("damaged line `{text}`"))
            });
            return;
        };
        self.expects_checksum = event.has_checksum;
        if let Some((last, now)) =
            std::mem::replace(&mut self.last_sequence, event.sequence).zip(event.sequence)
        {
            let wrapped = now == 0
                && [0xFF, 0xFFFF, 0xFFFF_FFFF].contains(&last)
                && (!event.has_checksum || last != 0xFF);
            if now != last.wrapping_add(1) && !wrapped {
                let lines = now.wrapping_sub(last).wrapping_sub(1) & 0xFFFF;
                marks.push(Mark::lost(
                    lines,
                    format!("sequence numbers skip from {last} to {now}"),
                ));
            }
        }
        marks.push(event.mark);
    }
}

fn parse(line: &[u8]) -> Option<Event> {
    let text = std::str::from_utf8(line).ok()?;
    let (body, stated) = text
        .split_once('*')
        .map_or((text, None), |(body, stated)| (body, Some(stated)));
    if stated.is_some_and(|hex| {
        hex.len() != 2 || u8::from_str_radix(hex, 16) != Ok(crc8(body.as_bytes()))
    }) {
        return None;
    }
    let mut fields = body.split(',').map(str::trim);
    let (kind, value) = (fields.next()?, fields.next()?.parse::<u64>().ok()?);
    let ticks = Ticks(fields.next()?.parse().ok()?);
    let sequence = fields.next().map(str::parse).transpose().ok()?;
    let mark = match kind {
        _ if fields.next().is_some() => return None,
        "S" => Mark::Spike(value.to_string(), ticks),
        "Y" => Mark::Sync(ticks),
        "H" => Mark::Heartbeat(ticks),
        "O" => Mark::Overflowed(value),
        _ => return None,
    };
    Some(Event {
        mark,
        sequence,
        has_checksum: stated.is_some(),
    })
}

/// Readable words with no piece of an event in them, such as a greeting.
fn is_prose(line: &[u8]) -> bool {
    line.iter()
        .all(|byte| byte.is_ascii_graphic() || matches!(byte, b' ' | b'\t'))
        && line
            .windows(2)
            .any(|pair| pair.iter().all(u8::is_ascii_alphabetic))
        && !line
            .windows(3)
            .any(|part| b"SYH".contains(&part[0]) && part[1] == b',' && part[2].is_ascii_digit())
}
