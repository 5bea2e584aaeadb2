//! Measuring the speaker chain through a microphone.

mod carrier_check;
mod impulse;
pub mod procedure;
mod sensitivity;
mod stored_response;
mod sweep;
#[cfg(test)]
mod tests;

/// The middles of third-octave bands that cover `low_hz` to `high_hz`, with their edges.
fn third_octaves(low_hz: f64, high_hz: f64) -> impl Iterator<Item = (f64, std::ops::Range<f64>)> {
    let bands = (3.0 * (high_hz / low_hz).log2()).round().max(1.0);
    let edge = move |position: f64| low_hz * (high_hz / low_hz).powf(position / bands);
    (0..bands as u32)
        .map(f64::from)
        .map(move |band| (edge(band + 0.5), edge(band)..edge(band + 1.0)))
}

/// The bins of a spectrum whose frequencies lie in `band_hz`; at least one.
fn bins_in<T>(bins: &[T], bin_hz: f64, band_hz: std::ops::Range<f64>) -> &[T] {
    let first = ((band_hz.start / bin_hz).ceil() as usize).min(bins.len() - 1);
    &bins[first..((band_hz.end / bin_hz).ceil() as usize).clamp(first + 1, bins.len())]
}
