//! No answer without evidence, and alarms: on real recordings, and on spike trains made here.

mod alarms;
mod population;
mod results;
mod timing;
mod tones;

use crate::support::{
    Lab, ROOT, assert_mentions, assert_near, assert_octaves, count, number, skip,
};
use crate::{import, import_command, lab_with_shared, list, rig_without_card, simulated_lab};
use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde_json::{Value, json};
use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

const STEP_S: f64 = 0.000_5;
/// From one onset to the next. Each trial has half a second of silence on either side.
const CYCLE_S: f64 = 2.0;
const DENSITIES: [f64; 5] = [-0.4, -0.2, 0.0, 0.2, 0.4];
/// Of the model neuron, above the carrier's 250 Hz.
const BEST_OCTAVE: f64 = 3.0;
/// It gives every alarm of a live run, and draws nothing.
const REPLAY: &str = "replay session --speed 1e9 --no-monitor";
const HEAD: &str = "seed = 1\nrepetitions = 1\nlevel_db_spl = 65\nduration_s = 1\n";

struct Stimulus {
    name: String,
    level_db_spl: f64,
    /// Or, of a tone, its frequency.
    velocity_hz: f64,
    density: f64,
}

impl Stimulus {
    /// The ripple at the neuron's best frequency, from −1 to 1.
    fn swing(&self, time_s: f64) -> f64 {
        (TAU * (self.velocity_hz * time_s + self.density * BEST_OCTAVE)).sin()
    }

    fn rate_hz(&self, time_s: f64, latency_s: f64) -> f64 {
        60.0 + 50.0 * self.swing(time_s - latency_s)
    }
}

/// What a model unit knows at one instant.
struct Moment<'a> {
    trial: usize,
    stimulus: &'a Stimulus,
    time_s: f64,
}

/// Tables for `import`, in the folder `data` of a lab.
struct Tables {
    lab: Lab,
    stimuli: Vec<Stimulus>,
    trials: usize,
    spikes: String,
    random: ChaCha8Rng,
}

impl Tables {
    /// Six velocities in steps of `step_hz`, at five densities and at each level.
    fn of_ripples(step_hz: f64, levels: &[f64], passes: usize) -> Self {
        let mut stimuli = Vec::new();
        let mut protocol = HEAD.to_owned();
        for index in 0..30 * levels.len() {
            let name = format!("ripple{index}");
            let level_db_spl = levels[index % levels.len()];
            let velocity_hz = step_hz * (1 + index / levels.len() % 6) as f64;
            let density = DENSITIES[index / levels.len() / 6];
            protocol += &format!(
                "[[stimulus]]\nname = '{name}'\ndepth = 1\nlevel_db_spl = {level_db_spl}\n\
                velocity_hz = [{velocity_hz}]\ndensity_cyc_per_oct = [{density}]\nphase_deg = [0]\n"
            );
            stimuli.push(Stimulus {
                name,
                level_db_spl,
                velocity_hz,
                density,
            });
        }
        Self::new(&protocol, stimuli, passes)
    }

    /// Seven frequencies at three levels.
    fn of_tones(passes: usize) -> Self {
        let mut stimuli = Vec::new();
        for octave in 0..7 {
            for level_db_spl in [30.0, 50.0, 70.0] {
                let frequency_hz = f64::from(250 << octave);
                stimuli.push(Stimulus {
                    name: format!("tone_{frequency_hz}hz_{level_db_spl}db"),
                    level_db_spl,
                    velocity_hz: frequency_hz,
                    density: 0.0,
                });
            }
        }
        let tones =
            "[tones]\nlow_hz = 250\nhigh_hz = 16000\nper_octave = 1\nlevel_db_spl = [30, 50, 70]";
        Self::new(&format!("{HEAD}{tones}"), stimuli, passes)
    }

    fn new(protocol: &str, stimuli: Vec<Stimulus>, passes: usize) -> Self {
        let lab = Lab::new();
        let trials = passes * stimuli.len();
        let mut table = "stimulus,onset_s\n".to_owned();
        for (index, stimulus) in stimuli.iter().cycle().take(trials).enumerate() {
            table += &format!("{},{}\n", stimulus.name, (index + 1) as f64 * CYCLE_S);
        }
        lab.write("data/protocol.toml", protocol);
        lab.write("data/trials.csv", table);
        Self {
            lab,
            stimuli,
            trials,
            spikes: "time_s,unit\n".to_owned(),
            random: ChaCha8Rng::seed_from_u64(1),
        }
    }

    fn add_unit(&mut self, name: &str, rate_hz: impl Fn(&Moment) -> f64) {
        let mut uniform = || f64::from(self.random.next_u32()) / 2f64.powi(32);
        for trial in 1..=self.trials {
            let stimulus = &self.stimuli[(trial - 1) % self.stimuli.len()];
            for step in 0..(CYCLE_S / STEP_S) as usize {
                let time_s = (step as f64 + uniform()) * STEP_S - 0.5;
                if uniform()
                    < rate_hz(&Moment {
                        trial,
                        stimulus,
                        time_s,
                    }) * STEP_S
                {
                    self.spikes += &format!("{:.6},{name}\n", trial as f64 * CYCLE_S + time_s);
                }
            }
        }
    }

    fn stop_after(&self, trials: usize) {
        let table = self.lab.read("data/trials.csv");
        let kept: String = table.split_inclusive('\n').take(1 + trials).collect();
        self.lab.write("data/trials.csv", kept);
    }

    fn import(&self) {
        self.lab.write("data/spikes.csv", &self.spikes);
        let command = import_command("data", "session");
        self.lab.succeeds(&format!("{command} --trust-times"));
    }

    fn results(&self) -> Value {
        self.import();
        self.lab.analyze("session")
    }
}

fn neuron(latency_s: f64) -> impl Fn(&Moment) -> f64 {
    move |now| now.stimulus.rate_hz(now.time_s, latency_s)
}
