//! A *row* is all that the analysis keeps of one unit's spikes in one trial.
//!
//! Rows are summed, averaged and resampled number by number, whatever they hold, so their numbers
//! lie end to end. Only this file knows in what order; everything else asks for a part by name.

use crate::base::math::{Complex, finite};

/// A tone's row has this many bins of 1 ms on each side of the onset.
pub const TONE_SIDE_MS: usize = 100;
const TONE_BINS: usize = 2 * TONE_SIDE_MS;
/// A spike that was written as lying on a boundary falls after it, whatever the rounding.
const ROUNDING_MS: f64 = 1e-6;

/// What the rows of one stimulus hold, in order.
#[derive(Clone, Copy)]
pub enum Layout {
    /// T for each term as two real numbers, the rate, and the period histogram of a single ripple.
    Ripples {
        terms: usize,
        bins: usize,
    },
    /// The count of spikes before the tone, its square, and the counts in bins around the onset.
    Tone,
    /// The response histogram, in spikes/s.
    Test {
        bins: usize,
    },
    Empty,
}

impl Layout {
    fn transfer_width(self) -> usize {
        match self {
            Self::Ripples { terms, .. } => 2 * terms,
            Self::Tone | Self::Test { .. } | Self::Empty => 0,
        }
    }

    fn first_bin(self) -> usize {
        match self {
            Self::Ripples { .. } => self.transfer_width() + 1,
            Self::Tone => 2,
            Self::Test { .. } | Self::Empty => 0,
        }
    }

    fn width(self) -> usize {
        let bins = match self {
            Self::Ripples { bins, .. } | Self::Test { bins } => bins,
            Self::Tone => TONE_BINS,
            Self::Empty => 0,
        };
        self.first_bin() + bins
    }
}

#[derive(Clone)]
pub struct Row {
    layout: Layout,
    values: Vec<f64>,
}

impl Row {
    pub fn zeros(layout: Layout) -> Self {
        Self {
            layout,
            values: vec![0.0; layout.width()],
        }
    }

    pub fn of_ripples(transfer: &[Complex], rate_hz: f64, histogram: &[f64]) -> Self {
        let layout = Layout::Ripples {
            terms: transfer.len(),
            bins: histogram.len(),
        };
        let mut values = Vec::with_capacity(layout.width());
        for value in transfer {
            values.extend([value.re, value.im]);
        }
        values.push(rate_hz);
        values.extend(histogram);
        Self { layout, values }
    }

    /// The times are from the tone's onset.
    pub fn of_tone(times_s: &[f64]) -> Self {
        let before = times_s.iter().filter(|&&time_s| time_s < 0.0).count() as f64;
        let mut counts = [0.0; TONE_BINS];
        for time_s in times_s {
            let bin = (time_s * 1e3 + ROUNDING_MS).floor() + TONE_SIDE_MS as f64;
            if (0.0..TONE_BINS as f64).contains(&bin) {
                counts[bin as usize] += 1.0;
            }
        }
        let mut values = vec![before, before * before];
        values.extend(counts);
        Self {
            layout: Layout::Tone,
            values,
        }
    }

    pub fn of_test(rates_hz: Vec<f64>) -> Self {
        Self {
            layout: Layout::Test {
                bins: rates_hz.len(),
            },
            values: rates_hz,
        }
    }

    /// Of ripples: T for one of the probe's terms.
    pub fn transfer(&self, term: usize) -> Complex {
        let parts = self.transfer_parts();
        Complex::new(parts[2 * term], parts[2 * term + 1])
    }

    pub fn set_transfer(&mut self, term: usize, value: Complex) {
        self.values[2 * term] = value.re;
        self.values[2 * term + 1] = value.im;
    }

    pub fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    pub fn scale_transfer(&mut self, factor: f64) {
        for part in &mut self.values[..self.layout.transfer_width()] {
            *part *= factor;
        }
    }

    fn transfer_parts(&self) -> &[f64] {
        &self.values[..self.layout.transfer_width()]
    }

    /// Of ripples: the mean rate in the probe's window.
    pub fn rate_hz(&self) -> f64 {
        self.values[self.layout.transfer_width()]
    }

    /// Of a tone.
    pub fn spikes_before(&self) -> f64 {
        self.values[0]
    }

    /// Of a tone. Its mean over trials gives the variance of the count.
    pub fn spikes_before_squared(&self) -> f64 {
        self.values[1]
    }

    /// The period histogram of a single ripple, or the response histogram of a test stimulus.
    pub fn histogram(&self) -> &[f64] {
        &self.values[self.layout.first_bin()..]
    }

    /// Of a tone: the count in each millisecond up to the onset.
    pub fn bins_before_onset(&self) -> &[f64] {
        &self.histogram()[..TONE_SIDE_MS]
    }

    /// Of a tone: the count in each millisecond from the onset.
    pub fn bins_from_onset(&self) -> &[f64] {
        &self.histogram()[TONE_SIDE_MS..]
    }

    /// Replaces each number by `operation` of it and its counterpart in `other`.
    pub fn combine(&mut self, other: &Self, operation: impl Fn(f64, f64) -> f64) {
        for (own, &other) in self.values.iter_mut().zip(&other.values) {
            *own = operation(*own, other);
        }
    }

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.combine(other, |own, other| own + factor * other);
    }
}

/// Numbered sums of rows of one layout, in single precision. Those never added to are zero.
#[derive(Clone, Default)]
pub struct RowSums {
    values: Vec<f32>,
}

impl RowSums {
    pub fn add(&mut self, index: usize, row: &Row) {
        let start = index * row.values.len();
        let end = start + row.values.len();
        if self.values.len() < end {
            self.values.reserve_exact(end - self.values.len());
            self.values.resize(end, 0.0);
        }
        for (sum, &value) in self.values[start..end].iter_mut().zip(&row.values) {
            *sum += value as f32;
        }
    }

    pub fn get(&self, index: usize, layout: Layout) -> Row {
        let width = layout.width();
        match self.values.get(index * width..(index + 1) * width) {
            Some(stored) => Row {
                layout,
                values: stored.iter().copied().map(f64::from).collect(),
            },
            None => Row::zeros(layout),
        }
    }

    /// The cosine between T in `row` and T in the total of these sums; `None` if either is zero.
    pub fn likeness(&self, row: &Row) -> Option<f64> {
        let mut cross = 0.0;
        let mut own_power = 0.0;
        let mut total_power = 0.0;
        for (column, own) in row.transfer_parts().iter().enumerate() {
            let in_each_sum = self.values.iter().skip(column).step_by(row.values.len());
            let total = f64::from(in_each_sum.sum::<f32>());
            cross += own * total;
            own_power += own * own;
            total_power += total * total;
        }
        finite(cross / f64::sqrt(own_power * total_power))
    }
}
