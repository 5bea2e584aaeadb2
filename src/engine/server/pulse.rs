//! Our stream's route in PulseAudio, as `pactl` lists it after each change.

use super::route::{Route, Side};
use crate::engine::devices::Direction;
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::process::Command;

const FULL_VOLUME: f64 = 65_536.0;

fn pactl() -> Command {
    let mut command = Command::new("pactl");
    // Its events are translated, and its numbers would have decimal commas.
    command.env("LC_ALL", "C");
    command
}

pub fn changes() -> Command {
    let mut command = pactl();
    command.arg("subscribe");
    command
}

/// Until the program ends.
pub fn follow(changes: impl Read, direction: Direction, mut take: impl FnMut(Route)) {
    route(direction).into_iter().for_each(&mut take);
    for event in BufReader::new(changes).lines().map_while(Result::ok) {
        // Each question of ours is itself an event, of a client.
        if !event.contains("client") {
            route(direction).into_iter().for_each(&mut take);
        }
    }
}

fn list(what: &str) -> Option<Vec<Value>> {
    let output = pactl()
        .args(["--format=json", "list", what])
        .output()
        .ok()?;
    serde_json::from_slice(&output.stdout).ok()
}

fn route(direction: Direction) -> Option<Route> {
    let (streams, devices, key) = match direction {
        Direction::Output => (list("sink-inputs")?, list("sinks")?, "sink"),
        Direction::Input => (list("source-outputs")?, list("sources")?, "source"),
    };
    let pid = std::process::id().to_string();
    let is_ours = |stream: &&Value| stream["properties"]["application.process.id"] == *pid;
    let stream = streams.iter().rfind(is_ours)?;
    let device = devices.iter().find(|it| it["index"] == stream[key])?;
    let is_other = |other: &&Value| {
        direction == Direction::Output
            && other[key] == stream[key]
            && other["corked"] != true
            && !is_ours(other)
    };
    let name = |value: &Value| value.as_str().unwrap_or("unnamed").to_owned();
    let others = streams.iter().filter(is_other);
    let rate = device["sample_specification"]
        .as_str()?
        .rsplit(' ')
        .next()?;
    Some(Route {
        device: name(&device["name"]),
        rates_hz: vec![rate.strip_suffix("Hz")?.parse().ok()?],
        own: side(stream)?,
        of_device: side(device)?,
        is_bluetooth: device["properties"]["device.bus"] == "bluetooth",
        others: others
            .map(|it| name(&it["properties"]["application.name"]))
            .collect(),
    })
}

/// PulseAudio's volumes are cube roots of the gain.
fn side(object: &Value) -> Option<Side> {
    let channels = object["channel_map"].as_str()?.split(',');
    let gain = |channel: &str| match object["mute"] == true {
        true => 0.0,
        false => object["volume"][channel]["value"]
            .as_f64()
            .map_or(1.0, |it| (it / FULL_VOLUME).powi(3)),
    };
    Some(Side {
        positions: channels
            .clone()
            .map(|it| (!it.starts_with("aux")).then(|| it.to_owned()))
            .collect(),
        gains: channels.map(gain).collect(),
    })
}
