//! The log's format: one record a line, `<crc32> <number> <run> <event as JSON>`.
//!
//! Every line stands alone, so a file that is cut or damaged anywhere loses only those lines, and
//! the numbers tell whether any are missing.

use super::event::Event;
use crate::base::checksum::crc32;
use crate::base::error::{OnFile, Result};
use crate::base::units::SessionSeconds;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

const LONGEST_LINE_BYTES: u64 = 1 << 30;
const READ_BUFFER_BYTES: usize = 1 << 16;
const CHECKSUM_DIGITS: usize = 8;

/// Where a log stands: the number of its next record, and its current run.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    next: u64,
    run: u32,
}

impl Position {
    pub fn is_at_start(&self) -> bool {
        self.next == 0
    }

    /// Appends the event's line to `out`.
    pub fn encode(&mut self, event: &Event, out: &mut Vec<u8>) {
        if matches!(event, Event::Start { .. }) {
            self.run += 1;
        }
        let start = out.len();
        // Writing to memory cannot fail, and every stored event has a JSON form.
        let _ = write!(out, "00000000 {} {} ", self.next, self.run);
        let _ = serde_json::to_writer(&mut *out, event);
        let checksum_end = start + CHECKSUM_DIGITS;
        let checksum = crc32(0, &out[checksum_end + 1..]);
        out[start..checksum_end].copy_from_slice(format!("{checksum:08x}").as_bytes());
        out.push(b'\n');
        self.next += 1;
    }
}

/// A line whose checksum holds.
struct Record<'a> {
    number: u64,
    run: u32,
    json: &'a str,
}

impl<'a> Record<'a> {
    fn verify(line: &'a [u8]) -> Option<Self> {
        let line = std::str::from_utf8(line.trim_ascii()).ok()?;
        let (checksum, body) = line.split_once(' ')?;
        if u32::from_str_radix(checksum, 16).ok()? != crc32(0, body.as_bytes()) {
            return None;
        }
        let mut fields = body.splitn(3, ' ');
        Some(Self {
            number: fields.next()?.parse().ok()?,
            run: fields.next()?.parse().ok()?,
            json: fields.next()?,
        })
    }
}

/// Replaces `line` by the next one. Returns false at the end.
fn read_line(reader: &mut impl BufRead, line: &mut Vec<u8>) -> std::io::Result<bool> {
    line.clear();
    let length = reader.take(LONGEST_LINE_BYTES).read_until(b'\n', line)?;
    Ok(length > 0)
}

pub fn read_manifest(path: &Path) -> Result<Option<serde_json::Value>> {
    let file = File::open(path).reading(path)?;
    let mut line = Vec::new();
    read_line(&mut BufReader::new(file), &mut line).reading(path)?;
    Ok(manifest_in(&line))
}

fn manifest_in(line: &[u8]) -> Option<serde_json::Value> {
    let record = Record::verify(line)?;
    let mut event: serde_json::Value = serde_json::from_str(record.json).ok()?;
    Some(event.get_mut("manifest")?.take())
}

pub fn read(path: &Path, visit: impl FnMut(Event) -> Result<()>) -> Result<Position> {
    let file = File::open(path).reading(path)?;
    let reader = BufReader::with_capacity(READ_BUFFER_BYTES, file);
    read_from(reader, path, visit)
}

/// Visits every event that survives, with an [`Event::Damage`] at each flaw.
pub fn read_from(
    mut reader: impl BufRead,
    path: &Path,
    visit: impl FnMut(Event) -> Result<()>,
) -> Result<Position> {
    let mut recovery = Recovery {
        file_name: path.file_name().unwrap_or_default().display().to_string(),
        position: Position::default(),
        line_number: 0,
        first_bad_line: None,
        visit,
    };
    let mut line = Vec::new();
    while read_line(&mut reader, &mut line).reading(path)? {
        recovery.take_line(&line)?;
    }
    recovery.finish()
}

/// Follows a log line by line, and passes on its events and its flaws.
struct Recovery<V> {
    file_name: String,
    position: Position,
    line_number: usize,
    /// Since the last good record.
    first_bad_line: Option<usize>,
    visit: V,
}

impl<V: FnMut(Event) -> Result<()>> Recovery<V> {
    fn take_line(&mut self, line: &[u8]) -> Result<()> {
        self.line_number += 1;
        if let Some(record) = Record::verify(line)
            && let Ok(event) = serde_json::from_str(record.json)
        {
            return self.take_event(&record, event);
        }
        if !line.trim_ascii().is_empty() {
            self.first_bad_line.get_or_insert(self.line_number);
        }
        Ok(())
    }

    fn take_event(&mut self, record: &Record, event: Event) -> Result<()> {
        // A rescue file that was appended may repeat records.
        if record.number < self.position.next {
            return Ok(());
        }
        let lost = record.number - self.position.next;
        if lost > 0 || self.first_bad_line.is_some() {
            let line = self.first_bad_line.take().unwrap_or(self.line_number);
            let description = format!(
                "{} is damaged at line {line}: {lost} records are lost, and the rest was recovered",
                self.file_name
            );
            (self.visit)(Event::Damage {
                description,
                events_lost: lost > 0,
            })?;
        }
        let start_is_lost =
            record.run != self.position.run && !matches!(event, Event::Start { .. });
        if start_is_lost {
            (self.visit)(Event::Start {
                offset: SessionSeconds(0.0),
            })?;
        }
        self.position = Position {
            next: record.number.saturating_add(1),
            run: record.run,
        };
        (self.visit)(event)
    }

    fn finish(mut self) -> Result<Position> {
        if let Some(line) = self.first_bad_line {
            let description = format!(
                "{} is cut or damaged from line {line} to its end; all before it was recovered",
                self.file_name
            );
            (self.visit)(Event::Damage {
                description,
                events_lost: false,
            })?;
        }
        Ok(self.position)
    }
}
