//! The chunks that WAV and AIFF are made of: a name, a size, and that many bytes.

use super::{NO_LENGTH, Source, bytes_at, cut_short, unreadable};
use crate::base::error::Result;
use std::io::{Seek, SeekFrom};
use std::ops::{Range, RangeInclusive};

const FILE_HEADER_BYTES: u64 = 12;
const CHUNK_HEADER_BYTES: u64 = 8;
const MOST_CHUNKS: usize = 10_000;
/// No description of the samples is longer.
const DESCRIPTION_BYTES: u64 = 64;
/// What programs write when they cannot go back to fill in the size: about 2 GiB, or 4 GiB.
const PLACEHOLDER_SIZES: [RangeInclusive<u64>; 3] = [
    0x7EFF_0000..=0x7F00_FFFF,
    0x7FFE_0000..=0x8000_0000,
    0xFFFF_0000..=0xFFFF_FFFF,
];
/// Padding and short tags may follow the sound without being chunks.
const HARMLESS_TAIL_BYTES: u64 = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    /// The whole number in these bytes of a header.
    pub fn number(self, header: &[u8], bytes: Range<usize>) -> Result<u64> {
        let Some(field) = header.get(bytes) else {
            return Err(unreadable("its header is cut short"));
        };
        let append = |sum: u64, &byte: &u8| (sum << 8) | u64::from(byte);
        Ok(match self {
            Self::Little => field.iter().rev().fold(0, append),
            Self::Big => field.iter().fold(0, append),
        })
    }

    pub fn pick<T>(self, little: T, big: T) -> T {
        if self == Self::Little { little } else { big }
    }
}

#[derive(Clone, Copy)]
pub struct Chunk {
    /// Of the body.
    pub start: u64,
    pub size: u64,
}

/// Where a file's samples lie.
pub struct Extent {
    pub bytes: Range<u64>,
    pub is_stated: bool,
    pub warning: Option<String>,
}

pub struct Chunks<'a> {
    source: &'a mut Source,
    order: Order,
    first: u64,
    file_bytes: u64,
}

impl<'a> Chunks<'a> {
    /// The size in the file's own header is often wrong, and never needed.
    pub fn new(source: &'a mut Source, start: u64, order: Order) -> Result<Self> {
        let file_bytes = source.seek(SeekFrom::End(0)).map_err(unreadable)?;
        Ok(Self {
            source,
            order,
            first: start + FILE_HEADER_BYTES,
            file_bytes,
        })
    }

    pub fn find(&mut self, name: &str) -> Result<Chunk> {
        let mut offset = self.first;
        for _ in 0..MOST_CHUNKS {
            if offset + CHUNK_HEADER_BYTES > self.file_bytes {
                break;
            }
            let header = bytes_at(self.source, offset, CHUNK_HEADER_BYTES)?;
            let chunk = Chunk {
                start: offset + CHUNK_HEADER_BYTES,
                size: self.order.number(&header, 4..8)?,
            };
            if header.starts_with(name.as_bytes()) {
                return Ok(chunk);
            }
            offset = chunk.start + chunk.size;
            // A chunk of odd size is followed by a spare byte, which some programs forget.
            if chunk.size % 2 == 1 && bytes_at(self.source, offset, 4)? != name.as_bytes() {
                offset += 1;
            }
        }
        Err(unreadable(format!("it has no `{name}` chunk")))
    }

    /// The first bytes of a chunk's body.
    pub fn description(&mut self, name: &str) -> Result<Vec<u8>> {
        let chunk = self.find(name)?;
        bytes_at(self.source, chunk.start, chunk.size.min(DESCRIPTION_BYTES))
    }

    /// Holds the size that a chunk of samples states against the size of the file.
    pub fn extent(&mut self, chunk: Chunk) -> Result<Extent> {
        let held = self.file_bytes.saturating_sub(chunk.start);
        let is_placeholder = |sizes: &RangeInclusive<u64>| sizes.contains(&chunk.size);
        let is_unstated = if chunk.size == 0 {
            !self.starts_a_chunk(chunk.start)?
        } else {
            chunk.size > held && PLACEHOLDER_SIZES.iter().any(is_placeholder)
        };
        if is_unstated {
            return Ok(Extent {
                bytes: chunk.start..chunk.start + held,
                is_stated: false,
                warning: Some(NO_LENGTH.to_owned()),
            });
        }
        if chunk.size > held {
            return Err(cut_short(held, chunk.size, "bytes"));
        }
        let end = chunk.start + chunk.size;
        Ok(Extent {
            bytes: chunk.start..end,
            is_stated: true,
            warning: self.unexplained_tail(end)?,
        })
    }

    /// A recorder that crashed leaves more samples than its header states.
    fn unexplained_tail(&mut self, end: u64) -> Result<Option<String>> {
        let tail_bytes = self.file_bytes - end;
        if tail_bytes <= HARMLESS_TAIL_BYTES
            || self.starts_a_chunk(end)?
            || self.starts_a_chunk(end + 1)?
            || bytes_at(self.source, end, 3)? == b"ID3"
        {
            return Ok(None);
        }
        Ok(Some(format!(
            "{tail_bytes} bytes follow the sound that its header states, and were not read; if \
            the recorder crashed, repair the header"
        )))
    }

    fn starts_a_chunk(&mut self, offset: u64) -> Result<bool> {
        let header = bytes_at(self.source, offset, CHUNK_HEADER_BYTES)?;
        let Ok(size) = self.order.number(&header, 4..8) else {
            return Ok(false);
        };
        let is_named = header[..4].iter().all(|byte| matches!(byte, b' '..=b'~'));
        Ok(is_named && offset + size <= self.file_bytes)
    }
}
