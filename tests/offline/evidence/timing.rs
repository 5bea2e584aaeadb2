//! Whole sessions whose tables are on two clocks, out of step, cut short or doubled. The session is
//! 7.5 minutes of TORCs on the simulated rig, whose neuron answers after 28 ms.

use super::*;
use std::sync::LazyLock;

const FILES: [&str; 3] = ["protocol.toml", "trials.csv", "spikes.csv"];

struct Recording {
    lab: Lab,
    trials: Vec<(String, f64)>,
    spikes: Vec<(String, f64)>,
}

impl Recording {
    fn new() -> Self {
        static EXPORTED: LazyLock<[String; 3]> = LazyLock::new(|| {
            let lab = simulated_lab("gain_hz = 40");
            lab.succeeds("run protocol.toml --rig rig.toml --out session --no-monitor");
            lab.succeeds("export session --csv data");
            FILES.map(|name| lab.read(&format!("data/{name}")))
        });
        let rows = |table: &str| {
            let cells = table.lines().skip(1).filter_map(|row| row.split_once(','));
            cells
                .map(|(name, time_s)| (name.to_owned(), time_s.parse().unwrap()))
                .collect()
        };
        let lab = Lab::new();
        lab.write("data/protocol.toml", &EXPORTED[0]);
        Self {
            lab,
            trials: rows(&EXPORTED[1]),
            spikes: rows(&EXPORTED[2]),
        }
    }

    fn write_tables(&self) {
        for (file, header, rows) in [
            ("trials", "stimulus,onset_s", &self.trials),
            ("spikes", "unit,time_s", &self.spikes),
        ] {
            let rows = rows
                .iter()
                .map(|(name, time_s)| format!("{name},{time_s:.6}\n"));
            self.lab.write(
                &format!("data/{file}.csv"),
                format!("{header}\n{}", String::from_iter(rows)),
            );
        }
    }

    fn results(&self) -> Value {
        self.write_tables();
        import(&self.lab, "data", "session");
        self.lab.analyze("session --unit 1")
    }

    /// Returns the only warning.
    #[track_caller]
    fn alarm(&self, words: &[&str]) -> String {
        let results = self.results();
        let warnings = list(&results["warnings"]);
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert_eq!(results["units"][0]["reliable"], false);
        assert_mentions(&warnings[0].to_string(), words);
        warnings[0].as_str().unwrap().to_owned()
    }

    fn analyze_as_advised(&self, alarm: &str) -> Value {
        let (_, advice) = alarm.split_once("(--trials").unwrap();
        self.lab.analyze(&format!(
            "session --unit 1 --trials{}",
            advice.trim_end_matches(')')
        ))
    }

    /// The trial, from 1, that a spike is in or follows.
    fn trial_at(&self, time_s: f64) -> usize {
        self.trials
            .partition_point(|(_, onset_s)| *onset_s <= time_s)
    }
}

fn number_after(words: &str, text: &str) -> f64 {
    let rest = text.split_once(words).unwrap().1;
    rest.split([' ', ')']).next().unwrap().parse().unwrap()
}

/// The factor by which a transfer function is larger than that of the whole recording.
fn gain(results: &Value) -> f64 {
    let points = |results: &Value| {
        Vec::from_iter(
            list(&results["units"][0]["transfer"])
                .iter()
                .map(crate::complex),
        )
    };
    let (found, whole) = (points(results), points(&Recording::new().results()));
    let product: f64 = found
        .iter()
        .zip(&whole)
        .map(|(a, b)| (a * b.conj()).re)
        .sum();
    product / whole.iter().map(|it| it.norm_sqr()).sum::<f64>()
}

#[test]
fn a_latency_that_drifts_is_measured_and_the_advised_trials_have_the_true_one() {
    for ppm in [30.0, -94.0] {
        let mut recording = Recording::new();
        for (_, time_s) in &mut recording.spikes {
            *time_s *= 1.0 + ppm * 1e-6;
        }
        let alarm = recording.alarm(&["the latency drifts", "on one clock?"]);
        assert!(
            (number_after("session, or ", &alarm) - ppm).abs() < 5.0,
            "{alarm}"
        );
        if ppm == 30.0 {
            assert_near(
                &recording.analyze_as_advised(&alarm)["units"][0]["latency_ms"],
                29.0,
                2.5,
            );
        }
    }
}

#[test]
fn the_trial_of_a_missing_onset_is_named() {
    let mut recording = Recording::new();
    assert_eq!(recording.trials.len(), 150);
    for index in 49..149 {
        recording.trials[index].1 = recording.trials[index + 1].1;
    }
    recording.trials.pop();
    let alarm = recording.alarm(&["no longer fit", "onset were missing"]);
    assert!(
        (number_after("about trial ", &alarm) - 50.0).abs() <= 2.0,
        "{alarm}"
    );
    let kept = recording.analyze_as_advised(&alarm);
    assert_eq!(kept["warnings"], json!([]));
    assert!((gain(&kept) - 1.0).abs() < 0.15);
}

#[test]
fn the_trial_from_which_all_onsets_are_wrong_is_named() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 5);
    tables.add_unit("1", |now| {
        let error_s = f64::from(now.trial > 90) * (0.618 * now.trial as f64).powi(2).fract();
        now.stimulus.rate_hz(now.time_s, 0.02 + error_s)
    });
    let alarm = tables.results()["warnings"].to_string();
    assert_mentions(&alarm, &["no longer fit", "wrong from there"]);
    assert!(
        (number_after("about trial ", &alarm) - 91.0).abs() <= 3.0,
        "{alarm}"
    );
}

#[test]
fn trials_that_were_cut_short_count_for_their_length() {
    const CUT_S: f64 = 0.8;
    for column in ["stop_s", "duration_s"] {
        let mut recording = Recording::new();
        let mut spikes = recording.spikes.clone();
        spikes.retain(|&(_, time_s)| {
            let trial = recording.trial_at(time_s);
            trial == 0 || trial % 2 == 1 || time_s - recording.trials[trial - 1].1 < CUT_S
        });
        recording.spikes = spikes;
        recording.write_tables();
        let mut table = format!("stimulus,onset_s,{column}\n");
        for ((name, onset_s), length_s) in recording.trials.iter().zip([2.0, CUT_S].iter().cycle())
        {
            let origin_s = if column == "stop_s" { *onset_s } else { 0.0 };
            table += &format!("{name},{onset_s},{}\n", origin_s + length_s);
        }
        recording.lab.write("data/trials.csv", table);
        assert_mentions(
            &import(&recording.lab, "data", "session"),
            &["75 trials were cut short"],
        );
        let results = recording.lab.analyze("session");
        assert_eq!(results["trials"]["completed"], 150);
        assert!((gain(&results) - 1.0).abs() < 0.05);
    }
}

#[test]
fn exact_onsets_on_a_grid_of_50_ms_draw_no_warning() {
    let mut recording = Recording::new();
    let onset_s = |trial: usize| 4.0 * trial as f64 + 0.05 * (trial * trial % 7) as f64;
    let moved = |(unit, time_s): &(String, f64)| {
        let trial = recording.trial_at(*time_s).max(1);
        (
            unit.clone(),
            time_s - recording.trials[trial - 1].1 + onset_s(trial),
        )
    };
    recording.spikes = recording.spikes.iter().map(moved).collect();
    for (index, trial) in recording.trials.iter_mut().enumerate() {
        trial.1 = onset_s(index + 1);
    }
    let results = recording.results();
    assert_eq!(results["warnings"], json!([]));
    assert_eq!(results["units"][0]["reliable"], true);
}

#[test]
fn spikes_that_repeat_a_few_samples_later_are_named() {
    let mut recording = Recording::new();
    for (index, (unit, time_s)) in recording.spikes.clone().into_iter().enumerate() {
        if index % 10 > 0 {
            recording
                .spikes
                .push((unit, time_s + (index % 6) as f64 / 30_000.0));
        }
    }
    recording.alarm(&["spikes are counted twice"]);
}

#[test]
fn a_unit_that_arrives_late_is_named_despite_its_stray_spikes() {
    let mut recording = Recording::new();
    let mut spikes = Vec::new();
    for (index, (unit, time_s)) in recording.spikes.iter().enumerate() {
        spikes.push(("2".to_owned(), *time_s));
        if recording.trial_at(*time_s) > 60 || index % 150 == 0 {
            spikes.push((unit.clone(), *time_s));
        }
    }
    recording.spikes = spikes;
    let alarm = recording.alarm(&["unit 1: no spikes in trials 1 to 60", "--trials 61-"]);
    assert!((gain(&recording.analyze_as_advised(&alarm)) - 1.0).abs() < 0.1);
}
