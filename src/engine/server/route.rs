//! What a sound server does to our stream on its way to or from a device, and what that spoils.

use crate::base::error::Error;
use crate::base::units::gain_to_db;
use crate::engine::Needs;
use crate::engine::devices::Direction;

const SAME_LEVEL_DB: f64 = 0.01;
const USE_THE_CARD: &str =
    "name the card itself as `device`, by its alsa:hw: id from `ripplerig devices`";

pub struct Route {
    pub device: String,
    /// Every rate that the samples pass through.
    pub rates_hz: Vec<u32>,
    pub own: Side,
    pub of_device: Side,
    pub is_bluetooth: bool,
    /// The programs that play on the same device.
    pub others: Vec<String>,
}

/// The stream, or the device.
pub struct Side {
    /// The speaker that each channel is meant for. `None` for a channel that only has a number.
    pub positions: Vec<Option<String>>,
    /// For each channel; 0 if it is muted.
    pub gains: Vec<f64>,
}

pub enum Fault {
    Moved {
        to: String,
    },
    Bluetooth,
    Mixed {
        device: String,
        has: usize,
        needed: usize,
    },
    Resampled {
        from_hz: u32,
        to_hz: u32,
    },
    Scaled {
        whose: String,
        gain: f64,
    },
    Shared {
        programs: String,
    },
}

impl Route {
    pub(super) fn fault(&self, needs: &Needs, first_device: &str) -> Option<Fault> {
        if self.device != first_device {
            return Some(Fault::Moved {
                to: self.device.clone(),
            });
        }
        if self.is_bluetooth {
            return Some(Fault::Bluetooth);
        }
        let Some(device_channels) = self.device_channels(needs) else {
            return Some(Fault::Mixed {
                device: self.device.clone(),
                has: self.of_device.positions.len(),
                needed: needs.channels,
            });
        };
        if let Some(&to_hz) = self.rates_hz.iter().find(|&&hz| hz != needs.rate_hz) {
            return Some(Fault::Resampled {
                from_hz: needs.rate_hz,
                to_hz,
            });
        }
        let own = (0..needs.channels).map(|channel| ("our stream", self.own.gains.get(channel)));
        let of_device = device_channels
            .iter()
            .map(|&channel| (&*self.device, self.of_device.gains.get(channel)));
        own.chain(of_device)
            .filter(|_| needs.true_level)
            .find_map(|(whose, gain)| {
                let gain = *gain.filter(|&&gain| gain_to_db(gain).abs() > SAME_LEVEL_DB)?;
                Some(Fault::Scaled {
                    whose: whose.to_owned(),
                    gain,
                })
            })
    }

    pub fn sharing(&self) -> Option<Fault> {
        let programs = self.others.join(", ");
        (!programs.is_empty()).then_some(Fault::Shared { programs })
    }

    /// The device's channel for each of ours that is used, if each has one to itself. Servers pair
    /// channels by position where both sides state them, and otherwise in order.
    fn device_channels(&self, needs: &Needs) -> Option<Vec<usize>> {
        let (own, theirs) = (&self.own.positions, &self.of_device.positions);
        if theirs.len() == 1 && own.len() > 1 {
            // A mono input is copied to each channel, and a mono output gets their mean.
            return (needs.direction == Direction::Input && needs.channels == 1).then(|| vec![0]);
        }
        let is_unplaced = |positions: &[Option<String>]| positions.iter().any(Option::is_none);
        if is_unplaced(own) || is_unplaced(theirs) {
            return (needs.channels <= theirs.len()).then(|| (0..needs.channels).collect());
        }
        // An input's further channels would be mixed down into ours.
        if needs.direction == Direction::Input && theirs.iter().any(|it| !own.contains(it)) {
            return None;
        }
        let partner = |position| theirs.iter().position(|it| it == position);
        own.iter().take(needs.channels).map(partner).collect()
    }
}

impl Fault {
    pub fn into_error(self, server: &str) -> Error {
        let (cause, fix) = match self {
            Self::Moved { to } => (
                format!("has moved the stream to another device, `{to}`"),
                "choose the earlier one in the desktop's sound settings".to_owned(),
            ),
            Self::Bluetooth => (
                "uses a Bluetooth device, which compresses the sound".to_owned(),
                "choose a wired one in the desktop's sound settings".to_owned(),
            ),
            Self::Mixed { device, has, needed } => (
                format!(
                    "would mix or drop channels: {needed} are needed, and they do not each have \
                     one of the {has} of `{device}` to themselves"
                ),
                "give the card a profile with all its channels (Pro Audio) in the desktop's sound \
                 settings"
                    .to_owned(),
            ),
            Self::Resampled { from_hz, to_hz } => (
                format!(
                    "would resample {from_hz} Hz to {to_hz} Hz, and lose all above {} Hz",
                    from_hz.min(to_hz) / 2
                ),
                format!("set sample_rate_hz = {to_hz}"),
            ),
            Self::Scaled { whose, gain: 0.0 } => (
                format!("has muted {whose}: its volume is off"),
                "set its volume to 100%".to_owned(),
            ),
            Self::Scaled { whose, gain } => (
                format!(
                    "scales the sound by {:+.1} dB: the volume of {whose} is {:.0}%",
                    gain_to_db(gain),
                    100.0 * gain.cbrt()
                ),
                "set the volume to 100%, and calibrate again if the calibration was made at another"
                    .to_owned(),
            ),
            Self::Shared { programs } => (
                format!("would mix in the sound of another program: {programs}"),
                "close that program".to_owned(),
            ),
        };
        Error::new(
            format!("the sound server {server} {cause}"),
            format!("{fix}; or {USE_THE_CARD}"),
        )
    }
}
