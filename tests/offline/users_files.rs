//! Files as people save them, hostile names, and what leaves for other tools.

use crate::support::{Lab, ROOT, assert_mentions};
use crate::{import, import_command, simulated_lab};

const HOSTILE: &str = "=<b>\"/../é&";

/// Two stimuli, 8 trials, and two units that fire at fixed phases.
fn tables(stimulus: &str, unit: &str) -> Lab {
    let lab = Lab::new();
    let ripples = |name: &str, density: f64| {
        format!(
            "[[stimulus]]\nname = '{name}'\ndepth = 0.9\nvelocity_hz = [8, 16]\ndensity_cyc_per_oct = {density}\nphase_deg = [10, 20]\n"
        )
    };
    lab.write(
        "data/protocol.toml",
        format!(
            "# Rêve\nseed = 1\nrepetitions = 4\nlevel_db_spl = 65\nduration_s = 1\n{}{}",
            ripples(stimulus, 0.2),
            ripples("b", 0.4)
        ),
    );
    let quoted = |text: &str| {
        if text.contains('"') {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text.to_owned()
        }
    };
    let trials: String = (0..8)
        .map(|trial| {
            format!(
                "{},{}.5\n",
                if trial % 2 == 0 {
                    quoted(stimulus)
                } else {
                    "b".into()
                },
                2 * trial
            )
        })
        .collect();
    let spikes: String = (1..400)
        .map(|n| {
            format!(
                "{:.4},{}\n",
                f64::from(n) * 0.0417,
                if n % 3 == 0 { quoted(unit) } else { "1".into() }
            )
        })
        .collect();
    lab.write("data/trials.csv", format!("stimulus,onset_s\n{trials}"));
    lab.write("data/spikes.csv", format!("time_s,unit\n{spikes}"));
    lab
}

#[test]
fn files_from_a_european_spreadsheet_give_the_clean_result() {
    let lab = tables("a", "2");
    import(&lab, "data", "clean");
    let untidy = |name: &str| {
        let text = lab
            .read(&format!("data/{name}"))
            .replace(',', ";")
            .replace('.', ",");
        let (header, rows) = text.split_once('\n').unwrap();
        format!(
            "Ableitung März;\r\n;\r\n{}\r\n{}\r\n;\r\n",
            header.to_uppercase().replace(';', " ; "),
            rows.lines().rev().collect::<Vec<_>>().join("\r\n\r\n")
        )
    };
    let latin = |text: String| text.chars().map(|c| c as u8).collect::<Vec<u8>>();
    lab.write("saved/trials.csv", latin(untidy("trials.csv")));
    lab.write(
        "saved/spikes.csv",
        format!("\u{feff}{}", untidy("spikes.csv").replace(';', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    lab.write(
        "saved/protocol.toml",
        format!(
            "\u{feff}{}",
            lab.read("data/protocol.toml").replace('\n', "\r\n")
        ),
    );
    assert_mentions(
        &import(&lab, "saved", "session"),
        &["trials.csv is not UTF-8"],
    );
    assert!(lab.analyze("session")["units"] == lab.analyze("clean")["units"]);
}

#[test]
fn times_in_milliseconds_or_samples_are_caught_and_leave_no_session() {
    for (name, column, factor) in [
        ("spikes.csv", 0, 1e3),
        ("spikes.csv", 0, 3e4),
        ("trials.csv", 1, 1e3),
    ] {
        let (lab, path) = (tables("a", "2"), format!("data/{name}"));
        let scale = |(index, field): (usize, &str)| {
            field
                .parse::<f64>()
                .ok()
                .filter(|_| index == column)
                .map_or(field.to_owned(), |it| (it * factor).to_string())
        };
        lab.write(
            &path,
            lab.read(&path)
                .lines()
                .map(|row| {
                    row.split(',')
                        .enumerate()
                        .map(scale)
                        .collect::<Vec<_>>()
                        .join(",")
                        + "\n"
                })
                .collect::<String>(),
        );
        lab.fails(
            &import_command("data", "session"),
            &[name, "milliseconds or samples", "--trust-times"],
        );
        assert!(!lab.path("session").exists());
    }
}

#[test]
fn names_stay_text_in_html_svg_csv_and_file_names() {
    let lab = tables(HOSTILE, HOSTILE);
    import(&lab, "data", "session");
    let results = lab.analyze("session");
    assert_eq!(results["units"][1]["unit"], HOSTILE);
    let stem = "=%3Cb%3E%22%2F..%2Fé&";
    for page in ["report.html", &format!("unit-{stem}-histograms.svg")] {
        assert!(
            lab.read(&format!("analysis/{page}"))
                .contains("=&#60;b&#62;&#34;/../é&#38;")
                && !lab.read(&format!("analysis/{page}")).contains(HOSTILE)
        );
    }
    assert!(
        lab.read("analysis/histograms.csv")
            .contains("\"'=<b>\"\"/../é&\"")
    );
    lab.succeeds("export session --csv tables");
    import(&lab, "tables", "again");
    assert!(lab.analyze("again")["units"][1]["transfer"] == results["units"][1]["transfer"]);
    lab.write("rig.toml", "[audio]\ndevice = 'none'\nsample_rate_hz = 44100\nstimulus_channel = 1\n[level]\nfull_scale_db_spl = 100");
    lab.succeeds("render data/protocol.toml --rig rig.toml --out sounds");
    let sound = hound::WavReader::open(lab.path(&format!("sounds/{stem}.wav"))).unwrap();
    assert_eq!(
        (
            sound.duration(),
            sound.spec().channels,
            sound.spec().bits_per_sample
        ),
        (44_100, 1, 32)
    );
}

#[test]
fn pynwb_reads_the_export_back_and_the_inspector_finds_nothing_critical() {
    let lab = tables("a", "2");
    import(&lab, "data", "session");
    lab.analyze("session");
    assert_mentions(
        &lab.succeeds("export session --nwb session.nwb"),
        &["--session-start"],
    );
    lab.spawn(lab.python("check_nwb.py", &["bare"]))
        .ends_with(0);
    lab.write("details.toml", "subject_id = 'F1'\nspecies = 'Mustela furo'\nsex = 'F'\nage = 'P2Y'\nlab = 'Hörlabor'\nexperimenter = ['Doe, J.']");
    lab.succeeds("export session --nwb session.nwb --details details.toml --subject-id F2 --session-start 2025-03-01T09:30:00-05:00");
    lab.spawn(lab.python("check_nwb.py", &["full"]))
        .ends_with(0);

    let manual = std::fs::read_to_string(format!("{ROOT}/docs/exchange.md")).unwrap();
    lab.write(
        "example.py",
        manual
            .split("```python\n")
            .nth(1)
            .unwrap()
            .split("```")
            .next()
            .unwrap(),
    );
    assert_mentions(
        &lab.spawn(lab.python(lab.path("example.py").to_str().unwrap(), &[]))
            .ends_with(0),
        &["(60, 125)"],
    );
}

#[test]
fn two_runs_given_one_folder_leave_one_whole_session() {
    let lab = simulated_lab("");
    let mut runs =
        [0, 1].map(|_| lab.start("run protocols/baphy.toml --rig rig.toml --out session"));
    let mut codes = runs.each_mut().map(|run| run.child.wait().unwrap().code());
    codes.sort();
    assert_eq!(codes, [Some(0), Some(1)]);
    assert_mentions(
        &(runs[0].messages() + &runs[1].messages()),
        &["never overwritten"],
    );
    let results = lab.analyze("session");
    assert!(results["trials"]["completed"] == 50 && results["warnings"] == serde_json::json!([]));
    lab.fails(
        "run protocol.toml --rig rig.toml --out session --resume",
        &["another protocol"],
    );
}

#[test]
fn the_starter_files_are_valid_and_never_overwritten() {
    let lab = Lab::new();
    lab.succeeds("init .");
    assert_mentions(
        &lab.succeeds("check protocol.toml --rig rig.toml"),
        &["150 trials", "duration 7:30", "peak level", "headroom"],
    );
    for (flag, folder) in [("--rig", "rigs"), ("--profile", "profiles")] {
        for file in std::fs::read_dir(lab.path(folder)).unwrap() {
            lab.succeeds(&format!(
                "check {flag} {folder}/{}",
                file.unwrap().file_name().display()
            ));
        }
    }
    lab.write("rig.toml", "mine");
    lab.fails("init .", &["rig.toml exists"]);
    assert_eq!(lab.read("rig.toml"), "mine");
    assert_mentions(
        &lab.succeeds("completions bash"),
        &["import-sorted", "--resume"],
    );
    assert_mentions(&lab.succeeds("run --help"), &["Examples:"]);
}

#[test]
fn a_response_measured_elsewhere_becomes_a_calibration_and_the_old_one_is_kept() {
    let lab = simulated_lab("");
    lab.write(
        "speaker/response.frd",
        "* Freq(Hz) SPL(dB) Phase\n0;0;0\n100;70;0\n1000;70;5\n4000;58,5;9\n22000;58,5;0\n",
    );
    let profile = |level: &str| {
        lab.write(
            "speaker/profile.toml",
            format!(
                "[speaker]\nresponse_file = 'response.frd'\n{level}\n[measure]\ndistance_m = 0.686"
            ),
        )
    };
    lab.write(
        "rig.toml",
        lab.read("rig.toml")
            .replace("full_scale_db_spl = 100", "calibration = 'speaker.toml'"),
    );
    lab.write("tones.toml", "seed = 1\nrepetitions = 1\nlevel_db_spl = 60\nduration_s = 1\n[tones]\nlow_hz = 500\nhigh_hz = 8000\nper_octave = 0.25");
    lab.fails(
        "check tones.toml --rig rig.toml",
        &["speaker.toml does not exist"],
    );
    for (level, full_scale_db) in [
        ("full_scale_db_spl = 94", 94.0),
        ("measured_at_dbfs = -30", 100.0),
    ] {
        profile(level);
        lab.succeeds("calibrate speaker/profile.toml --rig rig.toml --out speaker.toml");
        lab.succeeds("render tones.toml --rig rig.toml --out sounds");
        for (name, boost_db) in [("500", 0.0), ("8000", 11.5)] {
            let mut sound =
                hound::WavReader::open(lab.path(&format!("sounds/tone_{name}hz_60db.wav")))
                    .unwrap();
            let power: f32 = sound
                .samples::<f32>()
                .skip(12_000)
                .take(24_000)
                .map(|sample| sample.unwrap().powi(2) / 12e3)
                .sum();
            assert!((10.0 * power.log10() - (60.0 - full_scale_db + boost_db)).abs() < 0.03);
        }
    }
    assert!(
        lab.read("speaker.previous-1.toml")
            .contains("[200.0, 94.0, 0.0]")
            && lab.read("speaker.toml").contains("ear_delay_ms = 2.0")
    );
    let read: serde_json::Value =
        serde_json::from_str(&lab.succeeds("check --profile speaker/profile.toml --json")).unwrap();
    assert_eq!(
        read["speaker"]["gain_db"],
        serde_json::json!([70.0, 70.0, 58.5, 58.5])
    );
    lab.write("rig.toml", lab.read("rig.toml").replace("48000", "96000"));
    lab.fails(
        "render tones.toml --rig rig.toml --out sounds",
        &["speaker.toml", "48000 Hz", "96000 Hz"],
    );
}
