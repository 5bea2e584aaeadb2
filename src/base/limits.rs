//! Sizes past which input is refused. All are far above real use; docs/formats.md lists them.

pub const TONES: usize = 50_000;
pub const RIPPLES_PER_STIMULUS: usize = 2_000;
/// Distinct (velocity, density) points in a protocol.
pub const RIPPLE_POINTS: usize = 5_000;
/// Tones × ripples × envelope cycles searched for the peak of one stimulus.
pub const PEAK_SEARCH_WORK: f64 = 2e9;
pub const STIMULI: usize = 5_000;
pub const REPETITIONS: usize = 10_000;
pub const DURATION_S: f64 = 600.0;
pub const VELOCITY_HZ: f64 = 2_000.0;
pub const DENSITY_CYC_PER_OCT: f64 = 50.0;
pub const UNITS: usize = 4_096;
pub const NAME_BYTES: usize = 80;
pub const NOTE_BYTES: usize = 2_000;
pub const SERIAL_LINE_BYTES: usize = 256;
pub const EVENTS_PER_SECOND: usize = 200_000;
pub const SMALL_FILE_BYTES: u64 = 32 << 20;
pub const LARGE_FILE_BYTES: u64 = 2 << 30;
