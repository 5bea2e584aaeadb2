//! Dead lines, crosstalk and impossible latencies are named, and healthy units are left alone.

use super::*;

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
        for alarm in [
            "no spikes",
            "crosstalk",
            "no neuron",
            "twice",
            "coarse",
            "drifts",
            "no longer fit",
        ] {
            assert!(!messages.contains(alarm), "{name}: {messages}");
        }
    }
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
