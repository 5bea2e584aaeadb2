//! The entry for `cargo fuzz`, built only then. The first byte chooses one of our parsers.

use crate::base::units::{Frame, HostSeconds};
use crate::clock::{ClockKind, Timing};
use crate::config::profile::Profile;
use crate::config::protocol_file;
use crate::config::rig::RigSettings;
use crate::session::event::Event;
use crate::session::timeline::Timeline;
use crate::session::{import, log};
use crate::spikes::Arrival;
use crate::spikes::line::LineParser;
use crate::spikes::open_ephys::Decoder;
use std::path::Path;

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
    let (text, path) = (
        crate::input::text::decode(bytes)
            .map(|(text, _)| text)
            .unwrap_or_default(),
        Path::new("missing/file"),
    );
    match choice % 10 {
        // Patterns would search the disk.
        0 if !text.contains("files") => drop(
            protocol_file::parse(&text, path)
                .and_then(|it| crate::analysis::estimate::design::Design::new(it.into())),
        ),
        1 => drop((RigSettings::parse(&text, path), Profile::parse(&text, path))),
        2 => drop(import::parse_spikes(&text)),
        3 => drop(crate::input::response_file::parse(&text).map(|file| file.gain_db(1_000.0))),
        4 => drop((
            crate::config::baphy::parse(&text),
            crate::input::sorting::sample_rate_hz(&text),
        )),
        5 => drop(crate::input::wav::decode(bytes.to_vec(), Some(1))),
        6 => drop(Decoder::new(None, Some(1)).decode(bytes)),
        7 => drop(log::read_from(bytes, path, |_| Ok(()))),
        8 => drop(
            crate::input::toml_file::parse::<crate::equalizer::calibration::Calibration>(&text)
                .and_then(|it| it.check()),
        ),
        _ => serial_into_the_clock(bytes),
    }
}

fn serial_into_the_clock(bytes: &[u8]) {
    let (mut parser, mut timeline) = (LineParser::default(), Timeline::without_trials(TIMING));
    for (step, chunk) in (1..).zip(bytes.chunks(16)) {
        let (frame, host) = (Frame(step * 24_000), HostSeconds(step as f64 / 2.0));
        for event in [
            Event::Pulse(frame),
            Event::Marks(Arrival {
                host,
                marks: parser.feed(chunk),
            }),
            Event::Clock {
                frame,
                leaves: host,
                host,
            },
        ] {
            timeline.feed(&event);
        }
    }
}
