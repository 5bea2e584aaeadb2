//! Faults of the microphone and of the wiring, judged at the test's own ears. The earphones give
//! about 106 dB SPL at full scale, 40 dB less crosses the head, and the ceiling is 90.

use crate::calibration::lab_with_microphone;
use crate::ears::wire_ears;
use crate::room::{Compressor, Head, insert_head, insert_room};
use crate::support::Lab;
use crate::wiring::{RATE, on_card, on_three_channels};
use std::sync::{Arc, Mutex};

const CEILING_DB_SPL: f64 = 90.0;
/// No sweep that a calibration measures with is as quiet.
const QUIET_DB_SPL: f64 = 80.0;

/// Of the loudest 100 ms.
fn loudest_db_spl(ear: &[f64]) -> f64 {
    let power = |part: &[f64]| part.iter().map(|it| it * it).sum::<f64>() / part.len() as f64;
    let parts = ear.windows(RATE as usize / 10).step_by(480);
    100.0 + 10.0 * (2.0 * parts.map(power).fold(0.0, f64::max)).log10()
}

fn lab_with_head() -> (Lab, Arc<Mutex<Head>>) {
    let lab = lab_with_microphone("");
    wire_ears(&lab, "calibration = 'speaker.toml'");
    let head = insert_head();
    let mut wiring = head.lock().unwrap();
    wiring.across = 0.01;
    wiring.rooms[0].amplifier = 2.0;
    wiring.rooms[1].amplifier = 2.0;
    drop(wiring);
    (lab, head)
}

#[track_caller]
fn assert_refused_quietly(lab: &Lab, head: &Mutex<Head>, ear: &str, words: &[&str]) {
    let rig = lab.read("rig.toml");
    let command = "calibrate profile.toml --rig rig.toml --out new.toml --update-rig --ear";
    lab.fails(&format!("{command} {ear}"), words);
    assert!(!lab.path("new.toml").exists() && lab.read("rig.toml") == rig);
    let ears = head.lock().unwrap().ears();
    let levels_db = ears.map(|ear| loudest_db_spl(&ear));
    eprintln!("{words:?}: the ears got {levels_db:.1?} dB SPL");
    assert!(levels_db.iter().all(|&it| it < QUIET_DB_SPL));
}

#[test]
fn a_microphone_in_the_other_ear_is_named_before_any_loud_sweep() {
    on_three_channels(|| {
        let (lab, head) = lab_with_head();
        assert_refused_quietly(&lab, &head, "right", &["not in the right ear"]);
        head.lock().unwrap().cables.reverse();
        assert_refused_quietly(&lab, &head, "left", &["not in the left ear", "swapped"]);
    });
}

#[test]
fn outputs_that_reach_the_wrong_earphone_are_named() {
    on_three_channels(|| {
        let (lab, head) = lab_with_head();
        head.lock().unwrap().cables = [[0.5, 0.5, 0.0]; 2];
        assert_refused_quietly(&lab, &head, "left", &["outputs are mixed", "mono"]);
        head.lock().unwrap().cables = [[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]];
        assert_refused_quietly(&lab, &head, "left", &["sync"]);
    });
}

#[test]
fn automatic_gain_stops_the_level_search_under_the_ceiling() {
    on_card(|| {
        let lab = lab_with_microphone("");
        let room = insert_room(&[], 0.0);
        room.lock().unwrap().amplifier = 2.0;
        room.lock().unwrap().compressor = Some(Compressor::default());
        lab.fails(
            "calibrate profile.toml --rig rig.toml --out speaker.toml",
            &["does not follow", "automatic gain"],
        );
        let ear = room.lock().unwrap().ear.clone();
        let level_db = loudest_db_spl(&ear);
        eprintln!("the ear got {level_db:.1} dB SPL");
        assert!(level_db < CEILING_DB_SPL);
        assert!(!lab.path("speaker.toml").exists());
    });
}
