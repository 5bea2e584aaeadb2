use crate::input::response_file::{parse, read};
use crate::models::properties::{assert_advises, assert_refused, check, mangled};
use crate::models::shared;
use std::fs;

struct RealFile {
    name: &'static str,
    /// (Hz, dB).
    first_row: (f64, f64),
    last_row: (f64, f64),
    sensitivity: Option<&'static str>,
}

const REAL_FILES: [RealFile; 7] = [
    RealFile {
        name: "dayton_emm6_15449.txt",
        first_row: (20.0, -1.4),
        last_row: (20_000.0, 7.6),
        sensitivity: Some("-41.1"),
    },
    RealFile {
        name: "drc_L_0.frd",
        first_row: (1.0, -59.765),
        last_row: (24_000.0, -72.708),
        sensitivity: None,
    },
    RealFile {
        name: "mataa_earthworks_m23.txt",
        first_row: (5.0, -2.977_513_956_639_81),
        last_row: (48_986.49, -3.624_407),
        sensitivity: Some("31.9 mV/Pa"),
    },
    RealFile {
        name: "psiaudio_starship_cal.csv",
        first_row: (10.0, 191.522_82),
        last_row: (49_990.0, 172.498_08),
        sensitivity: None,
    },
    RealFile {
        name: "rew_export_earphone.txt",
        first_row: (20.0, 101.853),
        last_row: (19_750.0, 74.372),
        sensitivity: None,
    },
    RealFile {
        name: "umik1_7033921.txt",
        first_row: (10.054, -3.1627),
        last_row: (20_016.816, -0.1468),
        sensitivity: Some("-2.790dB"),
    },
    RealFile {
        name: "wavecor_tw022wa06.txt",
        first_row: (200.0, 67.6392),
        last_row: (40_000.0, 85.5734),
        sensitivity: None,
    },
];

fn is_row(line: &str) -> bool {
    line.starts_with(|first: char| first.is_ascii_digit())
}

/// The same file with another separator of columns and another decimal mark.
fn respelled(text: &str, separator: &str, mark: &str) -> String {
    let mut respelled = String::new();
    for line in text.lines() {
        if is_row(line) {
            let fields: Vec<String> = line
                .split([',', ' ', '\t'])
                .filter(|field| !field.is_empty())
                .map(|field| field.replace('.', mark))
                .collect();
            respelled += &fields.join(separator);
        } else {
            respelled += line;
        }
        respelled.push('\n');
    }
    respelled
}

#[test]
fn real_response_files_and_their_kin_are_read() {
    let Some(folder) = shared("response-files") else {
        return;
    };
    let spellings = [
        (",", "."),
        (", ", "."),
        (";", ","),
        ("\t", ","),
        (" ", ","),
        (";", "."),
    ];
    for expected in REAL_FILES {
        let name = expected.name;
        let file = read(&folder.join(name)).unwrap();
        let text = fs::read_to_string(folder.join(name)).unwrap();
        assert_eq!(file.rows[0], expected.first_row);
        assert_eq!(file.rows.last(), Some(&expected.last_row));
        assert_eq!(
            file.rows.len(),
            text.lines().filter(|line| is_row(line)).count()
        );
        if let Some(sensitivity) = expected.sensitivity {
            assert_eq!(file.sensitivities.len(), 1, "{name}");
            assert!(file.sensitivities[0].contains(sensitivity), "{name}");
        } else {
            assert!(file.sensitivities.is_empty(), "{name}");
        }
        for (separator, mark) in spellings {
            let kin = parse(&respelled(&text, separator, mark)).unwrap();
            assert_eq!(
                kin.rows, file.rows,
                "{name} with `{separator}` and `{mark}`"
            );
        }
    }
}

#[test]
fn a_doubtful_response_file_is_refused() {
    for readable in [
        "SPL;Freq (Hz)\n3;2000\n-inf;0\n\n1,5;100\nEnd",
        "freq,SPL,note\n100.0,1.5,left ear\n2000.0,3.0,",
    ] {
        assert_eq!(
            parse(readable).unwrap().rows,
            [(100.0, 1.5), (2_000.0, 3.0)]
        );
    }
    assert_refused(parse("20.0 (1.4)\n200 0\n2000 1"), &["line 1", "not a row"]);
    assert_refused(
        parse("freq,SPL,phase\n#N/A,1.5,0\n200,0,0\n2000,1,0"),
        &["line 2", "not a row"],
    );
    assert_refused(parse("1000 -41.1\n20 0\n2000 1"), &["may be a sensitivity"]);
    assert_refused(parse("20 0\n200 1x\n2000 1"), &["line 2", "not a row"]);
    assert_refused(parse("20 0\n200 nan\n2000 1"), &["line 2", "NaN"]);
    assert_refused(parse("20,5,-1,4\n2000,5,1,1"), &["commas may both"]);
    assert_refused(parse("0.02 0\n20 1"), &["kHz"]);
    let texts = mangled("* Sens = 3\nfreq,SPL,phase\n20.5,1.5,3\n200,-1,4\n2000,2e1,5\n");
    check(2_000, texts, |text| match parse(&text) {
        Ok(file) => {
            assert!(file.rows.is_sorted_by(|(hz, _), (next_hz, _)| hz < next_hz));
            assert!(file.gain_db(500.0).is_finite());
        }
        Err(error) => assert_advises(&error),
    });
}
