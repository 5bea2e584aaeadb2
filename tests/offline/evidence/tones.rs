//! Tone tuning is given only to units that are tuned.

use super::*;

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
