use super::{text, wav};
use crate::models::properties::{assert_advises, assert_refused, check, mangled};
use crate::models::protocol;
use crate::session::import::{parse_spikes, parse_trials};
use proptest::prelude::*;

#[test]
fn text_is_the_same_however_it_was_saved() {
    let clean = "time_s,unit\n0.5,née\n";
    let utf16 = |to_bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{clean}")
            .encode_utf16()
            .flat_map(to_bytes)
            .collect::<Vec<u8>>()
    };
    let saved = [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        b"time_s,unit\n0.5,n\xe9e\n".to_vec(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
    ];
    saved
        .iter()
        .for_each(|bytes| assert_eq!(text::decode(bytes).unwrap().0, clean));
    assert_refused(text::decode(b"PK\x03\x04...."), &["workbook", "CSV"]);
}

#[test]
fn a_table_gives_its_values_in_every_layout() {
    let layout = (
        prop::sample::select(vec![",", ";", "\t", "  ", ", "]),
        any::<[bool; 5]>(),
    );
    let rows = prop::collection::vec((-5_000..5_000_000, 0..4usize), 1..20);
    check(
        500,
        (layout, rows),
        |((separator, [title, decimal_comma, shouting, swapped, gaps]), rows)| {
            let join = |time: String, unit: String| {
                if swapped {
                    format!("{unit}{separator}{time}\n")
                } else {
                    format!("{time}{separator}{unit}\n")
                }
            };
            let mut text = if title {
                "Spikes of 3 March, left ear\n\n".to_owned()
            } else {
                String::new()
            };
            text += &if shouting {
                join("TIME_S".into(), "Unit".into())
            } else {
                join("time_s".into(), "unit".into())
            };
            for &(milliseconds, unit) in &rows {
                let time = (f64::from(milliseconds) / 1e3).to_string();
                text += &join(
                    if decimal_comma && !separator.contains(',') {
                        time.replace('.', ",")
                    } else {
                        time
                    },
                    unit.to_string(),
                );
                text += if gaps { "\n" } else { "" };
            }
            let read = parse_spikes(&text).unwrap();
            let mut expected: Vec<(f64, String)> = rows
                .iter()
                .map(|&(time, unit)| (f64::from(time) / 1e3, unit.to_string()))
                .collect();
            expected.sort_by(|a, b| a.0.total_cmp(&b.0));
            assert_eq!(
                read.spikes
                    .iter()
                    .map(|&(time_s, unit)| (time_s, read.names[unit].clone()))
                    .collect::<Vec<_>>(),
                expected
            );
        },
    );
}

#[test]
fn a_doubtful_table_is_refused_at_its_line() {
    assert_refused(
        parse_spikes("time_s,unit\n1,1\n\n\nNaN,1\n"),
        &["line 5", "not a finite number"],
    );
    assert_refused(
        parse_spikes("time_s,unit\n0,5,1\n"),
        &["line 2", "more fields"],
    );
    assert_refused(
        parse_spikes("time_s;unit\n0,5;1\n1.234;1\n"),
        &["line 3", "mixes points and commas"],
    );
    assert_refused(
        parse_spikes("time_ms,unit\n5,1\n"),
        &["no header row", "seconds"],
    );
    assert_refused(
        parse_spikes("time_s,cluster\n5,1\n"),
        &["`cluster`", "one unit"],
    );
    let protocol = protocol("[[stimulus]]\nname = 'flat'\ndepth = 0");
    assert_refused(
        parse_trials("stimulus,onset_s\nflta,1\n", &protocol),
        &["line 2", "did you mean `flat`"],
    );
    assert_refused(
        parse_trials("stimulus,onset_s\nflat,1\nflat,2.5\n", &protocol),
        &["line 3", "line 2"],
    );
    assert_eq!(parse_spikes("time_s\n0,5\n").unwrap().spikes, [(0.5, 0)]);
    check(
        2_000,
        mangled("title\nstimulus;onset_s;time_s;unit\nflat;1,5;2;1\n\"flat\";7;8;1.0\n"),
        |text| {
            [
                parse_trials(&text, &protocol).err(),
                parse_spikes(&text).err(),
            ]
            .iter()
            .flatten()
            .for_each(assert_advises);
        },
    );
}

/// Two channels, with a chunk of odd length before the data and another after it.
fn wav_file(
    float: bool,
    container_bits: u16,
    valid_bits: u16,
    extensible: bool,
    samples: &[f64],
) -> Vec<u8> {
    let (bytes, tag) = (container_bits / 8, if float { 3u16 } else { 1 });
    let encode = |sample: f64| match (float, bytes) {
        (true, 4) => (sample as f32).to_le_bytes().to_vec(),
        (true, _) => sample.to_le_bytes().to_vec(),
        (_, 1) => vec![(128.0 + sample * 128.0) as u8],
        _ => ((sample * 2f64.powi(31)) as i32).to_le_bytes()[4 - usize::from(bytes)..].to_vec(),
    };
    let mut format = [if extensible { 0xFFFE } else { tag }, 2]
        .map(u16::to_le_bytes)
        .concat();
    format.extend(
        [22_050, 44_100 * u32::from(bytes)]
            .map(u32::to_le_bytes)
            .concat(),
    );
    format.extend([2 * bytes, container_bits].map(u16::to_le_bytes).concat());
    if extensible {
        format.extend([22, valid_bits, 3, 0, tag].map(u16::to_le_bytes).concat());
        format.extend(b"\x00\x00\x00\x00\x10\x00\x80\x00\x00\xAA\x00\x38\x9B\x71");
    }
    let chunk = |name: &str, body: &[u8]| {
        [
            name.as_bytes(),
            &(body.len() as u32).to_le_bytes(),
            body,
            &[0][..body.len() % 2],
        ]
        .concat()
    };
    let data: Vec<u8> = samples
        .iter()
        .flat_map(|&sample| [encode(0.0), encode(sample)].concat())
        .collect();
    chunk(
        "RIFF",
        &[
            b"WAVE".to_vec(),
            chunk("bext", b"odd"),
            chunk("fmt ", &format),
            chunk("note", b"seven b"),
            chunk("data", &data),
            chunk("cue ", &[0; 4]),
        ]
        .concat(),
    )
}

#[test]
fn wav_files_of_every_format_give_the_same_samples() {
    let samples = [0.5, -0.25, 0.125, -1.0].repeat(25);
    let formats = [
        (false, 8, 8),
        (false, 16, 16),
        (false, 24, 24),
        (false, 32, 32),
        (false, 32, 24),
        (false, 24, 20),
        (true, 32, 32),
        (true, 64, 64),
    ];
    for ((float, container, valid), extensible) in formats
        .into_iter()
        .flat_map(|format| [(format, false), (format, true)])
    {
        let clip = wav::decode(
            wav_file(float, container, valid, extensible, &samples),
            Some(2),
        )
        .unwrap();
        assert_eq!(
            (clip.rate_hz, clip.samples),
            (
                22_050,
                samples.iter().map(|&sample| sample as f32).collect()
            ),
            "{container} {valid} {extensible}"
        );
    }
}

#[test]
fn a_doubtful_wav_file_is_refused() {
    let valid = wav_file(false, 16, 16, true, &[0.5; 100]);
    assert_refused(wav::decode(valid.clone(), None), &["2 channels"]);
    assert_refused(wav::decode(valid.clone(), Some(1)), &["silent"]);
    assert_refused(
        wav::decode(valid[..300].to_vec(), Some(2)),
        &["not a readable WAV"],
    );
    assert_refused(
        wav::decode(wav_file(true, 32, 32, false, &[f64::NAN; 100]), Some(2)),
        &["NaN"],
    );
    check(
        3_000,
        prop::collection::vec(
            (0..100usize, prop::sample::select(vec![0, 1, 3, 0x7F, 0xFF])),
            1..4,
        ),
        |edits| {
            let mut bytes = valid.clone();
            edits
                .into_iter()
                .for_each(|(index, byte)| bytes[index] = byte);
            wav::decode(bytes, Some(2))
                .err()
                .iter()
                .for_each(assert_advises);
        },
    );
}

#[test]
fn the_sample_rate_is_read_from_params_without_running_it() {
    let rate = super::sorting::sample_rate_hz;
    assert_eq!(
        rate("dat_path = 'a=b.dat'\nsample_rate = 30000.  # Hz\n").unwrap(),
        30_000.0
    );
    assert_eq!(rate("sample_rate=np.float64(29999.9)").unwrap(), 29_999.9);
    assert_refused(rate("sample_rate = fs"), &["sample_rate = <number>"]);
}
