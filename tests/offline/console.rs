//! The console on the simulated rig, driven as a script would.

#[path = "../support/api.rs"]
pub mod api;
mod characterize;
mod day;
mod levels;

use crate::support::{
    Lab, assert_mentions, assert_near, assert_octaves, count, number, wait_until,
};
use crate::{list, simulated_lab};
use api::{Api, onset_frames};
use serde_json::{Value, json};

const CONSOLE: &str = "console --rig rig.toml --dir .";
const RATE_HZ: f64 = 48_000.0;
/// 18 stimuli.
const SHORT: &str = "# A few TORCs.
seed = 1
repetitions = 1
level_db_spl = 65
duration_s = 1.25
gap_s = 0.2
[torcs]
velocity_hz = { from = 8, to = 48, step = 8 }
density_cyc_per_oct = { from = -0.8, to = 0.8, step = 0.2 }
";

fn lab_at(keys: &str) -> Lab {
    let lab = simulated_lab(keys);
    lab.write("short.toml", SHORT);
    lab
}

fn queue(name: &str) -> Value {
    json!({"action": "queue", "protocol": "short.toml", "name": name})
}

fn with(mut command: Value, key: &str, value: impl Into<Value>) -> Value {
    command[key] = value.into();
    command
}

fn action(name: &str) -> Value {
    json!({"action": name})
}

fn texts(entries: &Value) -> Vec<&str> {
    let entries = list(entries).iter();
    entries
        .map(|entry| entry["text"].as_str().unwrap())
        .collect()
}

fn day_log(lab: &Lab, event: &str) -> Vec<Value> {
    let log = lab.read("day.jsonl");
    let lines = log.lines().map(|line| serde_json::from_str(line).unwrap());
    lines
        .filter(|line: &Value| line["event"] == event)
        .collect()
}

#[test]
fn queued_protocols_follow_a_search_as_ordinary_sessions_that_hold_their_changes() {
    let lab = lab_at("");
    let console = Api::start(&lab, CONSOLE);
    assert_eq!(console.status()["activity"], "idle");
    assert_eq!(console.get("/api/results").status, 404);
    console.obeys(json!({
        "action": "place", "subject": "f/12", "site": "a", "unit": 3, "depth_um": 510,
        "notes": "clean spikes"
    }));
    console.obeys(json!({"action": "search", "level_db_spl": 55, "velocity_hz": 12}));
    assert_eq!(console.status()["activity"], "search");
    console.wait_for("spikes", |status| status["search"]["units"][0].is_object());

    let changed = json!({
        "action": "preview", "protocol": "short.toml",
        "level_db_spl": 55, "repetitions": 2, "center_hz": 2000
    });
    let preview = console.obeys(changed.clone());
    assert_near(&preview["duration_s"], 36.0 * 1.45, 1e-6);
    let louder = console.obeys(with(changed.clone(), "level_db_spl", 61));
    assert_near(
        &preview["headroom_db"],
        number(&louder["headroom_db"]) + 6.0,
        0.01,
    );
    let name = "f-12_a_3_short";
    assert_eq!(
        console.obeys(with(changed, "action", "queue"))["name"],
        name
    );
    let unnamed = json!({"action": "queue", "protocol": "short.toml"});
    assert_eq!(console.obeys(unnamed)["name"], "f-12_a_3_short_2");
    console.wait_until_idle();

    let results = lab.json(&format!("{name}/results.json"));
    assert_eq!(results["trials"]["completed"], 36);
    assert_octaves(&results["units"][0]["best_frequency_hz"], 2_400.0, 0.15);
    assert_near(&results["units"][0]["latency_ms"], 28.0, 3.0);
    let notes = [
        "subject: f/12",
        "site: a",
        "unit: 3",
        "depth: 510 µm",
        "clean spikes",
    ];
    assert!(
        texts(&results["notes"]).ends_with(&notes),
        "{}",
        results["notes"]
    );
    assert!(results == lab.analyze(name));
    assert!(results == console.json(&format!("/api/results?name={name}")));
    assert_eq!(console.json("/api/results")["trials"]["completed"], 18);
    let played = &lab.json(&format!("{name}/session.json"))["protocol"];
    assert_near(&played["stimuli"][0]["level_db_spl"], 55.0, 0.0);
    assert_near(&played["carrier"]["base_hz"], 2_000.0 / 32f64.sqrt(), 1e-6);
    assert_eq!(lab.read("f-12_a_3_short_2/inputs/protocol.toml"), SHORT);
    console.quit();

    let heard = day_log(&lab, "search");
    assert_near(&heard[0]["settings"]["level_db_spl"], 55.0, 0.0);
    assert_eq!(heard[1]["text"], "silence");
    assert!(number(&heard[1]["audio_s"]) < onset_frames(&lab, name)[0] / RATE_HZ);
    assert_mentions(&json!(day_log(&lab, "setting")).to_string(), &["510"]);
}

#[test]
fn a_refused_command_gets_its_reason_and_changes_nothing() {
    let lab = lab_at("");
    lab.write("broken.toml", "repetitions = ");
    lab.write("Taken/keep.txt", "mine");
    let mut console = Api::start(&lab, CONSOLE);
    console.refuses(with(queue("a"), "level_db_spl", 95), 422, &["ceiling"]);
    console.refuses(with(queue("a"), "center_hz", 20_000), 422, &["Nyquist"]);
    console.refuses(with(queue("a"), "repetitions", 0), 422, &["repetitions"]);
    console.refuses(
        with(queue("a"), "level_db", 60),
        422,
        &["mean `level_db_spl`"],
    );
    console.refuses(
        with(queue("a"), "protocol", "none.toml"),
        422,
        &["none.toml"],
    );
    console.refuses(
        with(queue("a"), "protocol", "broken.toml"),
        422,
        &["line 1"],
    );
    let tones = with(queue("a"), "protocol", "shipped:tones.toml");
    console.refuses(
        with(tones.clone(), "level_db_spl", 50),
        422,
        &["its own level"],
    );
    console.refuses(with(tones, "center_hz", 900), 422, &["no carrier"]);
    for name in ["", "..", "../out", "a/b", "a\\b", "c:d", "nul", "end."] {
        console.refuses(queue(name), 422, &["name"]);
    }
    console.refuses(queue("taken"), 409, &["never overwritten"]);
    console.refuses(
        with(action("search"), "level_db_spl", 95),
        422,
        &["ceiling"],
    );
    console.refuses(with(action("place"), "depth_um", -5), 422, &["depth_um"]);
    console.refuses(
        with(action("electrode"), "threshold", 0.1),
        422,
        &["electrode"],
    );
    console.refuses(with(action("remove"), "id", 99), 409, &["99"]);
    console.refuses(action("trigger"), 409, &["no recording"]);
    console.refuses(action("qeue"), 422, &["mean `queue`"]);
    assert_eq!(console.get("/api/report?name=Taken").status, 404);
    let token = std::mem::replace(&mut console.token, "0".repeat(32));
    console.refuses(queue("a"), 403, &["token"]);
    console.token = token;
    lab.fails(CONSOLE, &["another console"]);

    let status = console.status();
    assert_eq!(status["activity"], "idle");
    assert_near(&status["place"]["depth_um"], 500.0, 0.0);
    assert_eq!(console.json("/api/day")["recordings"], json!([]));
    assert!(!lab.path("a").exists());

    let offers = console.json("/api/protocols");
    let offer = |name: &str| {
        let mut all = list(&offers["protocols"]).iter();
        all.find(|offer| offer["protocol"] == name)
    };
    let short = json!({
        "protocol": "short.toml", "description": "A few TORCs.",
        "level_db_spl": 65.0, "repetitions": 1, "center_hz": 1414.0
    });
    assert_eq!(offer("short.toml"), Some(&short));
    assert!(offer("protocols/tones.toml").unwrap()["level_db_spl"].is_null());
    assert!(offer("shipped:quick.toml").is_some());
    assert!(offer("rig.toml").is_none() && offer("shipped:baphy.toml").is_none());
    console.quit();
}

/// Its recordings stand still until they are triggered.
fn waiting_lab() -> Lab {
    let lab = lab_at("speed = 5");
    lab.edit(
        "short.toml",
        "seed = 1",
        "seed = 1\nwait_for_trigger = true",
    );
    lab
}

fn trigger_one_trial(api: &Api, name: &str) {
    api.wait_for("a waiting trial", |status| {
        let recording = &status["recording"];
        recording["name"] == name && recording["phase"] == "waiting for a trigger"
    });
    api.obeys(action("trigger"));
    api.wait_for_trials(name, 1);
}

#[test]
fn the_queue_outlives_a_stop_a_removal_and_a_failure_and_quit_writes_the_results() {
    let lab = waiting_lab();
    let console = Api::start(&lab, CONSOLE);
    let ids = ["first", "removed", "blocked", "last", "never"]
        .map(|name| console.obeys(queue(name))["id"].clone());
    console.refuses(queue("LAST"), 409, &["taken"]);
    console.refuses(action("search"), 409, &["under way"]);
    console.obeys(with(action("remove"), "id", ids[1].clone()));
    lab.write("blocked", "a file where its folder should be");
    lab.write("first/report", "and another");

    trigger_one_trial(&console, "first");
    assert_eq!(console.status()["queued"], 3);
    console.obeys(with(action("marker"), "label", 7));
    console.obeys(with(action("note"), "text", "it moved"));
    assert_eq!(console.get("/api/report?name=first").status, 409);
    let so_far = console.json("/api/results");
    assert!(count(&so_far["units"][0]["spikes"]) > 0);
    assert!(so_far["session"]["end_reason"].is_null());
    console.obeys(action("stop"));

    trigger_one_trial(&console, "last");
    console.wait_for("the report's failure", |status| {
        status["messages"]
            .to_string()
            .contains("first has no report")
    });
    assert_mentions(
        &console.quit(),
        &["blocked could not begin", "never was queued"],
    );
    let first = lab.json("first/results.json");
    assert_eq!(texts(&first["notes"]).last(), Some(&"it moved"));
    assert_eq!(first["task_events"][1]["label"], "7");
    assert_eq!(lab.json("last/results.json")["trials"]["completed"], 1);
    assert!(!lab.path("removed").exists() && !lab.path("never").exists());
}

/// The simulated card stands still while the disk is waited for, so this is no matter of speed.
#[test]
fn the_next_recording_begins_within_two_seconds_of_sound() {
    let lab = lab_at("speed = 5");
    lab.write("next.toml", SHORT);
    let console = Api::start(&lab, CONSOLE);
    let head = SHORT.split("[torcs]").next().unwrap();
    lab.write(
        "short.toml",
        format!("wait_for_trigger = true\n{head}[noise]"),
    );
    console.obeys(queue("first"));
    console.obeys(with(queue("second"), "protocol", "next.toml"));
    console.wait_for("a waiting trial", |status| {
        status["recording"]["phase"] == "waiting for a trigger"
    });
    console.obeys(action("trigger"));
    console.wait_for_trials("second", 1);
    console.quit();
    let frames = onset_frames(&lab, "second")[0] - onset_frames(&lab, "first")[0];
    let silence_s = frames / RATE_HZ - 1.25;
    assert!((0.2..2.0).contains(&silence_s), "{silence_s} s");
}

#[test]
fn the_search_fades_out_when_no_one_is_in_touch() {
    let lab = lab_at("");
    let console = Api::start(&lab, &format!("{CONSOLE} --unattended-s 1"));
    console.obeys(action("search"));
    wait_until("the fade", || lab.read("day.jsonl").contains("\"silence\""));
    let status = console.status();
    assert_eq!(status["activity"], "idle");
    assert_mentions(&status["messages"].to_string(), &["no page or script"]);
    console.quit();
}

#[test]
fn run_answers_the_same_api_for_its_one_recording() {
    let lab = waiting_lab();
    let run = Api::start(&lab, "run short.toml --rig rig.toml --out session");
    trigger_one_trial(&run, "session");
    assert_eq!(run.status()["activity"], "recording");
    assert_eq!(
        run.json("/api/results")["session"]["id"],
        lab.json("session/session.json")["id"]
    );
    run.refuses(queue("other"), 409, &["ripplerig console"]);
    assert_eq!(run.get("/api/day").status, 404);
    run.quit();
    assert_eq!(lab.json("session/results.json")["trials"]["completed"], 1);
}
