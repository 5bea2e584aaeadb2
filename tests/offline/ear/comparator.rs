//! The manual's comparator in ngspice, fed with a sync pulse as a sound card gives it.

use crate::support::{Lab, ROOT};
use std::f64::consts::PI;
use std::fs;
use std::process::Command;

const RATE_HZ: f64 = 48_000.0;
const ONSET_S: f64 = 1e-3;
/// The longest pulse, which droops most.
const WIDTH_FRAMES: i32 = 283;
const END_S: f64 = ONSET_S + WIDTH_FRAMES as f64 / RATE_HZ;
const HEIGHT: f64 = 0.9;
/// The converter's filter is a windowed sinc that reaches this far each way.
const RINGING_FRAMES: f64 = 24.0;
const POINTS_PER_FRAME: f64 = 6.0;
const COUPLINGS_HZ: [f64; 2] = [2.0, 16.0];
/// The LM393's common-mode range on 5 V, over its range of temperatures.
const COMMON_MODE_V: std::ops::RangeInclusive<f64> = 0.0..=3.0;
const LOGIC_THRESHOLD_V: f64 = 2.5;
const MOST_ERROR_S: f64 = 10e-6;

/// A comparator with nothing to protect it, and a low threshold.
const BARE_CIRCUIT: &str = ".subckt bare card out plus minus supply r1=0
Vwire card plus 0
R1 plus 0 10k
R2 supply minus 20k
R3 minus 0 1k
R4 supply out 4.7k
X1 plus minus out lm393
.ends";

fn read(file: &str) -> String {
    fs::read_to_string(format!("{ROOT}/{file}")).unwrap()
}

/// A row of the manual's table of R1.
struct Range {
    peaks_v: [f64; 2],
    resistor: String,
}

fn ranges() -> Vec<Range> {
    let mut ranges = Vec::new();
    for line in read("docs/wiring.md").lines() {
        let words: Vec<&str> = line.split(' ').collect();
        if let ["|", lowest, "to", highest, "V", "|", resistor, "|"] = words[..] {
            ranges.push(Range {
                peaks_v: [lowest.parse().unwrap(), highest.parse().unwrap()],
                resistor: resistor.to_owned(),
            });
        }
    }
    ranges
}

/// The converter's output for a pulse of height 1 whose edge passes one half at `ONSET_S`.
fn converted(time_s: f64) -> f64 {
    let mut sum = 0.0;
    for frame in 0..WIDTH_FRAMES {
        let offset = (time_s - ONSET_S) * RATE_HZ - f64::from(frame) - 0.5;
        if offset.abs() < RINGING_FRAMES {
            let angle = PI * offset + 1e-9;
            let window = (PI * offset / RINGING_FRAMES / 2.0).cos().powi(2);
            sum += (0.92 * angle).sin() / angle * window;
        }
    }
    sum
}

struct Bench<'a> {
    circuit: &'a str,
    resistor: &'a str,
    /// Negative for a card that inverts.
    peak_v: f64,
    coupling_hz: f64,
}

#[derive(Debug)]
struct Outcome {
    rises_s: Vec<f64>,
    lowest_input_v: f64,
    highest_input_v: f64,
    ends_low: bool,
}

impl Bench<'_> {
    fn netlist(&self) -> String {
        let mut points = String::new();
        for point in 0..((END_S + 1e-3) * RATE_HZ * POINTS_PER_FRAME) as u32 {
            let time_s = f64::from(point) / POINTS_PER_FRAME / RATE_HZ;
            let from_edge_s = (time_s - ONSET_S).abs().min((time_s - END_S).abs());
            // Each point costs ngspice several steps, and the rest is flat.
            if from_edge_s * RATE_HZ > RINGING_FRAMES {
                continue;
            }
            let volts = HEIGHT * self.peak_v * converted(time_s);
            points += &format!("+ {time_s:.9} {volts:.6}\n");
        }
        let coupling_f = 1.0 / (2.0 * PI * self.coupling_hz * 1e3);
        let Self {
            circuit, resistor, ..
        } = self;
        let lines = [
            "bench",
            &format!(".include {ROOT}/firmware/comparator.cir"),
            BARE_CIRCUIT,
            &format!("Vconverter converter 0 pwl(\n{points}+ )"),
            &format!("Ccoupling converter coupled {coupling_f}"),
            "Rcoupling coupled 0 1k",
            "Edriver driven 0 coupled 0 1",
            "Routput driven card 100",
            "Vsupply supply 0 5",
            &format!("Xcircuit card out plus minus supply {circuit} r1={resistor}"),
            ".control",
            "set num_threads=1",
            "set wr_singlescale",
            "tran 2u 20m 0 100u",
            "wrdata trace v(out) v(plus) v(minus)",
            "quit",
            ".endc",
            ".end",
        ];
        lines.join("\n")
    }

    fn simulate(&self) -> Outcome {
        let lab = Lab::new();
        lab.write("bench.cir", self.netlist());
        let mut ngspice = Command::new("ngspice");
        ngspice.args(["-b", "bench.cir"]).current_dir(lab.path(""));
        let output = ngspice.output().expect("scripts/test.sh installs ngspice");
        assert!(output.status.success(), "{output:?}");
        let mut outcome = Outcome {
            rises_s: Vec::new(),
            lowest_input_v: f64::INFINITY,
            highest_input_v: f64::NEG_INFINITY,
            ends_low: true,
        };
        for line in lab.read("trace").lines() {
            let numbers = line.split_whitespace().map(|word| word.parse().unwrap());
            let [time_s, out_v, plus_v, minus_v] = numbers.collect::<Vec<f64>>()[..] else {
                panic!("{line}");
            };
            if outcome.ends_low && out_v > LOGIC_THRESHOLD_V {
                outcome.rises_s.push(time_s);
            }
            outcome.ends_low = out_v <= LOGIC_THRESHOLD_V;
            outcome.lowest_input_v = outcome.lowest_input_v.min(plus_v.min(minus_v));
            outcome.highest_input_v = outcome.highest_input_v.max(plus_v.max(minus_v));
        }
        outcome
    }
}

impl Outcome {
    fn is_within_ratings(&self) -> bool {
        COMMON_MODE_V.contains(&self.lowest_input_v)
            && COMMON_MODE_V.contains(&self.highest_input_v)
    }

    fn fires_once_on_time(&self) -> bool {
        self.ends_low && matches!(self.rises_s[..], [at_s] if (at_s - ONSET_S).abs() < MOST_ERROR_S)
    }
}

#[test]
fn from_1_to_10_volts_it_fires_once_on_time_and_never_at_an_inverted_start() {
    let mut covered_v = 1.0;
    for Range { peaks_v, resistor } in ranges() {
        assert_eq!(peaks_v[0], covered_v);
        covered_v = peaks_v[1];
        for peak_v in peaks_v {
            for coupling_hz in COUPLINGS_HZ {
                let mut bench = Bench {
                    circuit: "comparator",
                    resistor: &resistor,
                    peak_v,
                    coupling_hz,
                };
                let upright = bench.simulate();
                bench.peak_v = -peak_v;
                let inverted = bench.simulate();
                println!("{peak_v} V, {resistor}, {coupling_hz} Hz: {upright:.7?} {inverted:.7?}");
                assert!(upright.is_within_ratings() && upright.fires_once_on_time());
                assert!(inverted.is_within_ratings() && inverted.ends_low);
                assert!(inverted.rises_s.iter().all(|&at_s| at_s > END_S - 1e-4));
            }
        }
    }
    assert_eq!(covered_v, 10.0);
}

#[test]
fn the_clamp_keeps_it_within_its_ratings_with_the_wrong_resistor() {
    for peak_v in [10.0, -10.0] {
        let bench = Bench {
            circuit: "comparator",
            resistor: &ranges()[0].resistor,
            peak_v,
            coupling_hz: 16.0,
        };
        let outcome = bench.simulate();
        println!("{outcome:.7?}");
        assert!(outcome.is_within_ratings());
    }
}

#[test]
fn a_bare_comparator_fails_on_both_counts() {
    let bench = Bench {
        circuit: "bare",
        resistor: "0",
        peak_v: 5.0,
        coupling_hz: 16.0,
    };
    let outcome = bench.simulate();
    println!("{outcome:.7?}");
    assert!(!outcome.is_within_ratings() && outcome.lowest_input_v < -0.3);
    assert!(!outcome.fires_once_on_time() && outcome.rises_s[0] < ONSET_S - 30e-6);
}

#[test]
fn the_manual_draws_the_parts_of_the_netlist() {
    let manual = read("docs/wiring.md");
    let netlist = read("firmware/comparator.cir");
    let circuit = netlist.lines().take_while(|line| *line != ".ends");
    let mut parts = 0;
    for line in circuit.filter(|line| line.starts_with(['R', 'C', 'D']) && !line.contains('{')) {
        let words: Vec<&str> = line.split(' ').collect();
        let label = format!("{} {}", words[0], words[3]);
        assert!(manual.contains(&label), "{label}");
        parts += 1;
    }
    assert_eq!(parts, 12);
}
