//! Files as people save them, and hostile names.

use crate::support::{Lab, assert_mentions};
use crate::{import, import_command, rig_without_card, simulated_lab};
use hound::WavReader;
use serde_json::{Value, json};
use std::fs;

const HOSTILE: &str = "=<b>\"/../é&";
const BYTE_ORDER_MARK: char = '\u{feff}';

fn two_ripples(name: &str, density: f64) -> String {
    format!(
        "[[stimulus]]\n\
        name = '{name}'\n\
        depth = 0.9\n\
        velocity_hz = [8, 16]\n\
        density_cyc_per_oct = {density}\n\
        phase_deg = [10, 20]\n"
    )
}

fn csv_cell(text: &str) -> String {
    if text.contains('"') {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text.to_owned()
    }
}

/// Two stimuli, 8 trials, and two units that fire at fixed phases.
fn tables(stimulus: &str, unit: &str) -> Lab {
    let protocol = [
        "# Rêve\nseed = 1\nrepetitions = 4\nlevel_db_spl = 65\nduration_s = 1\n".to_owned(),
        two_ripples(stimulus, 0.2),
        two_ripples("b", 0.4),
    ];
    let mut trials = "stimulus,onset_s\n".to_owned();
    for trial in 0..8 {
        let name = if trial % 2 == 0 { stimulus } else { "b" };
        trials += &format!("{},{}.5\n", csv_cell(name), 2 * trial);
    }
    let mut spikes = "time_s,unit\n".to_owned();
    for spike in 1..400 {
        let name = if spike % 3 == 0 { unit } else { "1" };
        spikes += &format!("{:.4},{}\n", f64::from(spike) * 0.0417, csv_cell(name));
    }
    let lab = Lab::new();
    lab.write("data/protocol.toml", protocol.concat());
    lab.write("data/trials.csv", trials);
    lab.write("data/spikes.csv", spikes);
    lab
}

/// With a title, semicolons, decimal commas, blank rows, and the rows in reverse.
fn untidy(table: &str) -> String {
    let table = table.replace(',', ";").replace('.', ",");
    let (header, rows) = table.split_once('\n').unwrap();
    let header = header.to_uppercase().replace(';', " ; ");
    let rows: Vec<&str> = rows.lines().rev().collect();
    let rows = rows.join("\r\n\r\n");
    format!("Ableitung März;\r\n;\r\n{header}\r\n{rows}\r\n;\r\n")
}

fn latin_1(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

fn utf_16(text: &str) -> Vec<u8> {
    let marked = format!("{BYTE_ORDER_MARK}{text}");
    marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn files_from_a_european_spreadsheet_give_the_clean_result() {
    let lab = tables("a", "2");
    import(&lab, "data", "clean");
    let trials = untidy(&lab.read("data/trials.csv"));
    let spikes = untidy(&lab.read("data/spikes.csv")).replace(';', "\t");
    let protocol = lab.read("data/protocol.toml").replace('\n', "\r\n");
    lab.write("saved/trials.csv", latin_1(&trials));
    lab.write("saved/spikes.csv", utf_16(&spikes));
    lab.write(
        "saved/protocol.toml",
        format!("{BYTE_ORDER_MARK}{protocol}"),
    );
    assert_mentions(
        &import(&lab, "saved", "session"),
        &["trials.csv is not UTF-8"],
    );
    assert!(lab.analyze("session")["units"] == lab.analyze("clean")["units"]);
}

fn with_column_scaled(table: &str, column: usize, factor: f64) -> String {
    let mut scaled = String::new();
    for row in table.lines() {
        let mut cells: Vec<String> = row.split(',').map(str::to_owned).collect();
        if let Ok(time) = cells[column].parse::<f64>() {
            cells[column] = (time * factor).to_string();
        }
        scaled += &cells.join(",");
        scaled += "\n";
    }
    scaled
}

#[test]
fn times_in_milliseconds_or_samples_are_caught_and_leave_no_session() {
    for (name, column, factor) in [
        ("spikes.csv", 0, 1e3),
        ("spikes.csv", 0, 3e4),
        ("trials.csv", 1, 1e3),
    ] {
        let lab = tables("a", "2");
        let path = format!("data/{name}");
        lab.write(&path, with_column_scaled(&lab.read(&path), column, factor));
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
    for name in ["report.html", &format!("unit-{stem}-histograms.svg")] {
        let page = lab.read(&format!("analysis/{name}"));
        assert!(page.contains("=&#60;b&#62;&#34;/../é&#38;"));
        assert!(!page.contains(HOSTILE));
    }
    let histograms = lab.read("analysis/histograms.csv");
    assert!(histograms.contains("\"'=<b>\"\"/../é&\""));

    lab.succeeds("export session --csv tables");
    import(&lab, "tables", "again");
    assert!(lab.analyze("again")["units"][1]["transfer"] == results["units"][1]["transfer"]);

    lab.write("rig.toml", rig_without_card(44_100));
    lab.succeeds("render data/protocol.toml --rig rig.toml --out sounds");
    let sound = WavReader::open(lab.path(&format!("sounds/{stem}.wav"))).unwrap();
    assert_eq!(sound.duration(), 44_100);
    assert_eq!(sound.spec().channels, 1);
    assert_eq!(sound.spec().bits_per_sample, 32);
}

#[test]
fn two_runs_given_one_folder_leave_one_whole_session() {
    let lab = simulated_lab("");
    let command = "run protocols/baphy.toml --rig rig.toml --out session";
    let mut codes = Vec::new();
    let mut messages = String::new();
    for mut run in [lab.start(command), lab.start(command)] {
        codes.push(run.child.wait().unwrap().code());
        messages += &run.messages();
    }
    codes.sort();
    assert_eq!(codes, [Some(0), Some(1)], "{messages}");
    assert_mentions(&messages, &["never overwritten"]);
    let results = lab.analyze("session");
    assert_eq!(results["trials"]["completed"], 50);
    assert_eq!(results["warnings"], json!([]));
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
        for file in fs::read_dir(lab.path(folder)).unwrap() {
            let name = file.unwrap().file_name();
            lab.succeeds(&format!("check {flag} {folder}/{}", name.display()));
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

const SPEAKER_RESPONSE: &str = "* Freq(Hz) SPL(dB) Phase
0;0;0
100;70;0
1000;70;5
4000;58,5;9
22000;58,5;0
";
const TWO_TONES: &str = "seed = 1
repetitions = 1
level_db_spl = 60
duration_s = 1
[tones]
low_hz = 500
high_hz = 8000
per_octave = 0.25";
const RENDER_TONES: &str = "render tones.toml --rig rig.toml --out sounds";

/// Over the middle half second of a rendered tone, where 0 dB is a sine at full scale.
fn tone_dbfs(lab: &Lab, hz: u32) -> f32 {
    const FRAMES: usize = 24_000;
    let mut sound = WavReader::open(lab.path(&format!("sounds/tone_{hz}hz_60db.wav"))).unwrap();
    let middle = sound.samples::<f32>().skip(FRAMES / 2).take(FRAMES);
    let energy: f32 = middle.map(|sample| sample.unwrap().powi(2)).sum();
    10.0 * (2.0 * energy / FRAMES as f32).log10()
}

#[test]
fn a_response_measured_elsewhere_becomes_a_calibration_and_the_old_one_is_kept() {
    let lab = simulated_lab("");
    lab.write("speaker/response.frd", SPEAKER_RESPONSE);
    lab.write("tones.toml", TWO_TONES);
    let calibrated = "calibration = 'speaker.toml'";
    lab.edit("rig.toml", "full_scale_db_spl = 100", calibrated);
    lab.fails(
        "check tones.toml --rig rig.toml",
        &["speaker.toml does not exist"],
    );
    for (level, full_scale_db) in [
        ("full_scale_db_spl = 94", 94.0),
        ("measured_at_dbfs = -30", 100.0),
    ] {
        let profile = format!(
            "[speaker]\nresponse_file = 'response.frd'\n{level}\n[measure]\ndistance_m = 0.686"
        );
        lab.write("speaker/profile.toml", profile);
        lab.succeeds("calibrate speaker/profile.toml --rig rig.toml --out speaker.toml");
        lab.succeeds(RENDER_TONES);
        for (hz, boost_db) in [(500, 0.0), (8_000, 11.5)] {
            let expected_dbfs = 60.0 - full_scale_db + boost_db;
            assert!((tone_dbfs(&lab, hz) - expected_dbfs).abs() < 0.03);
        }
    }
    let previous = lab.read("speaker.previous-1.toml");
    assert_mentions(&previous, &["[200.0, 94.0, 0.0]"]);
    assert_mentions(&lab.read("speaker.toml"), &["ear_delay_ms = 2.0"]);

    let printed = lab.succeeds("check --profile speaker/profile.toml --json");
    let read: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(read["speaker"]["gain_db"], json!([70.0, 70.0, 58.5, 58.5]));
    lab.edit("rig.toml", "48000", "96000");
    lab.fails(RENDER_TONES, &["speaker.toml", "48000 Hz", "96000 Hz"]);
}
