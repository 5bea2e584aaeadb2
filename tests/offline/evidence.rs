//! No answer without evidence, and alarms: on real recordings, and on spike trains made here.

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

#[test]
fn only_the_tuned_ferret_units_get_a_best_frequency() {
    let Some(lab) = lab_with_shared("recordings/ferret-tones") else {
        return;
    };
    import(&lab, "data", "session");
    let results = lab.analyze("session");
    assert_eq!(results["warnings"], json!([]));
    for unit in list(&results["units"]) {
        let tones = &unit["tones"];
        let best_hz = match unit["unit"].as_str().unwrap() {
            "13" | "14" => 378.0,
            "17" => 4_800.0,
            "23" => 1_512.0,
            "24" => 12_095.0,
            "31" => 150.0,
            _ => {
                for key in [
                    "best_frequency_hz",
                    "characteristic_frequency_hz",
                    "threshold_db_spl",
                ] {
                    assert!(tones[key].is_null(), "{key} of {}", unit["unit"]);
                    assert_mentions(&tones["unsupported"][key].to_string(), &["not tuned"]);
                }
                continue;
            }
        };
        assert_octaves(&tones["best_frequency_hz"], best_hz, 0.01);
        // That of primary cortex.
        assert_near(&tones["onset_latency_ms"], 15.0, 7.0);
    }
    let next = "[tuning]\nresults = 'analysis/results.json'\nunit = '3'\n\
        [ripple_grid]\nvelocity_hz = [8]\ndensity_cyc_per_oct = [0.4]";
    lab.write("next.toml", format!("{HEAD}{next}"));
    lab.fails("check next.toml", &["[tuning]", "not tuned"]);
    lab.edit("next.toml", "'3'", "'17'");
    lab.succeeds("check next.toml");
}

#[test]
fn the_other_real_recordings_raise_no_alarm_at_any_trial() {
    let recordings = format!("{ROOT}/../shared/recordings");
    if !Path::new(&recordings).exists() {
        return skip("../shared/recordings");
    }
    for name in [
        "ferret-natural",
        "ferret-torc-clear",
        "ferret-torc-silent",
        "ferret-torc-weak",
        "finch-song",
        "monkey-ripples",
    ] {
        let lab = Lab::new();
        let folder = format!("{recordings}/{name}");
        // Sounds are not fitted on here.
        let protocol = fs::read_to_string(format!("{folder}/protocol.toml"))
            .unwrap()
            .replace("fit = true", "")
            .replace(
                "\"sounds/",
                &format!("\"{}/sounds/", folder.replace('\\', "/")),
            );
        lab.write("data/protocol.toml", protocol);
        for file in ["trials.csv", "spikes.csv"] {
            fs::copy(
                format!("{folder}/{file}"),
                lab.path(&format!("data/{file}")),
            )
            .unwrap();
        }
        import(&lab, "data", "session");
        let messages = lab.succeeds(REPLAY);
        for alarm in ["no spikes", "crosstalk", "no neuron"] {
            assert!(!messages.contains(alarm), "{name}: {messages}");
        }
    }
}

#[test]
fn tones_tell_tuned_flat_deaf_and_leaking_units_apart() {
    let mut tables = Tables::of_tones(8);
    let answer = |now: &Moment, latency_s: f64, is_heard: bool| {
        let is_driven = is_heard && now.stimulus.level_db_spl > 40.0 && now.time_s > latency_s;
        10.0 + 300.0 * f64::from(is_driven && now.time_s < 0.2)
    };
    tables.add_unit("1", |now| {
        answer(now, 0.012, now.stimulus.velocity_hz == 2_000.0)
    });
    tables.add_unit("2", |now| answer(now, 0.012, true));
    // One trial holds a volley.
    tables.add_unit("3", |now| if now.trial == 30 { 1_500.0 } else { 10.0 });
    tables.add_unit("4", |now| answer(now, 0.0, true));
    let results = tables.results();
    let [tuned, flat, deaf, leak] = [0, 1, 2, 3].map(|index| &results["units"][index]["tones"]);
    assert_eq!(tuned["best_frequency_hz"], 2_000.0);
    assert_eq!(tuned["unsupported"], json!({}));
    for driven in [tuned, flat] {
        assert_eq!(driven["threshold_db_spl"], 50.0);
        assert_near(&driven["onset_latency_ms"], 12.0, 1.0);
    }
    assert!(flat["best_frequency_hz"].is_null() && deaf["best_frequency_hz"].is_null());
    assert!(deaf["threshold_db_spl"].is_null() && deaf["onset_latency_ms"].is_null());
    assert_mentions(
        &leak["unsupported"]["threshold_db_spl"].to_string(),
        &["artefact"],
    );
    assert_eq!(list(&results["warnings"]).len(), 1);
    assert_mentions(
        &results["warnings"].to_string(),
        &["unit 4: crosstalk", "0 ms"],
    );
}

#[test]
fn an_untuned_response_to_tones_does_not_place_the_strf() {
    let lab = simulated_lab("gain_hz = 0");
    let families = "gap_s = 0.2\n[ripple_grid]\nvelocity_hz = [8, 16]\ndensity_cyc_per_oct = \
        [0.4, 0.8]\n\
        [tones]\nlow_hz = 250\nhigh_hz = 8000\nper_octave = 2\nduration_s = 0.1";
    lab.write(
        "mixed.toml",
        HEAD.replace("ions = 1", "ions = 3") + families,
    );
    lab.succeeds("run mixed.toml --rig rig.toml --out session --no-monitor");
    let unit = &lab.json("session/results.json")["units"][0];
    assert_eq!(unit["tones"]["tuned"], false);
    assert_eq!(unit["best_frequency_ambiguous"], true);
}

#[test]
fn a_latency_that_no_neuron_has_is_named_and_noise_is_marked() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 2);
    for (name, latency_s) in [("1", 0.004), ("2", 0.09), ("3", -0.000_12), ("4", -0.015)] {
        tables.add_unit(name, neuron(latency_s));
    }
    tables.add_unit("5", |_| 40.0);
    let results = tables.results();
    let units = list(&results["units"]);
    let reliable: Vec<&Value> = units.iter().map(|unit| &unit["reliable"]).collect();
    assert_eq!(json!(reliable), json!([true, true, false, false, false]));
    let warnings = list(&results["warnings"]);
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    assert_mentions(&warnings[0].to_string(), &["unit 3: crosstalk", "artefact"]);
    assert_mentions(
        &warnings[1].to_string(),
        &["unit 4: no neuron has this latency"],
    );

    assert_eq!(units[0]["unsupported"], json!({}));
    assert!(units[4]["alpha_svd"].is_number());
    for key in ["best_frequency_hz", "latency_ms", "alpha_svd", "theta_deg"] {
        assert_mentions(&units[4]["unsupported"][key].to_string(), &["no field"]);
    }
    for file in ["report.html", "measures.csv"] {
        assert_mentions(
            &tables.lab.read(&format!("analysis/{file}")),
            &["no field stands out"],
        );
    }
}

#[test]
fn a_true_latency_may_wrap_round_a_short_period() {
    let mut tables = Tables::of_ripples(40.0, &[65.0], 2);
    tables.add_unit("1", neuron(0.025));
    let results = tables.results();
    assert_eq!(results["warnings"], json!([]));
    assert_eq!(results["units"][0]["reliable"], true);
}

#[test]
fn spikes_that_follow_the_waveform_are_crosstalk_unless_they_come_later() {
    const RATE_HZ: u32 = 48_000;
    const THRESHOLD: f32 = 0.04;
    let mut tables = Tables::of_ripples(40.0, &[65.0], 1);
    let lab = &tables.lab;
    lab.write("rig.toml", rig_without_card(RATE_HZ));
    lab.succeeds("render data/protocol.toml --rig rig.toml --out sounds");
    for (index, stimulus) in tables.stimuli.iter().enumerate() {
        let mut file = WavReader::open(lab.path(&format!("sounds/{}.wav", stimulus.name))).unwrap();
        let samples: Vec<f32> = file.samples().map(Result::unwrap).collect();
        for (frame, pair) in samples.windows(2).enumerate() {
            if pair[0] < THRESHOLD && pair[1] >= THRESHOLD {
                let time_s = (index + 1) as f64 * CYCLE_S + frame as f64 / f64::from(RATE_HZ);
                tables.spikes += &format!("{:.6},1\n{:.6},2\n", time_s - 0.002, time_s + 0.003);
            }
        }
    }
    tables.import();
    let warnings = &tables.lab.analyze("session --unit 2")["warnings"];
    assert_eq!(list(warnings).len(), 1, "{warnings}");
    assert_mentions(&warnings.to_string(), &["unit 1: crosstalk", "waveform"]);
}

#[test]
fn a_line_that_dies_at_any_trial_is_named_after_four() {
    for first_dead in [2, 3, 8, 50] {
        let mut tables = Tables::of_ripples(8.0, &[65.0], 2);
        tables.add_unit("1", |now| {
            f64::from(now.trial < first_dead) * neuron(0.02)(now)
        });
        tables.stop_after(first_dead + 3);
        tables.import();
        let expected = format!("warning: no spikes from trial {first_dead} on");
        assert_mentions(&tables.lab.succeeds(REPLAY), &[&expected, "dead"]);
    }
}

#[test]
fn a_line_that_comes_back_and_one_unit_that_falls_silent_are_named() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 2);
    let rate_hz = |now: &Moment| f64::from(!(11..=20).contains(&now.trial)) * neuron(0.02)(now);
    tables.add_unit("1", rate_hz);
    tables.add_unit("2", |now| f64::from(now.trial < 4) * rate_hz(now));
    tables.import();
    let results = tables.lab.analyze("session --unit 1");
    assert_eq!(results["units"][0]["reliable"], false);
    assert_mentions(
        &results["warnings"].to_string(),
        &[
            "no spikes in trials 11 to 20",
            "unit 2: no spikes from trial 4 on",
        ],
    );
}

#[test]
fn a_rig_without_a_spike_source_expects_no_spikes() {
    let lab = simulated_lab("gain_hz = 0\nspontaneous_rate_hz = 0");
    let run = "run short.toml --rig rig.toml --no-monitor --out";
    let grid =
        "gap_s = 0.2\n[ripple_grid]\nvelocity_hz = [8, 16, 24]\ndensity_cyc_per_oct = [0.4, 0.8]";
    lab.write("short.toml", format!("{HEAD}{grid}"));
    assert_mentions(
        &lab.succeeds(&format!("{run} dead")),
        &["warning: no spikes in any trial"],
    );
    lab.edit("rig.toml", "source = \"simulated\"", "source = 'none'");
    lab.edit("rig.toml", "sync_channel = 2", "");
    assert!(!lab.succeeds(&format!("{run} none")).contains("no spikes"));
}

#[test]
fn the_headline_goes_to_the_best_tuned_unit() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    tables.add_unit("loud", |_| 1_900.0);
    tables.add_unit("tuned", neuron(0.02));
    tables.add_unit("leak", |now| 10.0 * neuron(0.0)(now));
    tables.import();
    let messages = tables.lab.succeeds(REPLAY);
    let summary = messages
        .lines()
        .rfind(|line| line.contains("best frequency"))
        .unwrap();
    assert_mentions(summary, &["unit tuned:"]);
    assert_mentions(&messages, &["warning: unit leak: crosstalk"]);
}

#[test]
fn the_same_ripples_at_two_levels_are_kept_apart() {
    let mut tables = Tables::of_ripples(8.0, &[25.0, 75.0], 2);
    tables.add_unit("1", |now| {
        let gain_hz = if now.stimulus.level_db_spl > 50.0 {
            50.0
        } else {
            20.0
        };
        60.0 + gain_hz * now.stimulus.swing(now.time_s - 0.02)
    });
    let results = tables.results();
    assert_mentions(&results["warnings"].to_string(), &["25, 75 dB SPL", "pool"]);
    let conditions = list(&results["units"][0]["conditions"]);
    assert_eq!(conditions.len(), 2);
    for (condition, [level, gain_hz]) in conditions.iter().zip([[25.0, 20.0], [75.0, 50.0]]) {
        assert_eq!(condition["level_db_spl"], level);
        assert_eq!(condition.get("ear"), Some(&Value::Null));
        assert_near(&condition["latency_ms"], 20.0, 1.5);
        let points = list(&condition["transfer"]);
        let sum_hz: f64 = points
            .iter()
            .map(|point| crate::complex(point).norm())
            .sum();
        assert_near(&json!(sum_hz / 30.0), gain_hz, 6.0);
    }
    let report = tables.lab.read("analysis/report.html");
    assert_mentions(&report, &["STRF at 25 dB SPL", "STRF at 75 dB SPL"]);
    assert_mentions(
        &tables.lab.read("analysis/conditions.csv"),
        &["1,75,strf,latency_ms"],
    );
}

#[test]
fn a_unit_that_changes_twice_has_both_changes_left_out_of_the_advice() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 6);
    tables.add_unit("1", |now| match now.trial {
        31..=50 | 141.. => 0.25 * neuron(0.02)(now),
        _ => neuron(0.02)(now),
    });
    tables.import();
    let messages = tables.lab.succeeds("analyze session --out analysis");
    let unit = &tables.lab.json("analysis/results.json")["units"][0];
    let changes = list(&unit["changes"]);
    assert_eq!(changes.len(), 2, "{changes:?}");
    assert_near(&changes[0]["from_trial"], 27.0, 4.0);
    assert_near(&changes[1]["from_trial"], 137.0, 4.0);
    let first = count(&unit["steady_trials"][0]);
    let last = count(&unit["steady_trials"][1]);
    assert!((51..60).contains(&first) && (130..141).contains(&last));
    assert_mentions(&messages, &[&format!("--trials {first}-{last}")]);
}

#[test]
fn a_held_out_ripple_is_scored_after_the_same_skip_as_the_fit() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 4);
    tables.lab.edit(
        "data/protocol.toml",
        "'ripple0'",
        "'ripple0'\nheld_out = true",
    );
    let onset_hz = |now: &Moment| 900.0 * f64::from((0.02..0.2).contains(&now.time_s));
    tables.add_unit("1", |now| neuron(0.02)(now) + onset_hz(now));
    let r = |results: Value| number(&results["units"][0]["predictions"][0]["r"]);
    let by_default = r(tables.results());
    assert_eq!(by_default, r(tables.lab.analyze("session --skip-ms 250")));
}

#[test]
fn units_with_long_names_get_figures_of_their_own() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    for slashes in [79, 80] {
        tables.add_unit(&"/".repeat(slashes), neuron(0.02));
    }
    tables.results();
    let pattern = tables.lab.path("analysis/unit-*-strf.png");
    assert_eq!(glob::glob(pattern.to_str().unwrap()).unwrap().count(), 2);
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_ultrasonic_file_is_predicted_in_little_memory() {
    const RATE_HZ: u32 = 250_000;
    const SECONDS: u32 = 60;
    /// The file's samples take 60 MB, and one transform of them all would take 400 more.
    const MOST_DATA_KB: u32 = 300_000;
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    tables.add_unit("1", neuron(0.02));
    tables.import();
    let lab = &tables.lab;
    let spec = WavSpec {
        channels: 1,
        sample_rate: RATE_HZ,
        bits_per_sample: 16,
        sample_format: SampleFormat::Int,
    };
    let mut file = WavWriter::create(lab.path("long.wav"), spec).unwrap();
    for _ in 0..SECONDS {
        let mut second = file.get_i16_writer(RATE_HZ);
        for frame in 0..RATE_HZ {
            // A sawtooth of 2 kHz.
            second.write_sample((frame % 125) as i16 * 100 - 6_200);
        }
        second.flush().unwrap();
    }
    file.finalize().unwrap();
    let script =
        format!("ulimit -d {MOST_DATA_KB}; exec \"$0\" predict session long.wav --out long");
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", &script, env!("CARGO_BIN_EXE_ripplerig")])
        .env("RAYON_NUM_THREADS", "2")
        .current_dir(lab.path(""));
    lab.spawn(command).ends_with(0);
    let predicted = lab.json("long/prediction.json");
    let bins = list(&predicted["units"][0]["predicted_hz"]).len();
    assert_near(
        &json!(bins as f64 * number(&predicted["bin_s"])),
        SECONDS.into(),
        0.02,
    );
}
