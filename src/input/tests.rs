use super::sorting::sample_rate_hz;
use super::{text, wav};
use crate::base::units::SessionSeconds;
use crate::models::properties::{assert_advises, assert_refused, check, mangled};
use crate::models::protocol;
use crate::session::import::{self, ImportedSpike};
use proptest::prelude::*;

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn text_is_the_same_however_it_was_saved() {
    let clean = "time_s,unit\n0.5,née\n";
    let marked = format!("\u{feff}{clean}");
    let saved = [
        marked.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        b"time_s,unit\n0.5,n\xe9e\n".to_vec(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
    ];
    for bytes in &saved {
        assert_eq!(text::decode(bytes).unwrap().text, clean);
    }
    assert_refused(text::decode(b"PK\x03\x04...."), &["workbook", "CSV"]);
}

#[derive(Debug, PartialEq)]
struct SpikeRow {
    time_s: f64,
    unit: String,
}

/// One way in which a table of spikes may be saved.
#[derive(Debug)]
struct Layout {
    separator: &'static str,
    title: bool,
    decimal_comma: bool,
    capitals: bool,
    unit_first: bool,
    empty_lines: bool,
}

prop_compose! {
    fn any_spike_row()(milliseconds in -5_000..5_000_000, unit in 0..4usize) -> SpikeRow {
        SpikeRow { time_s: f64::from(milliseconds) / 1e3, unit: unit.to_string() }
    }
}

prop_compose! {
    fn any_layout()(
        separator in prop::sample::select(vec![",", ";", "\t", "  ", ", "]),
        title in any::<bool>(),
        decimal_comma in any::<bool>(),
        capitals in any::<bool>(),
        unit_first in any::<bool>(),
        empty_lines in any::<bool>(),
    ) -> Layout {
        Layout { separator, title, decimal_comma, capitals, unit_first, empty_lines }
    }
}

impl Layout {
    fn line(&self, time: &str, unit: &str) -> String {
        let separator = self.separator;
        if self.unit_first {
            format!("{unit}{separator}{time}\n")
        } else {
            format!("{time}{separator}{unit}\n")
        }
    }

    fn table(&self, rows: &[SpikeRow]) -> String {
        let mut text = String::new();
        if self.title {
            text += "Spikes of 3 March, left ear\n\n";
        }
        if self.capitals {
            text += &self.line("TIME_S", "Unit");
        } else {
            text += &self.line("time_s", "unit");
        }
        for row in rows {
            let mut time = row.time_s.to_string();
            if self.decimal_comma && !self.separator.contains(',') {
                time = time.replace('.', ",");
            }
            text += &self.line(&time, &row.unit);
            if self.empty_lines {
                text += "\n";
            }
        }
        text
    }
}

#[test]
fn a_table_gives_its_values_in_every_layout() {
    let any_rows = prop::collection::vec(any_spike_row(), 1..20);
    check(500, (any_layout(), any_rows), |(layout, rows)| {
        let imported = import::parse_spikes(&layout.table(&rows), &Default::default())
            .unwrap()
            .imported;
        let mut read = Vec::new();
        for spike in &imported.spikes {
            read.push(SpikeRow {
                time_s: spike.time.0,
                unit: imported.names[spike.unit].clone(),
            });
        }
        assert_eq!(read, rows);
    });
}

#[test]
fn a_doubtful_table_is_refused_at_its_line() {
    assert_refused(
        import::parse_spikes("time_s,unit\n1,1\n\n\nNaN,1\n", &Default::default()),
        &["line 5", "not a finite number"],
    );
    assert_refused(
        import::parse_spikes("time_s,unit\n0,5,1\n", &Default::default()),
        &["line 2", "more fields"],
    );
    assert_refused(
        import::parse_spikes("time_s;unit\n0,5;1\n1.234;1\n", &Default::default()),
        &["line 3", "mixes points and commas"],
    );
    assert_refused(
        import::parse_spikes("time,unit\n5,1\n", &Default::default()),
        &["`time` states no unit", "time_ms"],
    );
    assert_refused(
        import::parse_spikes("time_s,cluster_label\n5,1\n", &Default::default()),
        &["`cluster_label`", "merged", "--unit-columns"],
    );
    let protocol = protocol("[[stimulus]]\nname = 'flat'\ndepth = 0");
    assert_refused(
        import::parse_trials("stimulus,onset_s\nflta,1\n", &protocol, &Default::default()),
        &["line 2", "did you mean `flat`"],
    );
    assert_refused(
        import::parse_trials(
            "stimulus,onset_s\nflat,1\nflat,2.5\n",
            &protocol,
            &Default::default(),
        ),
        &["line 3", "line 2"],
    );
    let spike = ImportedSpike {
        time: SessionSeconds(0.5),
        unit: 0,
    };
    assert_eq!(
        import::parse_spikes("time_s\n0,5\n", &Default::default())
            .unwrap()
            .imported
            .spikes,
        [spike]
    );
    let valid = "title\nstimulus;onset_s;time_s;unit\nflat;1,5;2;1\n\"flat\";7;8;1.0\n";
    check(2_000, mangled(valid), |text| {
        if let Err(error) = import::parse_trials(&text, &protocol, &Default::default()) {
            assert_advises(&error);
        }
        if let Err(error) = import::parse_spikes(&text, &Default::default()) {
            assert_advises(&error);
        }
    });
}

#[derive(Debug, Clone, Copy)]
struct SampleFormat {
    is_float: bool,
    container_bits: u16,
    valid_bits: u16,
}

impl SampleFormat {
    fn integer(bits: u16) -> Self {
        Self::padded(bits, bits)
    }

    fn padded(valid_bits: u16, container_bits: u16) -> Self {
        Self {
            is_float: false,
            container_bits,
            valid_bits,
        }
    }

    fn float(bits: u16) -> Self {
        Self {
            is_float: true,
            ..Self::integer(bits)
        }
    }

    fn encode(self, sample: f64) -> Vec<u8> {
        match (self.is_float, self.container_bits) {
            (true, 32) => (sample as f32).to_le_bytes().to_vec(),
            (true, _) => sample.to_le_bytes().to_vec(),
            (false, 8) => vec![(128.0 + sample * 128.0) as u8],
            (false, bits) => {
                let full_width = (sample * 2f64.powi(31)) as i32;
                full_width.to_le_bytes()[4 - usize::from(bits / 8)..].to_vec()
            }
        }
    }

    /// The body of the `fmt ` chunk, for two channels at 22,050 Hz.
    fn header(self, extensible: bool) -> Vec<u8> {
        const EXTENSIBLE_TAG: u16 = 0xFFFE;
        const CHANNELS: u16 = 2;
        const RATE_HZ: u32 = 22_050;
        const EXTENSION_BYTES: u16 = 22;
        const LEFT_AND_RIGHT: u32 = 3;
        const GUID_AFTER_TAG: &[u8] = b"\x00\x00\x00\x00\x10\x00\x80\x00\x00\xAA\x00\x38\x9B\x71";
        let tag: u16 = if self.is_float { 3 } else { 1 };
        let frame_bytes = CHANNELS * self.container_bits / 8;
        let mut header = Vec::new();
        header.extend(if extensible { EXTENSIBLE_TAG } else { tag }.to_le_bytes());
        header.extend(CHANNELS.to_le_bytes());
        header.extend(RATE_HZ.to_le_bytes());
        header.extend((RATE_HZ * u32::from(frame_bytes)).to_le_bytes());
        header.extend(frame_bytes.to_le_bytes());
        header.extend(self.container_bits.to_le_bytes());
        if extensible {
            header.extend(EXTENSION_BYTES.to_le_bytes());
            header.extend(self.valid_bits.to_le_bytes());
            header.extend(LEFT_AND_RIGHT.to_le_bytes());
            header.extend(tag.to_le_bytes());
            header.extend(GUID_AFTER_TAG);
        }
        header
    }
}

fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    let mut chunk = name.as_bytes().to_vec();
    chunk.extend((body.len() as u32).to_le_bytes());
    chunk.extend(body);
    if body.len() % 2 == 1 {
        chunk.push(0);
    }
    chunk
}

/// Silence and then `samples` as two channels, with chunks of odd length before the data and
/// another chunk after it.
fn wav_file(format: SampleFormat, extensible: bool, samples: &[f64]) -> Vec<u8> {
    let mut data = Vec::new();
    for &sample in samples {
        data.extend(format.encode(0.0));
        data.extend(format.encode(sample));
    }
    let parts = [
        b"WAVE".to_vec(),
        chunk("bext", b"odd"),
        chunk("fmt ", &format.header(extensible)),
        chunk("note", b"seven b"),
        chunk("data", &data),
        chunk("cue ", &[0; 4]),
    ];
    chunk("RIFF", &parts.concat())
}

#[test]
fn wav_files_of_every_format_give_the_same_samples() {
    let samples = [0.5, -0.25, 0.125, -1.0].repeat(25);
    let expected: Vec<f32> = samples.iter().map(|&sample| sample as f32).collect();
    let formats = [
        SampleFormat::integer(8),
        SampleFormat::integer(16),
        SampleFormat::integer(24),
        SampleFormat::integer(32),
        SampleFormat::padded(24, 32),
        SampleFormat::padded(20, 24),
        SampleFormat::float(32),
        SampleFormat::float(64),
    ];
    for format in formats {
        for extensible in [false, true] {
            let clip = wav::decode(wav_file(format, extensible, &samples), Some(2)).unwrap();
            assert_eq!(clip.rate_hz, 22_050, "{format:?} {extensible}");
            assert_eq!(clip.samples, expected, "{format:?} {extensible}");
        }
    }
}

#[test]
fn a_doubtful_wav_file_is_refused() {
    let valid = wav_file(SampleFormat::integer(16), true, &[0.5; 100]);
    assert_refused(wav::decode(valid.clone(), None), &["2 channels"]);
    assert_refused(wav::decode(valid.clone(), Some(1)), &["silent"]);
    let cut = valid[..300].to_vec();
    assert_refused(
        wav::decode(cut, Some(2)),
        &["cut short", "of the 400 bytes"],
    );
    let not_numbers = wav_file(SampleFormat::float(32), false, &[f64::NAN; 100]);
    assert_refused(wav::decode(not_numbers, Some(2)), &["NaN"]);
    let any_edit = (0..100usize, prop::sample::select(vec![0, 1, 3, 0x7F, 0xFF]));
    check(3_000, prop::collection::vec(any_edit, 1..4), |edits| {
        let mut bytes = valid.clone();
        for (index, byte) in edits {
            bytes[index] = byte;
        }
        if let Err(error) = wav::decode(bytes, Some(2)) {
            assert_advises(&error);
        }
    });
}

#[test]
fn the_sample_rate_is_read_from_params_without_running_it() {
    let commented = "dat_path = 'a=b.dat'\nsample_rate = 30000.  # Hz\n";
    assert_eq!(sample_rate_hz(commented).unwrap(), 30_000.0);
    let from_numpy = "sample_rate=np.float64(29999.9)";
    assert_eq!(sample_rate_hz(from_numpy).unwrap(), 29_999.9);
    assert_refused(
        sample_rate_hz("sample_rate = fs"),
        &["sample_rate = <number>"],
    );
}
