//! Sound files in every form that libsndfile writes, and the patterns that name them.

use crate::support::{Lab, assert_mentions};
use crate::{import, lab_with_shared, list};
use hound::{SampleFormat, WavSpec, WavWriter};
use std::fs;
use std::io::Cursor;

const HEAD: &str = "seed = 1\nrepetitions = 1\nlevel_db_spl = 60\nduration_s = 1\n";

fn write_protocol(lab: &Lab, families: &str) {
    lab.write("protocol.toml", format!("{HEAD}{families}"));
}

/// Imports one trial of `stimulus`, and returns what `import` said.
fn import_one_trial(lab: &Lab, stimulus: &str) -> String {
    lab.write("trials.csv", format!("stimulus,onset_s\n{stimulus},1\n"));
    lab.write("spikes.csv", "time_s\n1.05\n");
    import(lab, ".", "session")
}

/// A tenth of a second at 8 kHz, in 16 bits, of a saw that rises by `slope` a sample.
pub fn saw(slope: i16) -> Vec<u8> {
    let spec = WavSpec {
        channels: 1,
        sample_rate: 8_000,
        bits_per_sample: 16,
        sample_format: SampleFormat::Int,
    };
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut bytes, spec).unwrap();
    for index in 0..800 {
        writer.write_sample(slope * (index % 21 - 10)).unwrap();
    }
    writer.finalize().unwrap();
    bytes.into_inner()
}

#[test]
fn what_libsndfile_writes_is_read_as_it_reads_it_or_refused_by_name() {
    let lab = Lab::new();
    lab.spawn(lab.python("sounds.py", &["write"])).ends_with(0);
    write_protocol(
        &lab,
        "[[wav]]\nfiles = 'mono/*'\n[[wav]]\nfiles = 'stereo/*'\nchannel = 2",
    );
    let said = import_one_trial(&lab, "tagged");
    assert_mentions(&said, &["size-sox.wav: its header states no length"]);
    assert_eq!(said.matches("warning").count(), 4, "{said}");
    lab.succeeds("export session --csv tables");
    println!(
        "{}",
        lab.spawn(lab.python("sounds.py", &["compare"]))
            .ends_with(0)
    );

    for (file, cause) in [
        ("unread/WAV-GSM610", "GSM"),
        ("unread/AIFF-GSM610", "GSM"),
        ("unread/WAV-G721_32", "G.721"),
        ("unread/WAV-NMS_ADPCM_16", "NMS"),
        ("unread/AIFF-DWVW_16", "DWVW"),
        ("cut/WAV", "cut short"),
        ("cut/RF64", "cut short"),
        ("cut/AIFF", "cut short"),
        ("cut/FLAC", "cut short"),
    ] {
        write_protocol(&lab, &format!("[wav]\nfiles = '{file}'"));
        lab.fails("check protocol.toml", &[file, cause]);
    }
}

#[test]
fn a_wrong_size_in_the_header_loses_no_sound_unmentioned() {
    let lab = Lab::new();
    write_protocol(&lab, "gap_s = 0\n[wav]\nfiles = 'call.wav'");
    let mut lagging = saw(100);
    lagging[40..44].copy_from_slice(&800u32.to_le_bytes());
    lab.write("call.wav", lagging);
    assert_mentions(
        &lab.succeeds("check protocol.toml"),
        &["800 bytes follow the sound"],
    );

    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    write_protocol(&lab, "gap_s = 0\n[wav]\nfiles = 'data/riff-size-short.wav'");
    let said = lab.succeeds("check protocol.toml --json");
    assert_mentions(&said, &["\"duration_s\":0.5"]);
    assert!(!said.contains("warning"), "{said}");
}

/// The value is zlib's CRC-32 of the samples as floats, begun at the sample rate.
#[test]
fn a_sounds_checksum_stays_what_stored_sessions_hold() {
    let lab = Lab::new();
    lab.write("call.wav", saw(100));
    write_protocol(&lab, "[wav]\nfiles = 'call.wav'");
    import_one_trial(&lab, "call");
    assert!(fs::exists(lab.path("session/sounds/f05df803.wav")).unwrap());
}

#[test]
fn patterns_match_in_any_case_and_pass_over_what_the_system_leaves() {
    for pattern in ["Sounds/*.wav", "sounds/*.wav", "SOUNDS\\*.wav"] {
        let lab = Lab::new();
        for name in ["b.wav", "a.wav", "CALL.WAV"] {
            lab.write(&format!("Sounds/{name}"), saw(100));
        }
        lab.write("Sounds/._call.wav", b"\0\x05\x16\x07");
        write_protocol(&lab, &format!("[wav]\nfiles = '{pattern}'"));
        import_one_trial(&lab, "CALL");
        let manifest = lab.json("session/session.json");
        let stimuli = list(&manifest["protocol"]["stimuli"]).iter();
        let mut names: Vec<&str> = stimuli.map(|it| it["name"].as_str().unwrap()).collect();
        if pattern.starts_with("Sounds") {
            assert_eq!(names, ["a", "b", "CALL"]);
        }
        names.sort();
        assert_eq!(names, ["CALL", "a", "b"]);
    }
}

#[test]
fn backslashes_between_double_quotes_are_named() {
    let lab = Lab::new();
    write_protocol(&lab, "[wav]\nfiles = \"D:\\new\\tones.wav\"");
    lab.fails(
        "check protocol.toml",
        &["line 6", "D:\\new\\tones.wav", "single quotes"],
    );
}
