//! Logs that lack what their folder says they hold, and rescue files.

use crate::formats::stored_session;
use crate::import;
use crate::support::{Lab, assert_mentions};
use serde_json::{Value, json};
use std::fs;

const LOG: &str = "session/events.log";
const RUN: &str = "run protocol.toml --rig rig.toml --no-monitor --out";
const RESUME: &str = "run protocol.toml --rig rig.toml --no-monitor --out session --resume";

/// A lab with a new, whole session, and that session's log.
fn recorded() -> (Lab, Vec<u8>) {
    let lab = stored_session();
    fs::remove_dir_all(lab.path("session")).unwrap();
    lab.succeeds(&format!("{RUN} session"));
    let log = fs::read(lab.path(LOG)).unwrap();
    (lab, log)
}

/// The end of the first line that reaches past `byte`.
fn line_end(log: &[u8], byte: usize) -> usize {
    byte + log[byte..].iter().position(|&byte| byte == b'\n').unwrap() + 1
}

fn warnings_with(lab: &Lab, log: &[u8]) -> String {
    lab.write(LOG, log);
    warnings_of(lab)
}

/// `export` gives the log's warnings as `analyze` does, without drawing figures.
fn warnings_of(lab: &Lab) -> String {
    let said = lab.succeeds("export session --csv tables");
    said.lines()
        .filter(|line| line.starts_with("warning"))
        .collect()
}

/// As a run that did not end leaves its folder.
fn forget_the_end(lab: &Lab) {
    for name in ["session/closed.json", "session/results.json"] {
        let _ = fs::remove_file(lab.path(name));
    }
}

fn spikes(results: &Value) -> &Value {
    &results["units"][0]["spikes"]
}

#[test]
fn a_log_that_lacks_what_the_folder_says_is_called_damaged() {
    let (lab, log) = recorded();
    let half = &log[..line_end(&log, log.len() / 2)];
    let last_line = log
        .trim_ascii_end()
        .iter()
        .rposition(|&byte| byte == b'\n')
        .unwrap()
        + 1;
    let zeroed = [half, &vec![0; log.len() - half.len()]].concat();
    for witness in ["closed.json", "results.json"] {
        for cut in [&[], half, &log[..last_line], &zeroed] {
            assert_mentions(&warnings_with(&lab, cut), &["damaged"]);
        }
        assert_eq!(warnings_with(&lab, &log), "");
        fs::remove_file(lab.path(&format!("session/{witness}"))).unwrap();
    }
    assert_mentions(&warnings_with(&lab, &[]), &["damaged"]);

    lab.succeeds(&format!("{RUN} other"));
    let other = fs::read(lab.path("other/events.log")).unwrap();
    assert_mentions(
        &warnings_with(&lab, &other),
        &["damaged", "another session"],
    );
    lab.fails(RESUME, &["another session"]);
    assert_mentions(
        &warnings_with(&lab, &[half, &other].concat()),
        &["another session's log"],
    );
}

#[test]
fn a_crash_is_no_damage_and_resuming_hides_none() {
    let (lab, log) = recorded();
    let half = &log[..line_end(&log, log.len() / 2)];
    lab.write(LOG, half);
    lab.succeeds(RESUME);
    let results = lab.analyze("session");
    let warnings = results["warnings"].to_string();
    assert_eq!(results["trials"]["completed"], 12);
    assert_eq!(warnings.matches("is damaged").count(), 1, "{warnings}");

    forget_the_end(&lab);
    assert!(!warnings_with(&lab, half).contains("damaged"));
    lab.succeeds(RESUME);
    let warnings = warnings_of(&lab);
    assert!(
        warnings.contains("cut off") && !warnings.contains("damaged"),
        "{warnings}"
    );
}

#[test]
fn an_import_that_was_cut_short_is_called_damaged() {
    let lab = stored_session();
    lab.succeeds("export session --csv tables");
    fs::remove_dir_all(lab.path("session")).unwrap();
    import(&lab, "tables", "session");
    forget_the_end(&lab);
    let log = fs::read(lab.path(LOG)).unwrap();
    assert_eq!(warnings_with(&lab, &log), "");
    let cut = &log[..line_end(&log, log.len() * 3 / 4)];
    assert_mentions(
        &warnings_with(&lab, cut),
        &["damaged", "import was cut short"],
    );
}

/// As Windows PowerShell's `>>` writes it.
fn in_utf_16(bytes: &[u8]) -> Vec<u8> {
    let text = format!("\u{feff}{}", String::from_utf8_lossy(bytes)).replace('\n', "\r\n");
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn resuming_takes_in_the_sessions_own_rescue_file_and_no_other() {
    let (lab, log) = recorded();
    let whole = lab.json("session/results.json");
    let id = whole["session"]["id"].as_str().unwrap();
    let rescued_from = line_end(&log, log.len() / 2);
    let torn = &log[..line_end(&log, rescued_from) + 20];
    let rescue = [b"\n", &log[rescued_from..]].concat();
    forget_the_end(&lab);

    lab.write("ripplerig-rescue-1-2-0123456789abcdef.log", &rescue);
    assert!(!warnings_with(&lab, torn).contains("rescue"));
    let after_a_gap = &log[line_end(&log, torn.len())..];
    lab.write("ripplerig-rescue-1-3.log", after_a_gap);
    assert!(!warnings_with(&lab, torn).contains("rescue"));
    fs::remove_file(lab.path("ripplerig-rescue-1-3.log")).unwrap();

    let own = format!("ripplerig-rescue-1-2-{id}.log");
    for name in [own.as_str(), "ripplerig-rescue-1-2.log"] {
        forget_the_end(&lab);
        lab.write(name, &rescue);
        assert_mentions(&warnings_with(&lab, torn), &[name, "--resume"]);
        assert_mentions(
            &lab.succeeds(RESUME),
            &["took in", "the protocol is complete"],
        );
        let results = lab.analyze("session");
        assert_eq!(results["warnings"], json!([]));
        assert_eq!(
            results["units"][0]["transfer"],
            whole["units"][0]["transfer"]
        );
        fs::remove_file(lab.path(name)).unwrap();
    }

    lab.write(&own, &rescue);
    for appended in [rescue.clone(), in_utf_16(&rescue)] {
        forget_the_end(&lab);
        lab.write(LOG, [torn, &appended].concat());
        assert_eq!(spikes(&lab.analyze("session")), spikes(&whole));
        assert!(!lab.succeeds(RESUME).contains("took in"));
        assert_eq!(warnings_of(&lab), "");
    }
}
