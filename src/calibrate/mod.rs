//! Measuring the speaker chain through a microphone.

mod band_figures;
mod bands;
mod carrier_check;
mod clicks;
mod distortion;
mod ears;
mod gains;
mod impulse;
mod level_search;
pub mod procedure;
mod sensitivity;
pub mod speaker;
mod stored_response;
mod sweep;
mod sweep_levels;
mod sync_check;
#[cfg(test)]
mod sync_tests;
#[cfg(test)]
mod tests;
