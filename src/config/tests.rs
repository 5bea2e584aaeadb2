use super::profile::Profile;
use super::rig::RigSettings;
use super::{baphy, protocol_file, starter};
use crate::analysis::estimate::design::Design;
use crate::base::error::Result;
use crate::models;
use crate::models::properties::{assert_advises, assert_near, assert_refused, check, mangled};
use crate::models::shared;
use std::path::Path;
use std::sync::Arc;

const HEAD: &str = "seed = 1\nrepetitions = 2\nlevel_db_spl = 65\nduration_s = 1\n";
const RIG: &str = include_str!("../../config/rigs/serial.toml");

#[track_caller]
fn assert_protocol_refused(after_head: &str, words: &[&str]) {
    let text = format!("{HEAD}{after_head}");
    assert_refused(protocol_file::parse(&text, Path::new("p.toml")), words);
}

#[test]
fn a_bad_protocol_is_refused_with_the_place_the_cause_and_the_fix() {
    assert_protocol_refused(
        "gap = 1",
        &[
            "p.toml: line 5",
            "unknown key `gap`",
            "did you mean `gap_s`",
        ],
    );
    assert_protocol_refused(
        "[[torcs]]\nvelocity = 4",
        &["line 6", "did you mean `velocity_hz`"],
    );
    assert_protocol_refused("gap_s = 0,5", &["line 5", "decimals with a point"]);
    assert_protocol_refused("gap_s = nan", &["gap_s = NaN is out of range"]);
    assert_protocol_refused("format = 2\nfuture_key = 1", &["format = 2", "newer"]);
    assert_protocol_refused(
        "[wav]\nfiles = \"C:\\Users\\a.wav\"",
        &["line 6", "single quotes"],
    );
    assert_protocol_refused("[wav]\nfiles = 'none/*.wav'", &["no file matches"]);
    assert_protocol_refused("", &["no stimulus"]);
    assert_protocol_refused(
        "[carrier]\ntones = 1000000000",
        &["[carrier]", "2 to 50000"],
    );
    assert_protocol_refused(
        "[ripple_grid]\nvelocity_hz = { from = 1, to = 2000, step = 1e-9 }\n\
        density_cyc_per_oct = 0",
        &["number of steps"],
    );
}

#[test]
fn a_bad_stimulus_is_refused() {
    let stimulus = |keys: &str| format!("[[stimulus]]\nname = 'a'\ndepth = 1\n{keys}\n");
    assert_protocol_refused(
        &stimulus("velocity_hz = [4, 8]\ndensity_cyc_per_oct = [1]"),
        &["`a`", "1 values but velocity_hz has 2"],
    );
    assert_protocol_refused(
        &stimulus("velocity_hz = [4, -4]\ndensity_cyc_per_oct = [1, -1]"),
        &["appears twice"],
    );
    assert_protocol_refused(
        &stimulus("velocity_hz = 4\ndensity_cyc_per_oct = inf"),
        &["density_cyc_per_oct = inf"],
    );
    assert_protocol_refused(
        &stimulus("velocity_hz = 4\ndensity_cyc_per_oct = 1").repeat(2),
        &["two stimuli are named"],
    );
}

#[test]
fn a_bad_rig_or_profile_is_refused() {
    let rig =
        |from: &str, to: &str| RigSettings::parse(&RIG.replace(from, to), Path::new("rig.toml"));
    assert_refused(
        rig("sync_channel = 2", "sync_channel = 1"),
        &["rig.toml: [audio]", "would be heard"],
    );
    assert_refused(
        rig("stimulus_channel = 1", "stimulus_channel = 0"),
        &["1 to 64"],
    );
    assert_refused(
        rig("# calibration", "calibration"),
        &["together with full_scale_db_spl"],
    );
    assert_refused(rig("\"serial\"", "\"seriel\""), &["did you mean `serial`"]);
    assert_refused(rig("baud", "threshold"), &["`threshold` does not apply"]);
    assert_refused(rig("port =", "# port ="), &["needs `port`"]);
    let profile = starter::SIMULATED_PROFILE.replace("full_scale_db_spl = 120", "");
    assert_refused(
        Profile::parse(&profile, Path::new("p.toml")),
        &["exactly one of full_scale_db_spl and calibrator_db_spl"],
    );
}

fn count_in_repository(pattern: &str) -> usize {
    let pattern = format!("{}/{pattern}", env!("CARGO_MANIFEST_DIR"));
    glob::glob(&pattern).unwrap().count()
}

#[test]
fn init_offers_every_shipped_file() {
    let offered = starter::EXAMPLES.into_iter().flatten().count();
    let shipped = count_in_repository("config/**/*.*") + count_in_repository("calibration/*");
    assert_eq!(offered, shipped);
}

#[test]
fn baphy_files_give_the_ripples_that_the_ferret_heard() {
    let Some(torcs) = shared("baphy-torcs") else {
        return;
    };
    let Some(recorded) = shared("recordings/ferret-torc-clear/protocol.toml") else {
        return;
    };
    let ours = models::protocol(&format!(
        "[baphy]\nfiles = '{}/TORC_448_*.txt'",
        torcs.display()
    ));
    let (theirs, _) = protocol_file::load(&recorded).unwrap();
    assert_eq!(ours.stimuli.len(), 30);
    assert_eq!(ours.carrier.tones, 500);
    assert_eq!(ours.carrier.octaves, 5.0);
    for (ours, theirs) in ours.stimuli.iter().zip(&theirs.stimuli) {
        for (time_s, octave) in [(0.013, 0.4), (0.2, 3.3)] {
            assert_near(
                ours.ripples().unwrap().envelope(time_s, octave),
                theirs.ripples().unwrap().envelope(time_s, octave),
                0.01,
            );
        }
    }
    let old = baphy::read(&torcs.join("TORC_424_01_h501.txt")).unwrap();
    assert_eq!(old.depth, 0.9);
    assert_eq!(old.carrier.tones, 501);
    assert_eq!(old.ripples.len(), 6);
    assert_eq!(old.ripples[3].phase_deg, -169.0);
}

#[test]
fn a_baphy_file_in_other_units_or_with_two_values_is_refused() {
    let torc = include_str!("../../config/baphy/TORC_example_1.txt");
    assert_refused(
        baphy::parse(&torc.replace("deg", "rad")),
        &["is not in deg"],
    );
    let twice = format!("{torc}\nRipple peak = 12 %");
    assert_refused(baphy::parse(&twice), &["`Ripple peak` two values"]);
}

fn design(text: &str) -> Result<Arc<Design>> {
    let protocol = protocol_file::parse(text, Path::new("p.toml"))?;
    Design::new(Arc::new(protocol))
}

fn assert_any_refusal_advises<T>(result: Result<T>) {
    if let Err(error) = result {
        assert_advises(&error);
    }
}

#[test]
fn no_mangled_file_panics_and_every_refusal_advises() {
    let families = "[carrier]\ntones = 11\n[analysis]\nskip_ms = 10\n[stop]\nsnr = 2\n\
        [torcs]\nvelocity_hz = [4, 8]\ndensity_cyc_per_oct = [0.2]\n\
        [[stimulus]]\nname = 'a'\ndepth = 0.5\nvelocity_hz = [3, 7.5]\ndensity_cyc_per_oct = 1\n\
        [tones]\nlow_hz = 500\nhigh_hz = 900\nper_octave = 2\n[noise]";
    let protocol = format!("{HEAD}{families}");
    check(1_500, mangled(&protocol), |text| match design(&text) {
        Ok(design) => {
            assert!(design.protocol.pass_s().is_finite());
            assert!(design.measured.period_s > 0.0);
        }
        Err(error) => assert_advises(&error),
    });
    check(1_000, mangled(RIG), |text| {
        assert_any_refusal_advises(RigSettings::parse(&text, Path::new("r.toml")));
    });
    check(1_000, mangled(starter::SIMULATED_PROFILE), |text| {
        assert_any_refusal_advises(Profile::parse(&text, Path::new("p.toml")));
    });
    let torc = include_str!("../../config/baphy/TORC_example_1.txt");
    check(1_000, mangled(torc), |text| {
        assert_any_refusal_advises(baphy::parse(&text));
    });
}
