//! The real binary on the virtual sound card and a pty, in real time. The test's own process plays
//! the neuron, the speaker and the faults.
#![cfg(target_os = "linux")]
#![allow(unsafe_code, reason = "signals and ptrace have no safe interface")]

mod alarms;
mod calibration;
mod console;
mod continuous;
mod day;
mod ears;
mod faults;
mod inputs;
mod microphone;
mod neuron;
mod probe;
mod room;
mod routes;
mod search;
mod server;
mod sources;
#[path = "../support/mod.rs"]
mod support;
mod sync;
mod timestamper;
mod trains;
mod triggers;
mod windows;
mod wiring;
