//! The edges in a SpikeGLX `.bin` file: interleaved 16-bit words, read in blocks.

use super::stream::Line;
use crate::base::error::{OnFile, Result};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

const WORD_BYTES: usize = 2;
const WORD_BITS: usize = 16;
const BLOCK_BYTES: usize = 4 << 20;
/// An input with more edges carries noise or a clock, and would fill the memory.
const MOST_EDGES: usize = 500_000;
/// This share of an analog input's samples may lie beyond its low or its high level. Sync pulses
/// fill 0.5% of a session.
const OUTLIERS: f64 = 5e-5;
/// An analog input must pass the midpoint by this share of its swing.
const HYSTERESIS: f64 = 0.05;
/// A file of this size takes long enough to read for the user to be told.
const LARGE_BYTES: u64 = 1 << 30;

/// Of a probe's sync word: the sample was missed, and is zeros.
const MISSED_BIT: i64 = 11;

#[derive(Clone)]
pub struct Bin {
    pub path: PathBuf,
    /// Words in a sample.
    pub channels: usize,
    pub analog: Range<usize>,
    /// These words hold a line in each bit.
    pub digital: Range<usize>,
    /// The file is huge, so it is read once.
    pub lines: Arc<OnceLock<Vec<Line>>>,
}

/// Turns an analog input into a digital one.
struct Comparator {
    channel: usize,
    falls_below: f64,
    rises_above: f64,
    is_high: Option<bool>,
    line: Line,
}

impl Bin {
    /// 0 if the file is not there.
    pub fn samples(&self) -> u64 {
        let bytes = self.path.metadata().map_or(0, |file| file.len());
        bytes / (self.channels * WORD_BYTES) as u64
    }

    pub fn is_large(&self) -> bool {
        self.samples() * (self.channels * WORD_BYTES) as u64 > LARGE_BYTES
    }

    /// Of a probe, in seconds.
    pub fn zero_filled_s(&self, rate_hz: f64) -> Result<Vec<Range<f64>>> {
        let mut holes_s = Vec::new();
        for line in self.lines(rate_hz)? {
            if line
                .number
                .is_none_or(|number| number % WORD_BITS as i64 != MISSED_BIT)
            {
                continue;
            }
            let first_s = |edges_s: &[f64]| edges_s.first().copied().unwrap_or(f64::INFINITY);
            let opens_with_one = first_s(&line.falling_s) < first_s(&line.rising_s);
            let starts_s = opens_with_one
                .then_some(0.0)
                .into_iter()
                .chain(line.rising_s);
            let ends_s = line
                .falling_s
                .into_iter()
                .chain([self.samples() as f64 / rate_hz]);
            holes_s.extend(starts_s.zip(ends_s).map(|(start_s, end_s)| start_s..end_s));
        }
        Ok(holes_s)
    }

    pub fn lines(&self, rate_hz: f64) -> Result<Vec<Line>> {
        if let Some(lines) = self.lines.get() {
            return Ok(lines.clone());
        }
        let lines = self.read_lines(rate_hz)?;
        Ok(self.lines.get_or_init(|| lines).clone())
    }

    fn read_lines(&self, rate_hz: f64) -> Result<Vec<Line>> {
        if self.is_large() {
            say!("reading the edges in {}", self.path.display());
        }
        let mut comparators = self.comparators()?;
        let mut lines: Vec<Line> = (0..self.digital.len() * WORD_BITS)
            .map(|number| Line {
                name: format!("line {number}"),
                number: Some(number as i64),
                ..Line::default()
            })
            .collect();
        let mut earlier_words = vec![None; self.digital.len()];
        let mut index = 0_u64;
        self.for_each_sample(|sample| {
            let time_s = index as f64 / rate_hz;
            index += 1;
            let words = self.digital.clone().zip(&mut earlier_words);
            for ((channel, earlier), bits) in words.zip(lines.chunks_mut(WORD_BITS)) {
                let now = word(sample, channel) as u16;
                let mut changed = earlier.replace(now).unwrap_or(now) ^ now;
                while changed != 0 {
                    let bit = changed.trailing_zeros();
                    add_edge(&mut bits[bit as usize], (now >> bit) & 1 == 1, time_s);
                    changed &= changed - 1;
                }
            }
            for comparator in &mut comparators {
                comparator.take(word(sample, comparator.channel).into(), time_s);
            }
        })?;
        lines.extend(comparators.into_iter().map(|comparator| comparator.line));
        lines.retain(|line| line.rising_s.len() < MOST_EDGES);
        Ok(lines)
    }

    /// Each switches halfway between its input's low and high levels.
    fn comparators(&self) -> Result<Vec<Comparator>> {
        if self.analog.is_empty() {
            return Ok(Vec::new());
        }
        let mut histograms = vec![vec![0_u64; 1 << WORD_BITS]; self.analog.len()];
        self.for_each_sample(|sample| {
            for (channel, histogram) in self.analog.clone().zip(&mut histograms) {
                histogram[word(sample, channel).abs_diff(i16::MIN) as usize] += 1;
            }
        })?;
        let mut comparators = Vec::new();
        for (channel, histogram) in self.analog.clone().zip(&histograms) {
            let low = quantile(histogram, OUTLIERS);
            let high = quantile(histogram, 1.0 - OUTLIERS);
            comparators.push(Comparator {
                channel,
                falls_below: low + (0.5 - HYSTERESIS) * (high - low),
                rises_above: low + (0.5 + HYSTERESIS) * (high - low),
                is_high: None,
                line: Line {
                    name: format!("analog channel {channel}"),
                    ..Line::default()
                },
            });
        }
        Ok(comparators)
    }

    fn for_each_sample(&self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let sample_bytes = self.channels * WORD_BYTES;
        let mut file = File::open(&self.path).reading(&self.path)?;
        let mut block = Vec::new();
        let mut left = self.samples();
        while left > 0 {
            let samples = left.min(BLOCK_BYTES.div_ceil(sample_bytes) as u64);
            block.resize(samples as usize * sample_bytes, 0);
            file.read_exact(&mut block).reading(&self.path)?;
            block.chunks_exact(sample_bytes).for_each(&mut visit);
            left -= samples;
        }
        Ok(())
    }
}

impl Comparator {
    fn take(&mut self, value: f64, time_s: f64) {
        if value > self.rises_above || value < self.falls_below {
            let is_high = value > self.rises_above;
            if self.is_high.replace(is_high) == Some(!is_high) {
                add_edge(&mut self.line, is_high, time_s);
            }
        }
    }
}

fn word(sample: &[u8], channel: usize) -> i16 {
    i16::from_le_bytes([
        sample[WORD_BYTES * channel],
        sample[WORD_BYTES * channel + 1],
    ])
}

fn add_edge(line: &mut Line, rises: bool, time_s: f64) {
    let edges_s = if rises {
        &mut line.rising_s
    } else {
        &mut line.falling_s
    };
    if edges_s.len() < MOST_EDGES {
        edges_s.push(time_s);
    }
}

/// `histogram` has a bin for each value of a word, from the lowest.
fn quantile(histogram: &[u64], fraction: f64) -> f64 {
    let wanted = fraction * histogram.iter().sum::<u64>() as f64;
    let mut passed = 0;
    let bin = histogram.iter().position(|count| {
        passed += count;
        passed as f64 > wanted
    });
    bin.unwrap_or_default() as f64 + f64::from(i16::MIN)
}
