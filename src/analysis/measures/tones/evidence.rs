//! Whether tones drive a unit, and whether it tells their frequencies apart.
//!
//! Both tests use only the order of spike counts, so bursts and outlier trials cannot sway them.
//! For tuning, the n counts of one level in one pass form a block, and the one of rank r scores
//!
//! ```text
//! s = −ln(1 − r/(n + 1)), less the block's mean
//! z = Σ s / √(Σ variance of s · w·(1 − w/F))     over w of the F frequencies, from one level up
//! ```
//!
//! The largest z of any such region is compared with those of scores shuffled within their blocks,
//! which is what a unit that ignores frequency would give.

use super::responses::{RESPONSE_MS, Responses, count_from};
use crate::analysis::estimate::averages::Averages;
use crate::analysis::estimate::row::TONE_SIDE_MS;
use crate::analysis::estimate::sums::ROWS;
use crate::base::math::{mean, variance};
use crate::base::random::{Purpose, Random};
use statrs::distribution::{Binomial, DiscreteCDF};
use std::ops::Range;

const SHUFFLES: usize = 999;
/// A unit is tuned if fewer shuffles than this do as well: a chance of 0.2%.
const RIVALS_TO_REFUTE: usize = 2;
/// Each width of region is about half as large again as the one before.
const WIDTH_GROWTH: f64 = 1.5;
const CHANCE_OF_DRIVE: f64 = 0.001;
/// Sums of the same scores in another order count as equal.
const ROUNDING: f64 = 1e-9;

/// Some neighbouring frequencies, from one level up.
#[derive(Clone, Default)]
pub struct Region {
    pub frequencies: Range<usize>,
    pub lowest_level: usize,
}

impl Region {
    pub fn contains(&self, level: usize, frequency: usize) -> bool {
        level >= self.lowest_level && self.frequencies.contains(&frequency)
    }
}

/// The region whose counts stand out most.
#[derive(Clone, Default)]
pub struct Preference {
    pub region: Region,
    pub z: f64,
}

/// The tones of one level in one pass.
#[derive(Clone, Default)]
struct Block {
    frequencies: Vec<usize>,
    scores: Vec<f64>,
}

struct Ranking {
    /// For each level and pass.
    blocks: Vec<Vec<Block>>,
    /// For each level, summed over its blocks.
    variances: Vec<f64>,
    frequencies: usize,
}

/// `None` unless the unit prefers some frequencies beyond chance.
pub fn preference(
    responses: &Responses,
    averages: &Averages,
    start_ms: usize,
    seed: u64,
) -> Option<Preference> {
    let mut ranking = Ranking::new(responses, averages, start_ms);
    let found = ranking.best_region();
    let mut random = Random::new(seed, Purpose::Bootstrap, 1);
    let mut rivals = 0;
    for _ in 0..SHUFFLES {
        for block in ranking.blocks.iter_mut().flatten() {
            random.shuffle(&mut block.scores);
        }
        rivals += usize::from(ranking.best_region().z >= found.z - ROUNDING);
        if rivals == RIVALS_TO_REFUTE {
            return None;
        }
    }
    Some(found)
}

impl Ranking {
    fn new(responses: &Responses, averages: &Averages, start_ms: usize) -> Self {
        let mut blocks = vec![vec![Block::default(); ROWS]; responses.levels_db_spl.len()];
        for tone in &responses.tones {
            for (block, part) in blocks[tone.level]
                .iter_mut()
                .zip(averages.parts(tone.stratum))
            {
                let count = count_from(&part.sum, start_ms).round();
                block.frequencies.push(tone.frequency);
                block.scores.push(count / part.trials);
            }
        }
        let mut variances = Vec::new();
        for of_level in &mut blocks {
            of_level.retain(|block| block.scores.len() > 1);
            for block in of_level.iter_mut() {
                block.scores = rank_scores(&block.scores);
            }
            variances.push(of_level.iter().map(|block| variance(&block.scores)).sum());
        }
        Self {
            blocks,
            variances,
            frequencies: responses.frequencies_hz.len(),
        }
    }

    fn best_region(&self) -> Preference {
        let mut best = Preference::default();
        let mut sums = vec![0.0; self.frequencies];
        let mut summed_variance = 0.0;
        for (level, blocks) in self.blocks.iter().enumerate().rev() {
            for block in blocks {
                for (&frequency, score) in block.frequencies.iter().zip(&block.scores) {
                    sums[frequency] += score;
                }
            }
            summed_variance += self.variances[level];
            if summed_variance > ROUNDING {
                improve(&mut best, &sums, summed_variance, level);
            }
        }
        best
    }
}

/// Replaces `best` by any better region that starts at this level.
fn improve(best: &mut Preference, sums: &[f64], variance: f64, lowest_level: usize) {
    let mut width = 1;
    while width < sums.len() {
        let share = width as f64 / sums.len() as f64;
        let deviation = (variance * width as f64 * (1.0 - share)).sqrt();
        for (first, window) in sums.windows(width).enumerate() {
            let z = window.iter().sum::<f64>() / deviation;
            if z > best.z {
                let region = Region {
                    frequencies: first..first + width,
                    lowest_level,
                };
                *best = Preference { region, z };
            }
        }
        width = (width as f64 * WIDTH_GROWTH).ceil() as usize;
    }
}

/// Equal counts share their mean rank.
fn rank_scores(counts: &[f64]) -> Vec<f64> {
    let mut scores = Vec::with_capacity(counts.len());
    for count in counts {
        let below = counts.iter().filter(|&other| other < count).count();
        let up_to = counts.iter().filter(|&other| other <= count).count();
        let rank = (below + up_to + 1) as f64 / 2.0;
        scores.push(-(1.0 - rank / (counts.len() + 1) as f64).ln());
    }
    let centre = mean(scores.iter().copied());
    scores.iter().map(|score| score - centre).collect()
}

/// Trials with more spikes after the onset than before it, and with fewer.
#[derive(Clone, Copy, Default)]
struct Signs {
    more: u64,
    fewer: u64,
}

impl Signs {
    fn chance(self) -> f64 {
        match Binomial::new(0.5, self.more + self.fewer) {
            Ok(by_chance) if self.more > 0 => by_chance.sf(self.more - 1),
            _ => 1.0,
        }
    }
}

/// The levels at which tones of any frequency raise the count, by a sign test against the
/// `silence_ms` before them; `None` if none do.
pub fn driving_levels(
    responses: &Responses,
    averages: &Averages,
    silence_ms: usize,
) -> Option<Region> {
    let window_ms = silence_ms.min(RESPONSE_MS);
    let starts_ms: Vec<usize> = (0..=TONE_SIDE_MS - window_ms)
        .step_by(window_ms / 2)
        .collect();
    let levels = responses.levels_db_spl.len();
    // Each level's signs include those of the levels above it.
    let mut signs = vec![vec![Signs::default(); starts_ms.len()]; levels];
    for tone in &responses.tones {
        for part in averages.parts(tone.stratum) {
            let before: f64 = part.sum.bins_before_onset()[TONE_SIDE_MS - window_ms..]
                .iter()
                .sum();
            for (index, &start_ms) in starts_ms.iter().enumerate() {
                let after: f64 = part.sum.bins_from_onset()[start_ms..][..window_ms]
                    .iter()
                    .sum();
                let rise = (after - before).round();
                for of_level in &mut signs[..=tone.level] {
                    of_level[index].more += u64::from(rise > 0.0);
                    of_level[index].fewer += u64::from(rise < 0.0);
                }
            }
        }
    }
    let mut least_chance = CHANCE_OF_DRIVE / (levels * starts_ms.len()) as f64;
    let mut region = None;
    for (lowest_level, of_level) in signs.iter().enumerate() {
        for chance in of_level.iter().map(|signs| signs.chance()) {
            if chance <= least_chance {
                least_chance = chance;
                region = Some(Region {
                    frequencies: 0..responses.frequencies_hz.len(),
                    lowest_level,
                });
            }
        }
    }
    region
}
