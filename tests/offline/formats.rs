//! What an earlier release stored must open whole. The files in tests/fixtures never change.

use crate::distance;
use crate::support::{Lab, ROOT, assert_mentions, assert_near, assert_octaves, count};
use glob::glob;
use serde_json::json;
use std::fs;

const RESUME: &str = "run protocol.toml --rig rig.toml --out session --resume";
const TRIALS: u64 = 12;

/// A lab with a copy of format 1: a protocol, a rig, a calibration, and a session recorded with
/// them.
pub fn stored_session() -> Lab {
    stored_session_of_format("1")
}

fn stored_session_of_format(format: &str) -> Lab {
    let lab = Lab::new();
    let folder = format!("{ROOT}/tests/fixtures/format-{format}/");
    for path in glob(&format!("{folder}**/*.*")).unwrap() {
        let path = path.unwrap();
        let name = path.to_str().unwrap().strip_prefix(&folder).unwrap();
        lab.write(name, fs::read(&path).unwrap());
    }
    lab
}

#[test]
fn format_1_opens_whole_and_its_protocol_still_resolves_to_the_same_sounds() {
    assert_opens_whole_and_resumes(&stored_session());
}

#[test]
fn format_2_opens_whole() {
    assert_opens_whole_and_resumes(&stored_session_of_format("2"));
    assert_opens_whole_and_resumes(&stored_session_of_format("2-ears"));
}

#[test]
fn format_3_opens_whole() {
    let lab = stored_session_of_format("3");
    let cut = lab.analyze("cut-short");
    assert_eq!(cut["trials"]["completed"], TRIALS);
    lab.succeeds("export cut-short --csv tables");
    assert_eq!(lab.read("tables/trials.csv").matches(",0.4\n").count(), 6);
    let shared = lab.analyze("shared");
    assert_mentions(
        &shared["warnings"].to_string(),
        &["pw-play", "not ours alone"],
    );
    assert!(count(&shared["trials"]["excluded"]) > 0);
}

fn assert_opens_whole_and_resumes(lab: &Lab) {
    let results = lab.analyze("session");
    let expected = lab.json("expected.json");
    let unit = &results["units"][0];
    assert_eq!(results["trials"]["completed"], TRIALS);
    assert_eq!(results["warnings"], json!([]));
    assert_eq!(unit["spikes"], expected["spikes"]);
    assert!(distance(&unit["transfer"], &expected["transfer"]) < 1e-5);
    assert_near(&unit["latency_ms"], 28.0, 3.0);
    assert_octaves(&unit["best_frequency_hz"], 2_400.0, 0.1);
    // Resuming compares the protocol, the rig and the calibration with what the session stored.
    assert_mentions(&lab.succeeds(RESUME), &["the protocol is complete"]);
}

#[test]
fn a_session_opens_with_its_log_cut_or_damaged_or_its_manifest_gone() {
    let lab = stored_session();
    let log = fs::read(lab.path("session/events.log")).unwrap();
    let mut earlier = 0;
    for cut in [0, 100, log.len() / 2, log.len() * 3 / 4, log.len() - 7] {
        lab.write("session/events.log", &log[..cut]);
        let completed = count(&lab.analyze("session")["trials"]["completed"]);
        assert!(completed >= earlier);
        assert_eq!(completed == 0, cut <= 100);
        earlier = completed;
    }
    assert_eq!(earlier, TRIALS);

    let mut damaged = log.clone();
    damaged[log.len() * 2 / 3] ^= 1;
    lab.write("session/events.log", damaged);
    fs::remove_file(lab.path("session/session.json")).unwrap();
    let results = lab.analyze("session");
    assert_mentions(
        &results["warnings"].to_string(),
        &["events.log is damaged at line", "1 records are lost"],
    );
    assert!((10..TRIALS).contains(&count(&results["trials"]["completed"])));
    lab.succeeds(RESUME);
    assert_eq!(lab.analyze("session")["trials"]["completed"], TRIALS);
}
