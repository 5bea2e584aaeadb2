//! Our stream's route in PipeWire's graph, as `pw-dump --monitor` tells it: a JSON array of all
//! objects, and then one of those that have changed, at each change.

use super::route::{Route, Side};
use crate::engine::devices::Direction;
use serde_json::{Deserializer, Value};
use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::process::Command;

pub fn changes() -> Command {
    let mut command = Command::new("pw-dump");
    command.args(["--monitor", "--no-colors"]);
    command
}

/// Until the program ends.
pub fn follow(changes: impl Read, direction: Direction, mut take: impl FnMut(Route)) {
    let mut graph = Graph::default();
    let batches = Deserializer::from_reader(BufReader::new(changes)).into_iter::<Vec<Value>>();
    for batch in batches.map_while(Result::ok) {
        batch.into_iter().for_each(|object| graph.update(object));
        graph.route(direction).into_iter().for_each(&mut take);
    }
}

#[derive(Default)]
struct Graph {
    objects: BTreeMap<u64, Value>,
    /// A change of these gives only the entries that have changed.
    settings: BTreeMap<String, Value>,
}

impl Graph {
    fn update(&mut self, object: Value) {
        let Some(id) = object["id"].as_u64() else {
            return;
        };
        for entry in object["metadata"].as_array().into_iter().flatten() {
            if let Some(key) = entry["key"].as_str() {
                self.settings.insert(key.to_owned(), entry["value"].clone());
            }
        }
        match object["info"].is_null() {
            true => self.objects.remove(&id),
            false => self.objects.insert(id, object),
        };
    }

    fn info(&self, id: &Value) -> Option<&Value> {
        Some(&self.objects.get(&id.as_u64()?)?["info"])
    }

    fn is_ours(&self, node: &Value) -> bool {
        let is_us = |it: &Value| it["props"]["application.process.id"] == std::process::id();
        is_us(node) || self.info(&node["props"]["client.id"]).is_some_and(is_us)
    }

    /// Each link with the stream's end of it, and the device's.
    fn links(&self, direction: Direction) -> impl Iterator<Item = (&Value, &Value, &Value)> {
        let (near, far) = match direction {
            Direction::Output => ("output-node-id", "input-node-id"),
            Direction::Input => ("input-node-id", "output-node-id"),
        };
        let infos = self.objects.values().map(|object| &object["info"]);
        infos.filter_map(move |link| Some((link, self.info(&link[near])?, self.info(&link[far])?)))
    }

    /// `None` until the stream runs.
    fn route(&self, direction: Direction) -> Option<Route> {
        let active = || {
            self.links(direction)
                .filter(|(link, ..)| link["state"] == "active")
        };
        let (_, stream, device) = active()
            .filter(|(_, stream, _)| self.is_ours(stream))
            .last()?;
        let is_other = |(_, other, its_device): &(&Value, &Value, &Value)| {
            direction == Direction::Output
                && std::ptr::eq(*its_device, device)
                && !self.is_ours(other)
        };
        let mut others: Vec<String> = active()
            .filter(is_other)
            .map(|(_, it, _)| name(it))
            .collect();
        others.sort();
        others.dedup();
        let rate_of = |node: &Value| node["params"]["Format"][0]["rate"].as_u64();
        let rates_hz = [rate_of(device), self.graph_rate_hz(rate_of(stream)?)];
        Some(Route {
            device: name(device),
            rates_hz: rates_hz.into_iter().flatten().map(|hz| hz as u32).collect(),
            own: side(stream)?,
            of_device: side(device)?,
            is_bluetooth: device["props"]["device.api"] == "bluez5",
            others,
        })
    }

    /// The graph follows a stream's rate only if that is among the allowed ones.
    fn graph_rate_hz(&self, wanted_hz: u64) -> Option<u64> {
        let rate = |key: &str| self.settings.get(key)?.as_u64().filter(|&hz| hz > 0);
        let allowed = self
            .settings
            .get("clock.allowed-rates")
            .map(Value::to_string)
            .unwrap_or_default();
        let is_allowed = allowed
            .split(|c: char| !c.is_ascii_digit())
            .any(|it| it.parse() == Ok(wanted_hz));
        rate("clock.force-rate")
            .or(is_allowed.then_some(wanted_hz))
            .or(rate("clock.rate"))
    }
}

fn name(node: &Value) -> String {
    let keys = ["application.name", "node.description", "node.name"];
    let name = keys.iter().find_map(|key| node["props"][key].as_str());
    name.unwrap_or("unnamed").to_owned()
}

fn side(node: &Value) -> Option<Side> {
    let all_props = node["params"]["Props"].as_array()?;
    let props = all_props
        .iter()
        .find(|it| it["channelVolumes"].is_array())?;
    let is_muted = props["mute"] == true || props["softMute"] == true;
    let master = if is_muted {
        0.0
    } else {
        props["volume"].as_f64().unwrap_or(1.0)
    };
    let format = &node["params"]["Format"][0];
    let position = |channel: u64| {
        let name = format["position"][channel as usize].as_str()?;
        (name != "UNK" && !name.starts_with("AUX")).then(|| name.to_owned())
    };
    let volumes = props["channelVolumes"].as_array()?.iter();
    Some(Side {
        positions: (0..format["channels"].as_u64()?).map(position).collect(),
        gains: volumes
            .filter_map(|it| Some(master * it.as_f64()?))
            .collect(),
    })
}
