use super::{parse, read};
use crate::models::properties::{assert_advises, assert_near, assert_refused, check, mangled};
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

#[test]
fn the_header_decides_the_columns_and_their_units() {
    for text in [
        "Freq (kHz)\tSPL (dB)\n0.1\t0\n1\t20\n16\t-20",
        "f/kHz;Pegel/dB\n0,1;0\n1;20\n16;-20",
        "Frequency (Hz),Magnitude (Pa/V)\n100,1\n1000,10\n16000,0.1",
        "Frequency [Hz]  Sensitivity [mV/Pa]\n100 1000\n1000 10000\n16000 100",
        "Freq,Mag,Phase\nHz,V,deg\n100,1,5\n1000,10,5\n16000,0.1,5",
        "* Freq Hz  Phase deg  Sound Pressure Level (dB re 20 uPa)\n\
        100 9 0\n1000 9 20\n16000 9 -20",
        "Freq Phase SPL at 1 m\n100 9 0\n1000 9 20\n16000 9 -20",
        "Mic frequency and phase\n100 0 9\n1000 20 9\n16000 -20 9",
        "Freq,Mag (Pa/V)\nkHz,-\n0.1,1\n1,10\n16,0.1",
        "\t100\t\t0\n\t1000\t20\n\t16000\t-20",
        "Hz deg dB\n100 9 0\n1000 9 20\n16000 9 -20",
        "freq,mag (lin),mag (dB)\n100,1,0\n1000,10,20\n16000,0.1,-20",
        "\"freq\" \"spl\"\n\"1\" 100 0\n\"2\" 1000 20\n\"3\" 16000 -20",
        ",frequency,raw\n0,100,0\n1,1000,20\n2,16000,-20",
        "\tfreq\tspl\n0\t100\t0\n1\t1000\t20\n2\t16000\t-20",
        "Speaker 3, frequency response, SPL at 1 m\n100 0 9\n1000 20 9\n16000 -20 9",
        "100\t0\n1,000\t20\n16,000\t-20",
        "100;0,0\n1.000;20,0\n16.000;-20,0",
        "100;0\n1 000;20\n16'000;-20",
        "100,0\n\"1,000\",20\n\"16,000\",-20",
        "100,000\t0,0\n1000,000\t20,0\n16000,000\t-20,0",
    ] {
        let rows = parse(text)
            .unwrap_or_else(|error| panic!("{text}\n{error}"))
            .rows;
        assert_eq!(
            rows,
            [(100.0, 0.0), (1_000.0, 20.0), (16_000.0, -20.0)],
            "{text}"
        );
    }
    let in_pascals = parse("Hz,Pa\n100,2\n1000,0.2").unwrap();
    assert_near(in_pascals.rows[0].1, 100.0, 1e-9);
    assert!(!in_pascals.is_relative);
    assert!(parse("Hz,Pa/V\n100,2\n1000,0.2").unwrap().is_relative);
}

#[test]
fn no_row_is_misread_or_dropped_unmentioned() {
    for (text, cause) in [
        ("Hz,Magnitude (%)\n100,1\n1000,2", "is not known"),
        (
            "Freq,Real,Imag\n100,1,1\n1000,2,1",
            "no column of magnitudes",
        ),
        ("Hz,Pa/V\n100,-3\n1000,2", "linear unit"),
        ("1O0 80\n200 81\n2000 82", "line 1"),
        ("100\tN/A\n200\t81\n2000\t82", "line 1"),
        ("Hz dB\n100 abc\n200 81\n2000 82", "line 2"),
        ("100 80\n200 81\n2OO0 82", "line 3"),
        ("100\t80\t3\n200\t\t4\n2000\t82\t5", "line 2"),
        ("100\t80\t3\n\t81\t4\n2000\t82\t5", "line 2"),
        ("100\t80\n200\t-\n2000\t82", "line 2"),
        ("100;80;3\n;81;4\n2000;82;5", "line 2"),
        ("100,80.5\n500,81.5\n16,000,82.5", "thousands"),
        ("100 80.5\n500 81.5\n16 500 82.5", "thousands"),
        ("31,5\t80\n500\t81\n16,000\t82", "decimals or thousands"),
        ("1 100 80\n2 200 81\n3 2000 82", "count the rows"),
    ] {
        assert_refused(parse(text), &[cause]);
    }
    let notes = parse("100 abc\n200 81\n# 500 3\n2000 82").unwrap().notes;
    assert_eq!(
        notes,
        ["passed over as text: line 1, `100 abc`, and 1 more"]
    );
}
