//! The real sketch under simavr, with its bytes going into the real parser.

use super::Mark;
use super::line::LineParser;
use crate::base::math::{maximum, median, wrap};
use crate::base::random::{Purpose, Random};
use crate::base::units::Ticks;
use std::fs;
use std::process::Command;

const CYCLES_PER_US: u64 = 16;
/// Timer1 overflows this often.
const OVERFLOW_CYCLES: u64 = 8 << 16;
const PULSE_CYCLES: u64 = 320;
const FIRST_EDGE_CYCLE: u64 = 100_000;
/// The harness presets the microsecond counter, so that it wraps about 2 s in.
const BUILD_AND_RUN: &str = r#"set -e
"$0/firmware/build.sh" .
cc -O2 -Wall -Wextra -Werror -o harness "$0/firmware/simulation/harness.c" -lsimavr -lelf
counter=$(avr-nm timestamper.elf | awk '/overflowMicroseconds/ { print $1 }')
./harness timestamper.elf "$counter" 4292870144 < edges"#;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PinChange {
    cycle: u64,
    pin: char,
    level: u8,
}

/// What the harness reads: a pulse for each rising edge, in order of time.
fn pin_changes(spikes: &[u64], syncs: &[u64]) -> String {
    let mut changes = Vec::new();
    for (pin, rises) in [('S', spikes), ('Y', syncs)] {
        for &rise in rises {
            for (cycle, level) in [(rise, 1), (rise + PULSE_CYCLES, 0)] {
                changes.push(PinChange { cycle, pin, level });
            }
        }
    }
    changes.sort();
    let mut text = String::new();
    for PinChange { cycle, pin, level } in changes {
        text += &format!("{cycle} {pin} {level}\n");
    }
    text
}

/// Takes the cycles of the rising edges.
fn run_firmware(spikes: &[u64], syncs: &[u64]) -> Vec<Mark> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("edges"), pin_changes(spikes, syncs)).unwrap();
    let output = Command::new("bash")
        .args(["-c", BUILD_AND_RUN, env!("CARGO_MANIFEST_DIR")])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}\nscripts/test.sh installs what this needs",
        String::from_utf8_lossy(&output.stderr)
    );
    LineParser::default().feed(&output.stdout)
}

/// The marks, sorted by kind.
#[derive(Default)]
struct Tally {
    spikes: Vec<Ticks>,
    syncs: Vec<Ticks>,
    heartbeats: usize,
    lost_lines: u64,
}

impl Tally {
    fn of(marks: &[Mark]) -> Self {
        let mut tally = Self::default();
        for mark in marks {
            match mark {
                Mark::Spike(_, ticks) => tally.spikes.push(*ticks),
                Mark::Sync(ticks) => tally.syncs.push(*ticks),
                Mark::Heartbeat(_) => tally.heartbeats += 1,
                Mark::Lost { lines, .. } => tally.lost_lines += lines,
                _ => {}
            }
        }
        tally
    }
}

/// Each mark's microseconds less its edge's.
fn offsets_us(stamps: &[Ticks], cycles: &[u64]) -> Vec<f64> {
    assert_eq!(stamps.len(), cycles.len());
    let mut offsets_us = Vec::new();
    for (ticks, &cycle) in stamps.iter().zip(cycles) {
        let edge_us = cycle as f64 / CYCLES_PER_US as f64;
        offsets_us.push(wrap(ticks.0 as f64 - edge_us, 2f64.powi(32)));
    }
    offsets_us
}

/// How far the timer is into its period at cycle 0, from a run with one edge.
fn timer_lead_cycles() -> u64 {
    let edge = [FIRST_EDGE_CYCLE];
    let tally = Tally::of(&run_firmware(&edge, &[]));
    let offset_us = offsets_us(&tally.spikes, &edge)[0];
    (offset_us * CYCLES_PER_US as f64).rem_euclid(OVERFLOW_CYCLES as f64) as u64
}

/// Moves spikes so that they sweep across the instant at which the timer overflows. Returns sync
/// edges that sweep across those spikes, and across others.
fn crowd_the_overflows(spikes: &mut [u64]) -> Vec<u64> {
    let lead_cycles = timer_lead_cycles();
    let mut syncs = Vec::new();
    for overflow in 2..240 {
        let cycle = overflow * OVERFLOW_CYCLES - lead_cycles + overflow - 120;
        let nearest = spikes.partition_point(|&spike| spike < cycle);
        spikes[nearest - 1] = spikes[nearest - 1].min(cycle - 1_000);
        spikes[nearest] = cycle;
        syncs.push(cycle + overflow * 37 % 200 - 100);
        syncs.push(spikes[nearest + 30] + overflow - 120);
    }
    syncs
}

fn worst_us(offsets_us: &[f64], origin_us: f64) -> f64 {
    maximum(offsets_us.iter().map(|offset| (offset - origin_us).abs()))
}

#[test]
fn every_edge_is_within_10_microseconds_at_2000_a_second_across_overflows_and_coincidences() {
    let mut random = Random::new(1, Purpose::Simulation, 0);
    let mut spikes: Vec<u64> = (0..16_000)
        .map(|index| FIRST_EDGE_CYCLE + index * 500 * CYCLES_PER_US + random.below(4_000) as u64)
        .collect();
    let syncs = crowd_the_overflows(&mut spikes);
    let marks = run_firmware(&spikes, &syncs);
    let tally = Tally::of(&marks);
    let timed_marks = tally.spikes.len() + tally.syncs.len() + tally.heartbeats;
    assert_eq!(timed_marks, marks.len());
    assert!(tally.heartbeats > 75);
    assert!(
        matches!(marks.last(), Some(Mark::Heartbeat(ticks)) if ticks.0 < 10_000_000),
        "the counter wrapped"
    );
    let spike_offsets_us = offsets_us(&tally.spikes, &spikes);
    let origin_us = median(spike_offsets_us.iter().copied());
    let spike_us = worst_us(&spike_offsets_us, origin_us);
    let sync_us = worst_us(&offsets_us(&tally.syncs, &syncs), origin_us);
    let summary = format!("worst spike {spike_us} µs, worst sync {sync_us} µs");
    println!("{summary}");
    assert!(spike_us < 10.0 && sync_us < 10.0, "{summary}");
}

#[test]
fn a_flood_is_counted_exactly() {
    let spikes: Vec<u64> = (0..2_000)
        .map(|index| FIRST_EDGE_CYCLE + index * 50 * CYCLES_PER_US)
        .collect();
    let marks = run_firmware(&spikes, &[]);
    let tally = Tally::of(&marks);
    let delivered = tally.spikes.len() as u64;
    let skipped = tally.lost_lines;
    assert!(
        skipped > 500 && delivered + skipped == 2_000,
        "{delivered} + {skipped}"
    );
    assert!(marks.contains(&Mark::Overflowed(skipped)));
}
