//! The real sketch under simavr, with its bytes going into the real parser.

use super::Mark;
use super::line::LineParser;
use crate::base::math::{maximum, median, wrap};
use crate::base::random::{Purpose, Random};
use std::process::Command;

const CYCLES_PER_US: u64 = 16;
/// Timer1 overflows this often.
const OVERFLOW_CYCLES: u64 = 8 << 16;

/// Takes the cycles of the rising edges. The microsecond counter wraps about 2 s in.
fn run_firmware(spikes: &[u64], syncs: &[u64]) -> Vec<Mark> {
    let folder = tempfile::tempdir().unwrap();
    let edges = |cycles: &[u64], pin: char| {
        cycles
            .iter()
            .flat_map(|&cycle| [(cycle, pin, 1), (cycle + 320, pin, 0)])
            .collect::<Vec<_>>()
    };
    let mut all = [edges(spikes, 'S'), edges(syncs, 'Y')].concat();
    all.sort();
    std::fs::write(
        folder.path().join("edges"),
        all.iter()
            .map(|(cycle, pin, level)| format!("{cycle} {pin} {level}\n"))
            .collect::<String>(),
    )
    .unwrap();
    let script = r#"set -e; "$0/firmware/build.sh" .; cc -O2 -Wall -Wextra -Werror -o harness "$0/firmware/simulation/harness.c" -lsimavr -lelf
        ./harness timestamper.elf "$(avr-nm timestamper.elf | awk '/overflowMicroseconds/ { print $1 }')" 4292870144 < edges"#;
    let output = Command::new("bash")
        .args(["-c", script, env!("CARGO_MANIFEST_DIR")])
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

/// Each mark's microseconds less its edge's.
fn offsets_us(marks: &[Mark], cycles: &[u64], is_spike: bool) -> Vec<f64> {
    let ticks = marks.iter().filter_map(|mark| match mark {
        Mark::Spike(_, ticks) if is_spike => Some(ticks.0),
        Mark::Sync(ticks) if !is_spike => Some(ticks.0),
        _ => None,
    });
    assert_eq!(ticks.clone().count(), cycles.len());
    ticks
        .zip(cycles)
        .map(|(ticks, &cycle)| {
            wrap(
                ticks as f64 - cycle as f64 / CYCLES_PER_US as f64,
                2f64.powi(32),
            )
        })
        .collect()
}

#[test]
fn every_edge_is_within_10_microseconds_at_2000_a_second_across_overflows_and_coincidences() {
    let mut random = Random::new(1, Purpose::Simulation, 0);
    let mut spikes: Vec<u64> = (0..16_000)
        .map(|index| 100_000 + index * 500 * CYCLES_PER_US + random.below(4_000) as u64)
        .collect();
    // A first run finds where the timer overflows; then edges sweep across that instant.
    let lead_cycles = (offsets_us(&run_firmware(&[100_000], &[]), &[100_000], true)[0]
        * CYCLES_PER_US as f64)
        .rem_euclid(OVERFLOW_CYCLES as f64) as u64;
    let mut syncs = Vec::new();
    for overflow in 2..240 {
        let cycle = overflow * OVERFLOW_CYCLES - lead_cycles + overflow - 120;
        let nearest = spikes.partition_point(|&spike| spike < cycle);
        spikes[nearest - 1] = spikes[nearest - 1].min(cycle - 1_000);
        spikes[nearest] = cycle;
        syncs.push(cycle + overflow * 37 % 200 - 100);
        syncs.push(spikes[nearest + 30] + overflow - 120);
    }
    let marks = run_firmware(&spikes, &syncs);
    assert!(
        marks
            .iter()
            .all(|mark| matches!(mark, Mark::Spike(..) | Mark::Sync(_) | Mark::Heartbeat(_)))
    );
    assert!(
        marks
            .iter()
            .filter(|mark| matches!(mark, Mark::Heartbeat(_)))
            .count()
            > 75
    );
    assert!(
        matches!(marks.last(), Some(Mark::Heartbeat(ticks)) if ticks.0 < 10_000_000),
        "the counter wrapped"
    );
    let (spike_offsets, sync_offsets) = (
        offsets_us(&marks, &spikes, true),
        offsets_us(&marks, &syncs, false),
    );
    let origin = median(spike_offsets.iter().copied());
    let [spike_us, sync_us] = [spike_offsets, sync_offsets]
        .map(|offsets| maximum(offsets.iter().map(|offset| (offset - origin).abs())));
    println!("worst spike {spike_us} µs, worst sync {sync_us} µs");
    assert!(
        spike_us < 10.0 && sync_us < 10.0,
        "worst spike {spike_us} µs, worst sync {sync_us} µs"
    );
}

#[test]
fn a_flood_is_counted_exactly() {
    let spikes: Vec<u64> = (0..2_000)
        .map(|index| 100_000 + index * 50 * CYCLES_PER_US)
        .collect();
    let marks = run_firmware(&spikes, &[]);
    let delivered = marks
        .iter()
        .filter(|mark| matches!(mark, Mark::Spike(..)))
        .count() as u64;
    let skipped: u64 = marks
        .iter()
        .map(|mark| {
            if let Mark::Lost { lines, .. } = mark {
                *lines
            } else {
                0
            }
        })
        .sum();
    assert!(
        skipped > 500 && delivered + skipped == 2_000,
        "{delivered} + {skipped}"
    );
    assert!(marks.contains(&Mark::Overflowed(skipped)));
}
