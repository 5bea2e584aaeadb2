//! Users' tables and response files: headers, units, origins, digits, and our own exports.

use crate::sound_files::saw;
use crate::support::{Lab, assert_mentions, assert_near};
use crate::{import, import_command, lab_with_shared, list};
use serde_json::{Value, json};
use std::fs;

const PROTOCOL: &str = "seed = 1\nrepetitions = 2\nlevel_db_spl = 65\nduration_s = 0.5
[[stimulus]]\nname = 'a'\ndepth = 0.9\nvelocity_hz = 8\ndensity_cyc_per_oct = 1\n";
const TRIALS: &str = "stimulus,onset_s\na,1\na,2\na,3\na,4\n";
const SPIKES: &str = "unit,time_s\n1,1.25\n12,2.375\n1,4.125\n";

fn small_lab(trials: &str, spikes: impl AsRef<[u8]>) -> Lab {
    let lab = Lab::new();
    lab.write("data/protocol.toml", PROTOCOL);
    lab.write("data/trials.csv", trials);
    lab.write("data/spikes.csv", spikes);
    lab
}

/// Imports `data` and exports it to `tables`. Returns what `import` said.
fn pass_through(lab: &Lab) -> String {
    let _ = fs::remove_dir_all(lab.path("session"));
    let said = import(lab, "data", "session");
    lab.succeeds("export session --csv tables");
    said
}

fn refused(lab: &Lab, words: &[&str]) {
    lab.fails(&import_command("data", "refused"), words);
    assert!(!lab.path("refused").exists());
}

#[test]
fn headers_decide_the_columns_and_their_units() {
    for spikes in [
        "time_ms,unit\n1250,1\n2375,12\n4125,1\n",
        "Unit;Time [µs]\n1;1250000\n12;2375000\n1;4125000\n",
        "Time (s)  Unit\n1.25  1\n2.375  12\n4.125  1\n",
        "# time_s unit\n1.25e+00 1.0e+00\n2.375e+00 1.2e+01\n4.125e+00 1.0e+00\n",
        "# time_s,unit\n1.25 1\n2.375 12\n4.125 1\n",
        "# time_s is in seconds\ntime_s,unit\n1.25,1\n2.375,12\n4.125,1\n",
        "\"\",\"time_s\",\"unit\"\n\"1\",1.25,1\n\"2\",2.375,12\n\"3\",4.125,1\n",
        "\"time_s\" \"unit\"\n\"1\" 1.25 1\n\"2\" 2.375 12\n\"3\" 4.125 1\n",
        "\ttime_s\tunit\n0\t1.25\t1\n1\t2.375\t12\n2\t4.125\t1\n",
        "time_s,unit,trial\n1.25,1,1\n2.375,12,2\n4.125,1,4\n",
        "time_s,unit,trial\n1.25,1,1\n2.375,12,1\n4.125,1,2\n",
        "time_s,unit,trial\n0.25,1,1\n0.375,12,2\n0.125,1,4\n",
        "time_ms,unit,trial\n250,1,0\n375,12,1\n125,1,3\n",
        "time_s,unit,trial\n0.25,1,1\n1.375,12,1\n0.375,12,2\n0.125,1,4\n",
    ] {
        let lab = small_lab(
            "stimulus,Onset (ms)\na,1000\na,2000\na,3000\na,4000\n",
            spikes,
        );
        let said = pass_through(&lab);
        assert!(!said.contains("warning"), "{said}");
        assert_eq!(lab.read("tables/trials.csv"), TRIALS);
        assert_eq!(lab.read("tables/spikes.csv"), SPIKES, "{spikes}");
    }
}

#[test]
fn trials_may_name_themselves_and_lines_passed_over_are_mentioned() {
    let trials = "a,0.2\ntrial,stimulus,onset_s\nz,a,4\n# bad,a,x\nw,a,1\ny,a,3\nx,a,2\n";
    let lab = small_lab(
        trials,
        "trial,time_s,unit\nw,0.25,1\nx,0.375,12\nz,0.125,1\n",
    );
    let said = pass_through(&lab);
    assert_mentions(
        &said,
        &["above the header: line 1, `a,0.2`", "as comments: line 4"],
    );
    assert_eq!(lab.read("tables/spikes.csv"), SPIKES);
}

#[test]
fn a_table_in_doubt_is_refused_with_its_cause() {
    let cases: [(&[u8], &str); 12] = [
        (b"time_s\n0.3\n1.2\n0.4\n0.35\n1.1\n", "each trial's onset"),
        (b"time_s\n0.021\n0.038\n0.055\n0.071\n", "minutes"),
        (b"time_s,trial\n0.3,1\n0.2,2\n0.1,5\n", "line 4"),
        (
            b"time_s,trial,stimulus\n0.3,1,a\n0.2,2,b\n0.1,4,a\n",
            "that trial played `a`",
        ),
        (b"time_ms;trial\n900;1\n1.250;2\n", "decimals or thousands"),
        (b"unit,time_s\n# 1,1.x\n# 1,2.2\n", "line 2"),
        (b"time_samples\n30000\n", "no unit of time"),
        (b"time_ms;unit\n900;1\n1,250;1\n", "decimals or thousands"),
        (
            b"time_s,unit,note\n1.2,1,\"5 inch\n2.2,1,x\n3.2,1,x\n",
            "a quote opens",
        ),
        (
            b"time_s,amplitude,cluster_label\n1.2,80,1\n",
            "`cluster_label`",
        ),
        (
            b"MATLAB 5.0 MAT-file, Platform: GLNXA64\0\x01IM",
            ".mat file",
        ),
        (b"\x93NUMPY\x01\0v\0{'descr': '<f8'}", ".npy file"),
    ];
    for (spikes, cause) in cases {
        refused(&small_lab(TRIALS, spikes), &["spikes.csv", cause]);
    }
    let by_repetition = format!("time_s,trial\n{}", "0.1,1\n0.2,2\n".repeat(20));
    refused(
        &small_lab(TRIALS, by_repetition),
        &["may count repetitions"],
    );
}

#[test]
fn the_tables_that_were_misread_give_their_right_values() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    for (file, rows) in [
        (
            "spikes-per-trial.csv",
            "1,1.3\n1,2.2\n1,2.4\n1,3.35\n1,5.1\n",
        ),
        ("spikes-hash.csv", "# 1,1.3\n# 1,2.3\n7,3.3\n7,4.3\n"),
        ("spikes-numpy.txt", "1,1.3\n1,2.3\n"),
        ("spikes-numpy-unit-12.csv", "1,1.3\n12,2.3\n"),
    ] {
        lab.write("data/spikes.csv", lab.read(&format!("data/{file}")));
        pass_through(&lab);
        assert_eq!(
            lab.read("tables/spikes.csv"),
            format!("unit,time_s\n{rows}")
        );
    }
    lab.write("data/trials.csv", lab.read("data/trials-hash.csv"));
    pass_through(&lab);
    assert_eq!(
        lab.read("tables/trials.csv"),
        lab.read("data/trials-hash.csv")
    );
}

/// Rewrites one column of a table that has no quotes.
fn with_times(table: &str, column: usize, write: impl Fn(f64) -> String) -> String {
    let mut rewritten = String::new();
    for row in table.lines() {
        let mut cells: Vec<String> = row.split(',').map(str::to_owned).collect();
        if let Ok(time_s) = cells[column].parse() {
            cells[column] = write(time_s);
        }
        rewritten += &(cells.join(",") + "\n");
    }
    rewritten
}

#[test]
fn times_with_too_few_digits_are_refused_or_stay_a_warning() {
    let Some(lab) = lab_with_shared("recordings/ferret-torc-clear") else {
        return;
    };
    let trials = lab.read("data/trials.csv");
    let spikes = lab.read("data/spikes.csv");
    let save = |shift_s: f64, onset: fn(f64) -> String, spike: fn(f64) -> String| {
        lab.write(
            "data/trials.csv",
            with_times(&trials, 1, |time_s| onset(time_s + shift_s)),
        );
        lab.write(
            "data/spikes.csv",
            with_times(&spikes, 0, |time_s| spike(time_s + shift_s)),
        );
    };
    let exact = |time_s: f64| format!("{time_s:.6}");
    let five_digits = |time_s: f64| format!("{time_s:.4e}");
    let single = |time_s: f64| f64::from(time_s as f32).to_string();

    save(1_000.0, exact, five_digits);
    refused(&lab, &["spikes.csv", "too coarse", "100 ms"]);
    save(200_000.0, exact, single);
    refused(&lab, &["too coarse", "15.625 ms"]);
    save(1_000.0, five_digits, exact);
    assert_mentions(&pass_through(&lab), &["onsets are too coarse"]);
    save(0.0, exact, five_digits);
    pass_through(&lab);
    let warnings = lab.analyze("session")["warnings"].to_string();
    assert_mentions(&warnings, &["spikes.csv", "too coarse", "10 ms", "48 Hz"]);

    save(1_000.0, exact, |time_s| format!("{time_s:.3}"));
    pass_through(&lab);
    let results = lab.analyze("session");
    assert_eq!(results["warnings"], json!([]));
    assert_near(&results["units"][0]["latency_ms"], 16.1, 1.0);
    save(0.0, exact, |time_s| (time_s / 60.0).to_string());
    refused(&lab, &["minutes"]);
    let first_trials: Vec<&str> = spikes.lines().take(60).collect();
    lab.write("data/spikes.csv", first_trials.join("\n"));
    assert_mentions(&pass_through(&lab), &["of 150 trials have none"]);
    save(0.0, exact, |time_s| (time_s + 100.0).to_string());
    assert_mentions(&pass_through(&lab), &["of 150 trials have none"]);
}

#[test]
fn no_real_recording_draws_a_complaint() {
    for name in [
        "ferret-tones",
        "ferret-torc-clear",
        "ferret-torc-silent",
        "ferret-torc-weak",
        "monkey-ripples",
    ] {
        let Some(lab) = lab_with_shared(&format!("recordings/{name}")) else {
            return;
        };
        let said = import(&lab, "data", "session");
        assert_eq!(said.lines().count(), 1, "{said}");
    }
}

#[test]
fn what_is_exported_is_imported_unchanged() {
    let names = [
        "# 2", "#", "=a", "'=a", "'a", "\"q\"", "a,b;c", "-1", "007", "1e3", "2.50", "é/*[",
        "time_s",
    ];
    let lab = small_lab("", "");
    let mut protocol = PROTOCOL.to_owned();
    let mut trials = "stimulus,onset_s\n".to_owned();
    let mut spikes = "unit,time_s\n".to_owned();
    for (index, name) in names.into_iter().enumerate() {
        let family = ["[[noise]]", "[[wav]]\nfiles = 'saw.wav'"][index % 2];
        protocol += &format!("{family}\nname = {}\n", json!(name));
        let guard = if name.starts_with("'=") { "'" } else { "" };
        let cell = format!("\"{guard}{}\"", name.replace('"', "\"\""));
        trials += &format!("{cell},{index}\n");
        spikes += &format!("{cell},{index}.0625\n");
    }
    protocol += "[[wav]]\nfiles = '50%: a.wav'\nlevel_db_spl = [50, 60]
        [tones]\nlow_hz = 500\nhigh_hz = 900\nper_octave = 3";
    lab.write("data/saw.wav", saw(100));
    lab.write("data/50%: a.wav", saw(200));
    lab.write("data/protocol.toml", protocol);
    lab.write("data/trials.csv", trials + "50%: a_50db,20\n");
    lab.write("data/spikes.csv", spikes);
    assert_mentions(&pass_through(&lab), &["trials 14, spikes 13, units 13"]);
    import(&lab, "tables", "again");
    lab.succeeds("export again --csv twice");
    for table in ["trials.csv", "spikes.csv"] {
        assert_eq!(
            lab.read(&format!("twice/{table}")),
            lab.read(&format!("tables/{table}"))
        );
    }
    assert_eq!(
        lab.json("again/session.json")["protocol"],
        lab.json("session/session.json")["protocol"]
    );
    let log = lab.read("again/events.log");
    for name in names {
        assert_mentions(&log, &[&format!("{{\"S\":[{},", json!(name))]);
    }
}

fn read_response(lab: &Lab, file: &str) -> Value {
    let profile = format!(
        "[microphone]\ndevice = 'x'\nchannel = 1\nfull_scale_db_spl = 120
        response_file = 'data/{file}'\n[measure]\nlow_hz = 200\nhigh_hz = 10000"
    );
    lab.write("profile.toml", profile);
    let printed = lab.succeeds("check --profile profile.toml --json");
    serde_json::from_str::<Value>(&printed).unwrap()["microphone"].take()
}

#[test]
fn the_response_files_that_were_misread_give_their_right_values() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    for file in ["response-phase-first.txt", "response-from-r.csv"] {
        let read = read_response(&lab, file);
        assert_eq!(read["frequency_hz"], json!([100.0, 1_000.0, 20_000.0]));
        assert_eq!(read["gain_db"], json!([80.5, 81.0, 70.0]));
    }
    let linear = read_response(&lab, "response-linear.csv");
    assert_eq!(list(&linear["gain_db"]).len(), 3);
    assert_near(&linear["gain_db"][0], -13.979, 0.001);
    assert_near(&linear["gain_db"][1], 6.021, 0.001);
    assert_eq!(
        read_response(&lab, "response-thousands.txt")["frequency_hz"],
        json!([100.5, 499.5, 965.3, 1_000.49, 4_000.49, 11_313.0, 19_999.5])
    );
}
