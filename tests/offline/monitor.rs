//! The live page, in a real browser and by hand.

use crate::simulated_lab;
use crate::support::{assert_mentions, http, wait_until};

const RUN: &str = "run protocols/torcs-until-done.toml --rig rig.toml --out session";
const NOTE: &str = "<img src=x onerror=\"document.title='ran'\"> & 'depth' 450 µm";

#[test]
fn a_browser_watches_pauses_notes_and_stops_a_run() {
    let lab = simulated_lab("speed = 4");
    let run = lab.start(RUN);
    lab.spawn(lab.python("drive_page.py", &[&run.address(), NOTE]))
        .ends_with(0);
    assert_mentions(&run.ends_with(0), &["stopped from the monitor"]);
    let results = lab.analyze("session");
    let notes: Vec<&str> = results["notes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|note| note["text"].as_str().unwrap())
        .collect();
    assert_eq!(notes, ["paused", NOTE, "resumed"]);
    assert!(
        results["trials"]["excluded"].as_u64().unwrap() <= 1
            && !lab.read("analysis/report.html").contains("<img")
    );
}

#[test]
fn commands_need_the_token_the_host_and_the_origin_and_a_stuck_client_holds_up_nothing() {
    let lab = simulated_lab("speed = 4");
    let run = lab.start(RUN);
    let address = run.address();
    let (origin, token) = address.split_once("/?token=").unwrap();
    let stop = |headers: String| {
        http(
            &address,
            "POST /control",
            &format!("Content-Type: application/json\r\n{headers}"),
            r#"{"action":"stop"}"#,
        )
    };
    for headers in [
        format!("Origin: {origin}\r\n"),
        format!("Origin: {origin}\r\nX-Token: {}\r\n", "0".repeat(32)),
        format!("X-Token: {token}\r\n"),
        format!("Origin: http://other.example\r\nX-Token: {token}\r\n"),
        format!("Host: other.example\r\nOrigin: {origin}\r\nX-Token: {token}\r\n"),
    ] {
        assert_mentions(&stop(headers), &["403 Forbidden"]);
    }
    assert_mentions(
        &http(&address, "GET /state", "Host: other.example\r\n", ""),
        &["403 Forbidden"],
    );
    assert!(!http(&address, "GET /", "", "").contains(token));

    let host = origin.trim_start_matches("http://");
    let stuck = |request: String| {
        let mut stream = std::net::TcpStream::connect(host).unwrap();
        std::io::Write::write_all(&mut stream, request.as_bytes()).unwrap();
        stream
    };
    let _stuck = [
        stuck("GET /un".into()),
        stuck(format!("GET /unit?id=0 HTTP/1.1\r\nHost: {host}\r\n\r\n").repeat(100)),
    ];
    wait_until("trials", || {
        http(&address, "GET /state", "", "").contains("\"trials\":4")
    });
    assert_mentions(
        &stop(format!("Origin: {origin}\r\nX-Token: {token}\r\n")),
        &["200 OK"],
    );
    run.ends_with(0);
}

#[test]
fn replay_shows_a_stored_session_on_the_same_page() {
    let lab = crate::formats::stored_session();
    let replay = lab.start("replay session --speed 100 --hold");
    let address = replay.address();
    wait_until("the end", || {
        http(&address, "GET /state", "", "").contains("\"phase\":\"ended\"")
    });
    let snr = lab.analyze("session")["units"][0]["snr"].as_f64().unwrap();
    assert_mentions(
        &http(&address, "GET /unit?id=0", "", ""),
        &[
            "data-view=\"strf\"",
            &format!("<span>SNR</span><b>{}", snr.trunc()),
        ],
    );
    assert_mentions(
        &lab.succeeds("replay session --speed 1000"),
        &["trial 12/12"],
    );
}
