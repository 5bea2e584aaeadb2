//! The log's format: one record a line, `<crc32> <number> <run> <event as JSON>`.
//!
//! Every line stands alone, so a file that is cut or damaged anywhere loses only those lines, and
//! the numbers tell whether any are missing.

use super::event::Event;
use crate::base::checksum::crc32;
use crate::base::error::{OnFile, Result};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

const LONGEST_LINE_BYTES: u64 = 1 << 30;
const CHECKSUM_BYTES: usize = 9;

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
        self.run += u32::from(matches!(event, Event::Start { .. }));
        let start = out.len();
        // Writing to memory cannot fail, and every stored event has a JSON form.
        let _ = write!(out, "00000000 {} {} ", self.next, self.run);
        let _ = serde_json::to_writer(&mut *out, event);
        let checksum = crc32(0, &out[start + CHECKSUM_BYTES..]);
        out[start..start + 8].copy_from_slice(format!("{checksum:08x}").as_bytes());
        out.push(b'\n');
        self.next += 1;
    }
}

/// The number, the run and the JSON of a line whose checksum holds.
fn verify(line: &[u8]) -> Option<(u64, u32, &str)> {
    let (checksum, body) = std::str::from_utf8(line.trim_ascii())
        .ok()?
        .split_once(' ')?;
    if u32::from_str_radix(checksum, 16).ok()? != crc32(0, body.as_bytes()) {
        return None;
    }
    let mut fields = body.splitn(3, ' ');
    Some((
        fields.next()?.parse().ok()?,
        fields.next()?.parse().ok()?,
        fields.next()?,
    ))
}

pub fn read_manifest(path: &Path) -> Result<Option<serde_json::Value>> {
    let mut line = Vec::new();
    let file = std::fs::File::open(path).reading(path)?;
    BufReader::new(file.take(LONGEST_LINE_BYTES))
        .read_until(b'\n', &mut line)
        .reading(path)?;
    let record =
        verify(&line).and_then(|(_, _, json)| serde_json::from_str::<serde_json::Value>(json).ok());
    Ok(record.and_then(|mut record| record.get_mut("manifest").map(serde_json::Value::take)))
}

pub fn read(path: &Path, visit: impl FnMut(Event) -> Result<()>) -> Result<Position> {
    read_from(
        BufReader::with_capacity(1 << 16, std::fs::File::open(path).reading(path)?),
        path,
        visit,
    )
}

/// Visits every event that survives, with an [`Event::Damage`] at each flaw.
pub fn read_from(
    mut reader: impl BufRead,
    path: &Path,
    mut visit: impl FnMut(Event) -> Result<()>,
) -> Result<Position> {
    let name = path.file_name().unwrap_or_default().display();
    let mut position = Position::default();
    let (mut line, mut line_number, mut first_bad) = (Vec::new(), 0, None);
    while reader
        .by_ref()
        .take(LONGEST_LINE_BYTES)
        .read_until(b'\n', &mut line)
        .reading(path)?
        > 0
    {
        line_number += 1;
        let record = verify(&line)
            .and_then(|(number, run, json)| Some((number, run, serde_json::from_str(json).ok()?)));
        match record {
            // A rescue file that was appended may repeat records.
            Some((number, ..)) if number < position.next => {}
            Some((number, run, event)) => {
                let lost = number - position.next;
                if let Some(at) = first_bad.take().or((lost > 0).then_some(line_number)) {
                    let description = format!(
                        "{name} is damaged at line {at}: {lost} records are lost, and the rest was recovered"
                    );
                    visit(Event::Damage {
                        description,
                        events_lost: lost > 0,
                    })?;
                }
                if run != position.run && !matches!(event, Event::Start { .. }) {
                    visit(Event::Start {
                        offset: crate::base::units::SessionSeconds(0.0),
                    })?;
                }
                position = Position {
                    next: number.saturating_add(1),
                    run,
                };
                visit(event)?;
            }
            None if line.trim_ascii().is_empty() => {}
            None => first_bad = first_bad.or(Some(line_number)),
        }
        line.clear();
    }
    if let Some(at) = first_bad {
        let description = format!(
            "{name} is cut or damaged from line {at} to its end; all before it was recovered"
        );
        visit(Event::Damage {
            description,
            events_lost: false,
        })?;
    }
    Ok(position)
}
