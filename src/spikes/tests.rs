use super::Mark;
use super::discriminator::Discriminator;
use super::edges::EdgeDetector;
use super::line::LineParser;
use super::open_ephys::Decoder;
use crate::base::random::{Purpose, Random};
use crate::base::units::Ticks;
use crate::config::rig::Polarity;
use crate::models::properties::{assert_advises, assert_near, assert_refused, check, mangled};
use proptest::prelude::*;
use std::f64::consts::{PI, TAU};

const RATE_HZ: u32 = 48_000;

fn letter(mark: &Mark) -> char {
    match mark {
        Mark::Spike(..) => 'S',
        Mark::Sync(_) => 'Y',
        Mark::Heartbeat(_) => 'H',
        Mark::Lost { .. } => '!',
        Mark::Overflowed(_) => 'O',
        _ => '?',
    }
}

fn kinds(text: &[u8]) -> String {
    let marks = LineParser::default().feed(text);
    marks.iter().map(letter).collect()
}

/// With the checksum worked out bit by bit.
fn checked(body: &str) -> String {
    const POLYNOMIAL: u8 = 7;
    let mut crc = 0u8;
    for byte in body.bytes() {
        crc ^= byte;
        for _ in 0..8 {
            let carries = crc & 0x80 != 0;
            crc <<= 1;
            if carries {
                crc ^= POLYNOMIAL;
            }
        }
    }
    format!("{body}*{crc:02X}\n")
}

#[test]
fn lines_give_the_same_marks_however_they_are_cut() {
    let spikes = prop::collection::vec((0..300u32, any::<u32>()), 1..30);
    check(300, (spikes, 1..40usize), |(spikes, piece_bytes)| {
        let mut text = String::new();
        let mut expected = Vec::new();
        for (unit, ticks) in spikes {
            text += &format!("# hi\r\nS,{unit},{ticks}\r\n");
            expected.push(Mark::Spike(unit.to_string(), Ticks(ticks.into())));
        }
        let mut parser = LineParser::default();
        let mut marks = Vec::new();
        for piece in text.as_bytes().chunks(piece_bytes) {
            marks.extend(parser.feed(piece));
        }
        assert_eq!(marks, expected);
    });
}

#[test]
fn whatever_may_have_been_an_event_counts_as_lost() {
    assert_eq!(kinds(b"S,1,5\nY,0,6\nH,0,7\nO,2,8\nReady\n\n"), "SYHO?");
    assert_eq!(
        kinds(b"S,1,\n1,234\nS,1,5S,1,6\nbootS,1,7\n\xfe\x80\nS,1,-5\nS,1,1.5\n"),
        "!!!!!!!"
    );
    let endless = "7".repeat(100_000) + "\nS,1,5\n";
    assert_eq!(kinds(endless.as_bytes()), "!S");
    assert_eq!(kinds(b"S,1,5,254\nS,1,6,255\nS,1,7,0\nS,1,8,2\n"), "SSS!S");
    let numbered = [
        checked("S,1,5,65535"),
        "\u{7f}\n".into(),
        checked("S,1,6,0"),
        "S,1,7\n".into(),
        checked("Y,0,8,2"),
    ];
    assert_eq!(kinds(numbered.concat().as_bytes()), "S?S?!Y");
}

#[test]
fn a_damaged_byte_in_a_checked_line_never_passes_unnoticed() {
    let before = checked("S,1,1000,0");
    let victim = checked("S,1,123456,1");
    let after = checked("S,1,223456,2") + &checked("S,1,323456,3");
    let clean = format!("{before}{victim}{after}").into_bytes();
    let truth = LineParser::default().feed(&clean);
    let places = before.len()..before.len() + victim.len();
    check(2_000, (places, any::<u8>()), |(place, byte)| {
        let mut bytes = clean.clone();
        bytes[place] = byte;
        let marks = LineParser::default().feed(&bytes);
        let mut spikes = marks.iter().filter(|mark| matches!(mark, Mark::Spike(..)));
        assert!(spikes.all(|spike| truth.contains(spike)));
        let is_whole = truth.iter().all(|mark| marks.contains(mark));
        let tells_of_loss = marks.iter().any(|mark| matches!(mark, Mark::Lost { .. }));
        assert!(is_whole || tells_of_loss);
    });
}

const PULSE_ONSETS: [i32; 5] = [1_000, 1_400, 5_000, 5_300, 20_000];

/// Pulses through a band limit that rings on both sides of an edge.
fn ringing_pulses(frame: i32, width: i32) -> f64 {
    const SHARE_OF_BAND: f64 = 0.85;
    let mut sum = 0.0;
    for offset in -16..=16 {
        let mut pulses = PULSE_ONSETS.iter().map(|&onset| onset..onset + width);
        if !pulses.any(|pulse| pulse.contains(&(frame + offset))) {
            continue;
        }
        sum += match offset {
            0 => SHARE_OF_BAND,
            _ => (SHARE_OF_BAND * PI * f64::from(offset)).sin() / (PI * f64::from(offset)),
        };
    }
    sum
}

#[test]
fn pulses_are_found_through_ac_coupling_ringing_and_inversion() {
    for (width, coupling_hz, gain) in [
        (5, 10.0, 0.8),
        (48, 20.0, -0.8),
        (240, 200.0, 0.3),
        (240, 2.0, -0.5),
    ] {
        let mut detector = EdgeDetector::new(0.05, Polarity::Auto, RATE_HZ);
        let mut random = Random::new(1, Purpose::Simulation, 0);
        let mut charge = 0.0;
        let mut found = Vec::new();
        for frame in 0..22_000 {
            let sample = gain * ringing_pulses(frame, width) - charge;
            charge += sample * TAU * coupling_hz / f64::from(RATE_HZ);
            if let Some(edge) = detector.push((sample + 0.003 * random.normal()) as f32) {
                found.push(edge);
            }
        }
        assert_eq!(
            found.len(),
            PULSE_ONSETS.len(),
            "{found:?} for pulses of {width}"
        );
        for (frame, onset) in found.into_iter().zip(PULSE_ONSETS) {
            assert_near(frame, onset.into(), 0.5);
        }
    }
}

/// A trough of depth 1 at frame 0, and a slower rebound.
fn spike_shape(frame: i32) -> f64 {
    let frame = f64::from(frame);
    -(-(frame / 5.0).powi(2)).exp() + 0.4 * (-((frame - 18.0) / 10.0).powi(2)).exp()
}

/// The frames at which a discriminator with these `[spikes]` keys finds spikes.
fn detect(keys: &str, signal: &[f64]) -> Vec<u64> {
    let settings = toml::from_str(&format!("source = 'electrode'\n{keys}")).unwrap();
    let mut discriminator = Discriminator::new(&settings, RATE_HZ);
    let mut frames = Vec::new();
    for &sample in signal {
        if let Some(spike) = discriminator.push(sample as f32) {
            frames.push(spike.frame);
        }
    }
    frames
}

#[test]
fn the_window_takes_spikes_and_leaves_noise_hum_and_artefacts() {
    let mut random = Random::new(2, Purpose::Simulation, 0);
    let mut signal = Vec::new();
    for frame in 0..70_000 {
        let spikes: f64 = [20_000, 40_000, 40_120, 60_000]
            .iter()
            .map(|trough| 0.2 * spike_shape(frame - trough))
            .sum();
        let artefact = 0.9 * spike_shape(frame - 30_000);
        let hum = 0.05 * (f64::from(frame) * 0.006_5).sin();
        signal.push(spikes + artefact + hum + 0.02 * random.normal());
    }
    let to_nearest_20 = |keys: &str| -> Vec<u64> {
        let frames = detect(keys, &signal);
        frames.iter().map(|frame| (frame + 10) / 20 * 20).collect()
    };
    assert_eq!(
        to_nearest_20("threshold_sd = 8\nupper_threshold = 30\ndead_time_ms = 2"),
        [20_000, 40_000, 40_120, 60_000]
    );
    assert_eq!(
        to_nearest_20("threshold = 0.08\ndead_time_ms = 3"),
        [20_000, 30_000, 40_000, 60_000]
    );
}

#[test]
fn a_spike_is_found_even_if_the_threshold_drops_as_it_rises() {
    // The noise is measured in blocks. The second is quieter, so its end halves the threshold.
    const BLOCK_FRAMES: i32 = 12_000;
    let mut random = Random::new(3, Purpose::Simulation, 0);
    let mut noise = Vec::new();
    for frame in 0..2 * BLOCK_FRAMES + 200 {
        let deviation = if frame < BLOCK_FRAMES { 0.02 } else { 0.001 };
        noise.push(deviation * random.normal());
    }
    for trough in 2 * BLOCK_FRAMES - 10..2 * BLOCK_FRAMES + 10 {
        let mut signal = noise.clone();
        for (frame, sample) in (0..).zip(&mut signal) {
            *sample += 0.2 * spike_shape(frame - trough);
        }
        let found = detect("threshold_sd = 8", &signal);
        assert_eq!(found.len(), 1, "{found:?} for a spike at {trough}");
    }
}

/// An Open Ephys message, 2 s into the recording.
fn message(stream: &str, rest: &str) -> String {
    let clock = r#""source_node":100,"sample_rate":30000.0,"sample_number":60000"#;
    format!(r#"{{"stream":"{stream}",{clock},{rest}}}"#)
}

fn ttl_message(line: u32, state: &str) -> String {
    let rest = format!(r#""event_type":"ttl","line":{line},"state":{state}"#);
    message("a", &rest)
}

fn spike_message(stream: &str) -> String {
    let rest = r#""event_type":"spike","electrode":"Tetrode 2","sorted_id":3,"amp1":-80.5"#;
    message(stream, rest)
}

#[test]
fn open_ephys_messages_become_marks_of_one_stream() {
    let ticks = Ticks(2_000_000_000);
    let mut decoder = Decoder::new(None, Some(2));
    for (text, mark) in [
        (spike_message("a"), Mark::Spike("Tetrode 2/3".into(), ticks)),
        (ttl_message(1, "true"), Mark::Sync(ticks)),
        (ttl_message(1, "1"), Mark::Sync(ticks)),
        (ttl_message(1, "false"), Mark::Heartbeat(ticks)),
    ] {
        assert_eq!(decoder.decode(text.as_bytes()).unwrap(), Some(mark));
    }
    let other_line = decoder.decode(ttl_message(0, "true").as_bytes()).unwrap();
    assert!(matches!(other_line, Some(Mark::Ignored(text)) if text.contains("line 1")));
    let other_stream = decoder.decode(spike_message("b").as_bytes());
    assert_refused(other_stream, &["`a` and `b`", "stream ="]);
    assert_refused(Decoder::new(None, None).decode(&[1, 0, 7]), &["JSON"]);
    check(1_000, mangled(&spike_message("a")), |text| {
        if let Err(error) = Decoder::new(None, Some(1)).decode(text.as_bytes()) {
            assert_advises(&error);
        }
    });
}
