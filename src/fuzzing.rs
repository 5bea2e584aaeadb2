//! The entry for `cargo fuzz`, built only then. The first byte chooses one of our parsers.

use crate::analysis::estimate::design::Design;
use crate::base::error::Result;
use crate::base::units::{Frame, HostSeconds};
use crate::clock::{ClockKind, Timing};
use crate::config::profile::Profile;
use crate::config::rig::RigSettings;
use crate::config::{baphy, protocol_file};
use crate::equalizer::calibration::Calibration;
use crate::input::{response_file, sorting, text, toml_file, wav};
use crate::session::event::Event;
use crate::session::timeline::Timeline;
use crate::session::{import, log};
use crate::spikes::Arrival;
use crate::spikes::line::LineParser;
use crate::spikes::open_ephys::Decoder;
use std::path::Path;
use std::sync::Arc;

const TIMING: Timing = Timing {
    kind: ClockKind::SyncPulses,
    rate_hz: 48_000,
    tick_hz: 1e6,
    tick_bits: 32,
    tolerance_s: 250e-6,
    pulse_s: 0.005,
    delay_s: 0.0,
};

pub fn parse(data: &[u8]) {
    let Some((choice, bytes)) = data.split_first() else {
        return;
    };
    let text = match text::decode(bytes) {
        Ok(decoded) => decoded.text,
        Err(_) => String::new(),
    };
    let path = Path::new("missing/file");
    match choice % 10 {
        // Patterns would search the disk.
        0 if !text.contains("files") => drop(protocol_into_a_design(&text, path)),
        1 => {
            drop(RigSettings::parse(&text, path));
            drop(Profile::parse(&text, path));
        }
        2 => drop(import::parse_spikes(&text, &Default::default())),
        3 => drop(response_file::parse(&text).map(|file| file.gain_db(1_000.0))),
        4 => {
            drop(baphy::parse(&text));
            drop(sorting::sample_rate_hz(&text));
        }
        5 => drop(wav::decode(bytes.to_vec(), Some(1))),
        6 => drop(Decoder::new(None, Some(1)).decode(bytes)),
        7 => drop(log::read_from(bytes, path, |_| Ok(()))),
        8 => drop(check_calibration(&text)),
        _ => serial_into_the_clock(bytes),
    }
}

fn protocol_into_a_design(text: &str, path: &Path) -> Result<()> {
    let protocol = protocol_file::parse(text, path)?;
    Design::new(Arc::new(protocol))?;
    Ok(())
}

fn check_calibration(text: &str) -> Result<()> {
    toml_file::parse::<Calibration>(text)?.check()
}

/// A pulse is sent, and 16 bytes arrive, every half second.
fn serial_into_the_clock(bytes: &[u8]) {
    let mut parser = LineParser::default();
    let mut timeline = Timeline::without_trials(TIMING);
    for (step, chunk) in (1..).zip(bytes.chunks(16)) {
        let frame = Frame(step * u64::from(TIMING.rate_hz / 2));
        let host = HostSeconds(step as f64 / 2.0);
        let marks = parser.feed(chunk);
        timeline.feed(&Event::Pulse(frame));
        timeline.feed(&Event::Marks(Arrival { host, marks }));
        timeline.feed(&Event::Clock {
            frame,
            leaves: host,
            host,
        });
    }
}
