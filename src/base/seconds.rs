//! A type for the instants of each clock, so that one cannot pass for another.
//!
//! A duration is a plain `f64` whose name ends in `_s`. Two instants of one clock subtract to a
//! duration, and an instant moves by one. Only `clock` converts between clocks.

use serde::{Deserialize, Serialize};
use std::ops::{Add, Sub};
use std::sync::OnceLock;
use std::time::Instant;

macro_rules! instant {
    ($(#[$description:meta])* $name:ident) => {
        $(#[$description])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
        pub struct $name(pub f64);

        #[allow(dead_code, reason = "every clock gets the same operations")]
        impl $name {
            pub const EARLIEST: Self = Self(f64::NEG_INFINITY);
            pub const LATEST: Self = Self(f64::INFINITY);

            pub fn total_cmp(&self, other: &Self) -> std::cmp::Ordering {
                self.0.total_cmp(&other.0)
            }

            pub fn max(self, other: Self) -> Self {
                Self(self.0.max(other.0))
            }

            pub fn min(self, other: Self) -> Self {
                Self(self.0.min(other.0))
            }
        }

        impl Sub for $name {
            type Output = f64;

            fn sub(self, earlier: Self) -> f64 {
                self.0 - earlier.0
            }
        }

        impl Add<f64> for $name {
            type Output = Self;

            fn add(self, duration_s: f64) -> Self {
                Self(self.0 + duration_s)
            }
        }

        impl Sub<f64> for $name {
            type Output = Self;

            fn sub(self, duration_s: f64) -> Self {
                Self(self.0 - duration_s)
            }
        }
    };
}

instant! {
    /// On the sound card's clock: a sample number over the rate.
    AudioSeconds
}

instant! {
    /// On the spike source's clock: its ticks, unwrapped.
    DeviceSeconds
}

instant! {
    /// On the computer's monotonic clock.
    HostSeconds
}

instant! {
    /// On the axis that results are given in: the audio time of each run, laid after the one
    /// before.
    SessionSeconds
}

impl HostSeconds {
    /// The first call sets the origin, so it must not come from the audio thread.
    pub fn now() -> Self {
        static ORIGIN: OnceLock<Instant> = OnceLock::new();
        Self(ORIGIN.get_or_init(Instant::now).elapsed().as_secs_f64())
    }
}
