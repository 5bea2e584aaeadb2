use super::profile::Profile;
use super::rig::RigSettings;
use super::{baphy, protocol_file, starter};
use crate::models;
use crate::models::properties::{assert_advises, assert_near, assert_refused, check, mangled};
use crate::models::shared;
use std::path::Path;

const HEAD: &str = "seed = 1\nrepetitions = 2\nlevel_db_spl = 65\nduration_s = 1\n";
const RIG: &str = include_str!("../../config/rigs/serial.toml");

#[test]
fn a_bad_protocol_is_refused_with_the_place_the_cause_and_the_fix() {
    let stimulus = |keys: &str| format!("[[stimulus]]\nname = 'a'\ndepth = 1\n{keys}\n");
    let cases: [(String, &[&str]); 14] = [
        ("gap = 1".into(), &["p.toml: line 5", "unknown key `gap`", "did you mean `gap_s`"]),
        ("[[torcs]]\nvelocity = 4".into(), &["line 6", "did you mean `velocity_hz`"]),
        ("gap_s = 0,5".into(), &["line 5", "decimals with a point"]),
        ("gap_s = nan".into(), &["gap_s = NaN is out of range"]),
        ("format = 2\nfuture_key = 1".into(), &["format = 2", "newer"]),
        ("[wav]\nfiles = \"C:\\Users\\a.wav\"".into(), &["line 6", "single quotes"]),
        ("[wav]\nfiles = 'none/*.wav'".into(), &["no file matches"]),
        (String::new(), &["no stimulus"]),
        (
            stimulus("velocity_hz = [4, 8]\ndensity_cyc_per_oct = [1]"),
            &["`a`", "1 values but velocity_hz has 2"],
        ),
        (stimulus("velocity_hz = [4, -4]\ndensity_cyc_per_oct = [1, -1]"), &["appears twice"]),
        (stimulus("velocity_hz = 4\ndensity_cyc_per_oct = inf"), &["density_cyc_per_oct = inf"]),
        (stimulus("velocity_hz = 4\ndensity_cyc_per_oct = 1").repeat(2), &["two stimuli are named"]),
        ("[carrier]\ntones = 1000000000".into(), &["[carrier]", "2 to 50000"]),
        (
            "[ripple_grid]\nvelocity_hz = { from = 1, to = 2000, step = 1e-9 }\ndensity_cyc_per_oct = 0"
                .into(),
            &["number of steps"],
        ),
    ];
    for (rest, words) in cases {
        assert_refused(
            protocol_file::parse(&format!("{HEAD}{rest}"), Path::new("p.toml")),
            words,
        );
    }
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

#[test]
fn init_offers_every_shipped_file() {
    let count = |pattern: &str| {
        glob::glob(&format!("{}/{pattern}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
            .count()
    };
    assert_eq!(
        starter::FILES[1..]
            .iter()
            .map(|files| files.len())
            .sum::<usize>(),
        count("config/**/*.*") + count("calibration/*")
    );
}

#[test]
fn baphy_files_give_the_ripples_that_the_ferret_heard() {
    let (Some(torcs), Some(recorded)) = (
        shared("baphy-torcs"),
        shared("recordings/ferret-torc-clear/protocol.toml"),
    ) else {
        return;
    };
    let ours = models::protocol(&format!(
        "[baphy]\nfiles = '{}/TORC_448_*.txt'",
        torcs.display()
    ));
    let theirs = protocol_file::load(&recorded).unwrap().0;
    assert_eq!(
        (ours.stimuli.len(), ours.carrier.tones, ours.carrier.octaves),
        (30, 500, 5.0)
    );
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
    assert_eq!(
        (
            old.depth,
            old.carrier.tones,
            old.ripples.len(),
            old.ripples[3].phase_deg
        ),
        (0.9, 501, 6, -169.0)
    );
}

#[test]
fn no_mangled_file_panics_and_every_refusal_advises() {
    let families = "[carrier]\ntones = 11\n[analysis]\nskip_ms = 10\n[stop]\nsnr = 2\n[torcs]\nvelocity_hz = [4, 8]\ndensity_cyc_per_oct = [0.2]\n\
        [[stimulus]]\nname = 'a'\ndepth = 0.5\nvelocity_hz = [3, 7.5]\ndensity_cyc_per_oct = 1\n[tones]\nlow_hz = 500\nhigh_hz = 900\nper_octave = 2\n[noise]";
    check(1_500, mangled(&format!("{HEAD}{families}")), |text| {
        let design = protocol_file::parse(&text, Path::new("p.toml"))
            .and_then(|it| crate::analysis::estimate::design::Design::new(it.into()));
        match design {
            Ok(design) => {
                assert!(design.protocol.pass_s().is_finite() && design.measured.period_s > 0.0)
            }
            Err(error) => assert_advises(&error),
        }
    });
    check(1_000, mangled(RIG), |text| {
        RigSettings::parse(&text, Path::new("r.toml"))
            .err()
            .iter()
            .for_each(assert_advises)
    });
    check(1_000, mangled(starter::SIMULATED_PROFILE), |text| {
        Profile::parse(&text, Path::new("p.toml"))
            .err()
            .iter()
            .for_each(assert_advises)
    });
    check(
        1_000,
        mangled(include_str!("../../config/baphy/TORC_example_1.txt")),
        |text| baphy::parse(&text).err().iter().for_each(assert_advises),
    );
}
