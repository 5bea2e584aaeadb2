//! An open console plays only by the calibration and the ceiling that the files have now.

use super::*;

const FULL_SCALE: &str = "full_scale_db_spl = 100";

fn preview(level_db_spl: f64) -> Value {
    json!({"action": "preview", "protocol": "short.toml", "level_db_spl": level_db_spl})
}

#[test]
fn a_new_calibration_holds_from_the_next_sound_on() {
    let lab = lab_at("");
    let calibrate = "calibrate profile.toml --rig rig.toml --out speaker.toml --update-rig";
    lab.write(
        "profile.toml",
        include_str!("../../../calibration/simulated.toml"),
    );
    lab.succeeds(calibrate);
    let console = Api::start(&lab, CONSOLE);
    let headroom_db = || number(&console.obeys(preview(55.0))["headroom_db"]);
    let before_db = headroom_db();
    console.obeys(json!({"action": "search", "level_db_spl": 55}));

    // To a less sensitive microphone, the same signal means a speaker that is 10 dB stronger.
    lab.edit("profile.toml", "= 120", "= 130");
    lab.succeeds(calibrate);
    assert!((headroom_db() - before_db - 10.0).abs() < 0.2);
    let status = console.wait_until_idle();
    assert_mentions(&status.to_string(), &["the search has faded out"]);
    console.obeys(queue("after"));
    console.wait_until_idle();
    let reference = |text: String| {
        text.split("reference_db_spl").nth(1).unwrap()[..9].replace(['"', ':', '=', ' '], "")[..5]
            .to_owned()
    };
    assert_eq!(
        reference(lab.read("after/session.json")),
        reference(lab.read("speaker.toml"))
    );
    console.quit();
}

#[test]
fn a_lowered_ceiling_stops_what_is_over_it_and_nothing_else() {
    let lab = lab_at("# speed\n");
    let rig = lab.read("rig.toml");
    let set_ceiling = |db_spl: u32| {
        lab.write(
            "rig.toml",
            rig.replace(FULL_SCALE, &format!("{FULL_SCALE}\nmax_db_spl = {db_spl}")),
        );
    };
    let console = Api::start(&lab, CONSOLE);
    console.obeys(with(queue("first"), "repetitions", 100));
    console.obeys(queue("second"));
    console.wait_for_trials("first", 2);
    set_ceiling(80);
    let status = console.wait_for("the ceiling", |status| {
        status.to_string().contains("the ceiling 80")
    });
    console.wait_for_trials("first", count(&status["recording"]["trials"]) + 5);

    set_ceiling(60);
    assert_mentions(
        &console.wait_until_idle().to_string(),
        &["second has left the queue"],
    );
    assert!(!lab.path("second").exists());
    console.refuses(
        json!({"action": "search", "level_db_spl": 65}),
        422,
        &["ceiling"],
    );
    assert_mentions(
        &lab.analyze("first")["warnings"].to_string(),
        &["over the rig's ceiling of 60"],
    );

    lab.write("rig.toml", "[audio");
    console.refuses(
        json!({"action": "search", "level_db_spl": 40}),
        422,
        &["rig.toml"],
    );
    console.quit();
}
