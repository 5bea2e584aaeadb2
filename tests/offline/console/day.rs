//! The day's list, and what is left of it after a kill.

use super::api::Api;
use super::{CONSOLE, action, lab_at, queue, with};
use crate::list;
use crate::support::{ROOT, assert_mentions, assert_near, assert_octaves, count, wait_until};
use serde_json::{Value, json};

fn settled_list(console: &Api) -> Value {
    let mut day = Value::Null;
    wait_until("the list", || {
        day = console.json("/api/day");
        list(&day["recordings"])
            .iter()
            .all(|listed| listed["state"] != "analysing")
    });
    day["recordings"].take()
}

#[test]
fn a_killed_console_keeps_its_list_and_its_last_session_resumes_from_its_own_copy() {
    let lab = lab_at("speed = 20");
    let console = Api::start(&lab, CONSOLE);
    console.obeys(json!({"action": "place", "subject": "f12", "depth_um": 800}));
    console.obeys(with(queue("whole"), "notes", "a \"good\", big unit"));
    console.wait_until_idle();
    let before = settled_list(&console);
    assert_octaves(
        &before[0]["units"][0]["best_frequency_hz"],
        2_400.0 * 0.4f64.exp2(),
        0.15,
    );
    assert_near(&before[0]["depth_um"], 800.0, 0.0);

    // It names a sound file, which its copy in the session must still find.
    let sounds = "seed = 1\nrepetitions = 1\nlevel_db_spl = 60\nduration_s = 1\n\
        [wav]\nfiles = 'sounds/*.wav'";
    lab.write("protocols/calls.toml", sounds);
    let calls = with(queue("cut"), "protocol", "protocols/calls.toml");
    console.obeys(with(calls, "repetitions", 40));
    console.wait_for_trials("cut", 3);
    drop(console);

    let console = Api::start(&lab, CONSOLE);
    let after = settled_list(&console);
    assert_eq!(after[0], before[0]);
    assert_eq!(after[1]["state"], "interrupted");
    assert!((2..40).contains(&count(&after[1]["trials"])));
    assert_eq!(console.status()["place"]["subject"], "f12");
    wait_until("the electrode to be back", || {
        console.json("/api/electrode")["depth_um"] == 800.0
    });
    console.refuses(queue("whole"), 409, &["taken"]);
    let report = console.get("/api/report?name=whole");
    assert_mentions(&report.head, &["text/html", "style-src 'unsafe-inline'"]);
    assert_mentions(&report.body, &["ripplerig report", "depth: 800 µm", "<svg"]);
    assert_mentions(
        &console.get("/api/picture?name=whole").body,
        &["<svg", "<path"],
    );
    console.quit();

    lab.succeeds("run cut/inputs/protocol.toml --rig rig.toml --out cut --resume");
    let console = Api::start(&lab, CONSOLE);
    let resumed = settled_list(&console);
    assert_eq!(resumed[1]["state"], "done");
    assert_eq!(resumed[1]["trials"], 40);
    let table = console.get("/api/day.csv").body;
    console.quit();
    assert_eq!(table, lab.read("day.csv"));
    let mut reader = csv::Reader::from_reader(table.as_bytes());
    let header = reader.headers().unwrap().clone();
    let row = reader.records().next().unwrap().unwrap();
    let cell = |column: &str| &row[header.iter().position(|name| name == column).unwrap()];
    assert_eq!(cell("notes"), "a \"good\", big unit");
    assert_eq!(
        cell("best_frequency_hz"),
        before[0]["units"][0]["best_frequency_hz"].to_string()
    );
}

#[test]
fn a_day_of_format_1_opens_whole_even_with_its_last_line_cut() {
    let lab = lab_at("");
    let stored = std::fs::read_to_string(format!("{ROOT}/tests/fixtures/day-1/day.jsonl")).unwrap();
    let cut = stored.clone() + "{\"time\":\"2026-";
    lab.write("day.jsonl", &cut);
    let console = Api::start(&lab, CONSOLE);
    let listed = settled_list(&console);
    let names: Vec<&Value> = list(&listed).iter().map(|listed| &listed["name"]).collect();
    assert_eq!(names, ["f12_a_1_tones", "f12_a_1_quick"]);
    assert_eq!(listed[0]["units"][0]["from"], "tones");
    assert_eq!(listed[1]["state"], "done");
    assert_octaves(&listed[1]["units"][0]["best_frequency_hz"], 2_400.0, 0.15);
    assert_mentions(
        &console.status()["messages"].to_string(),
        &["1 of its lines"],
    );
    // Each dot is a step of a tenth of a pixel.
    assert_eq!(console.get("/api/day.svg").body.matches("h.1").count(), 2);
    console.obeys(with(action("note"), "text", "later"));
    console.quit();
    let grown = lab.read("day.jsonl");
    for line in grown.strip_prefix(&(cut + "\n")).unwrap().lines() {
        serde_json::from_str::<Value>(line).unwrap();
    }

    lab.write("day.jsonl", stored.replace("\"format\":1", "\"format\":2"));
    lab.fails(CONSOLE, &["day.jsonl", "format 2", "newer"]);
}

#[test]
fn a_table_that_cannot_be_written_is_named_and_tried_again() {
    let lab = lab_at("");
    lab.write("day.csv", "the lab's own");
    let console = Api::start(&lab, CONSOLE);
    console.obeys(queue("first"));
    console.wait_for("the cause", |status| {
        status.to_string().contains("ripplerig did not write it")
    });
    assert_eq!(lab.read("day.csv"), "the lab's own");
    std::fs::remove_file(lab.path("day.csv")).unwrap();
    wait_until("the table", || lab.path("day.csv").exists());
    assert_mentions(&lab.read("day.csv"), &["first"]);
    console.quit();
}
