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

fn kinds(text: &[u8]) -> String {
    let letter = |mark: &Mark| match mark {
        Mark::Spike(..) => 'S',
        Mark::Sync(_) => 'Y',
        Mark::Heartbeat(_) => 'H',
        Mark::Lost { .. } => '!',
        Mark::Overflowed(_) => 'O',
        _ => '?',
    };
    LineParser::default()
        .feed(text)
        .iter()
        .map(letter)
        .collect()
}

/// With the checksum worked out bit by bit.
fn checked(body: &str) -> String {
    let crc = body.bytes().fold(0u8, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc, _| {
            (crc << 1) ^ if crc & 0x80 == 0 { 0 } else { 7 }
        })
    });
    format!("{body}*{crc:02X}\n")
}

#[test]
fn lines_give_the_same_marks_however_they_are_cut() {
    check(
        300,
        (
            prop::collection::vec((0..300u32, any::<u32>()), 1..30),
            1..40usize,
        ),
        |(spikes, cut)| {
            let text: String = spikes
                .iter()
                .map(|(unit, ticks)| format!("# hi\r\nS,{unit},{ticks}\r\n"))
                .collect();
            let mut parser = LineParser::default();
            let marks: Vec<Mark> = text
                .as_bytes()
                .chunks(cut)
                .flat_map(|part| parser.feed(part))
                .collect();
            assert_eq!(
                marks,
                spikes
                    .iter()
                    .map(|&(unit, ticks)| Mark::Spike(unit.to_string(), Ticks(ticks.into())))
                    .collect::<Vec<_>>()
            );
        },
    );
}

#[test]
fn whatever_may_have_been_an_event_counts_as_lost() {
    assert_eq!(kinds(b"S,1,5\nY,0,6\nH,0,7\nO,2,8\nReady\n\n"), "SYHO?");
    assert_eq!(
        kinds(b"S,1,\n1,234\nS,1,5S,1,6\nbootS,1,7\n\xfe\x80\nS,1,-5\nS,1,1.5\n"),
        "!!!!!!!"
    );
    assert_eq!(kinds(&[&[b'7'; 100_000][..], b"\nS,1,5\n"].concat()), "!S");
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
    let lines = [
        checked("S,1,1000,0"),
        checked("S,1,123456,1"),
        checked("S,1,223456,2"),
        checked("S,1,323456,3"),
    ];
    let (start, clean) = (lines[0].len(), lines.concat().into_bytes());
    let truth = LineParser::default().feed(&clean);
    check(
        2_000,
        (start..start + lines[1].len(), any::<u8>()),
        |(index, byte)| {
            let mut bytes = clean.clone();
            bytes[index] = byte;
            let marks = LineParser::default().feed(&bytes);
            assert!(
                marks
                    .iter()
                    .filter(|mark| matches!(mark, Mark::Spike(..)))
                    .all(|mark| truth.contains(mark))
            );
            assert!(
                truth.iter().all(|mark| marks.contains(mark))
                    || marks.iter().any(|mark| matches!(mark, Mark::Lost { .. }))
            );
        },
    );
}

#[test]
fn pulses_are_found_through_ac_coupling_ringing_and_inversion() {
    let onsets = [1_000, 1_400, 5_000, 5_300, 20_000];
    for (width, coupling_hz, sign) in [
        (5, 10.0, 0.8),
        (48, 20.0, -0.8),
        (240, 200.0, 0.3),
        (240, 2.0, -0.5),
    ] {
        let level = |frame: i32| {
            f64::from(
                onsets
                    .iter()
                    .any(|onset| (*onset..onset + width).contains(&frame)),
            )
        };
        // A band limit that rings on both sides of an edge.
        let tap = |offset: i32| {
            if offset == 0 {
                0.85
            } else {
                (0.85 * std::f64::consts::PI * f64::from(offset)).sin()
                    / (std::f64::consts::PI * f64::from(offset))
            }
        };
        let (mut detector, mut random, mut charge) = (
            EdgeDetector::new(0.05, Polarity::Auto, 48_000),
            Random::new(1, Purpose::Simulation, 0),
            0.0,
        );
        let mut found = Vec::new();
        for frame in 0..22_000 {
            let sample = sign
                * (-16..=16)
                    .map(|offset| tap(offset) * level(frame + offset))
                    .sum::<f64>()
                - charge;
            charge += sample * std::f64::consts::TAU * coupling_hz / 48e3;
            found.extend(detector.push((sample + 0.003 * random.normal()) as f32));
        }
        assert_eq!(found.len(), onsets.len(), "{found:?} for pulses of {width}");
        found
            .iter()
            .zip(onsets)
            .for_each(|(&frame, onset)| assert_near(frame, onset.into(), 0.5));
    }
}

#[test]
fn the_window_takes_spikes_and_leaves_noise_hum_and_artefacts() {
    let detect = |keys: &str| {
        let mut discriminator = Discriminator::new(
            &toml::from_str(&format!("source = 'electrode'\n{keys}")).unwrap(),
            48_000,
        );
        let mut random = Random::new(2, Purpose::Simulation, 0);
        let events = [
            (20_000, 0.2),
            (30_000, 0.9),
            (40_000, 0.2),
            (40_120, 0.2),
            (60_000, 0.2),
        ];
        let shape = |frame: f64| {
            -(-(frame / 5.0).powi(2)).exp() + 0.4 * (-((frame - 18.0) / 10.0).powi(2)).exp()
        };
        let sample = |frame: i32| {
            let spikes: f64 = events
                .iter()
                .map(|&(at, size)| size * shape(f64::from(frame - at)))
                .sum();
            (spikes + 0.05 * (f64::from(frame) * 0.006_5).sin() + 0.02 * random.normal()) as f32
        };
        (0..70_000)
            .map(sample)
            .filter_map(|sample| discriminator.push(sample))
            .map(|spike| (spike.frame + 10) / 20 * 20)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        detect("threshold_sd = 8\nupper_threshold = 30\ndead_time_ms = 2"),
        [20_000, 40_000, 40_120, 60_000]
    );
    assert_eq!(
        detect("threshold = 0.08\ndead_time_ms = 3"),
        [20_000, 30_000, 40_000, 60_000]
    );
}

#[test]
fn open_ephys_messages_become_marks_of_one_stream() {
    let message = |stream: &str, rest: &str| {
        format!(
            r#"{{"stream":"{stream}","source_node":100,"sample_rate":30000.0,"sample_number":60000,{rest}}}"#
        )
    };
    let ttl = |line: u32, state: &str| {
        message(
            "a",
            &format!(r#""event_type":"ttl","line":{line},"state":{state}"#),
        )
    };
    let spike = |stream: &str| {
        message(
            stream,
            r#""event_type":"spike","electrode":"Tetrode 2","sorted_id":3,"amp1":-80.5"#,
        )
    };
    let (mut decoder, ticks) = (Decoder::new(None, Some(2)), Ticks(2_000_000_000));
    let mut decode = |text: String| decoder.decode(text.as_bytes());
    assert_eq!(
        decode(spike("a")).unwrap(),
        Some(Mark::Spike("Tetrode 2/3".into(), ticks))
    );
    assert_eq!(
        [
            decode(ttl(1, "true")).unwrap(),
            decode(ttl(1, "1")).unwrap()
        ],
        [Some(Mark::Sync(ticks)), Some(Mark::Sync(ticks))]
    );
    assert_eq!(
        decode(ttl(1, "false")).unwrap(),
        Some(Mark::Heartbeat(ticks))
    );
    assert!(
        matches!(decode(ttl(0, "true")).unwrap(), Some(Mark::Ignored(text)) if text.contains("line 1"))
    );
    assert_refused(decode(spike("b")), &["`a` and `b`", "stream ="]);
    assert_refused(Decoder::new(None, None).decode(&[1, 0, 7]), &["JSON"]);
    check(1_000, mangled(&spike("a")), |text| {
        Decoder::new(None, Some(1))
            .decode(text.as_bytes())
            .err()
            .iter()
            .for_each(assert_advises)
    });
}
