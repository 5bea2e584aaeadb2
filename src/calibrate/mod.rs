//! Measuring the speaker chain through a microphone.

mod band_figures;
mod bands;
mod carrier_check;
mod distortion;
mod impulse;
pub mod procedure;
#[cfg(test)]
mod response_file_tests;
mod sensitivity;
mod stored_response;
mod sweep;
mod sweep_levels;
#[cfg(test)]
mod tests;
