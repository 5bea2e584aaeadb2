//! No command replaces a file of the user's, and a folder holds one whole result.

use crate::sorted::recorded_lab;
use crate::sound_files::saw;
use crate::support::{Lab, assert_mentions, count, wait_until};
use crate::{import, rig_without_card, simulated_lab};
use std::collections::BTreeSet;
use std::fs;

const HEAD: &str = "seed = 1\nrepetitions = 1\nlevel_db_spl = 60\nduration_s = 0.5\n";
const RIPPLE: &str =
    "[[stimulus]]\nname = 'a'\ndepth = 0.9\nvelocity_hz = 8\ndensity_cyc_per_oct = 1";
const NOT_OURS: &str = "ripplerig did not write it";

fn names_in(lab: &Lab, folder: &str) -> BTreeSet<String> {
    let entries = fs::read_dir(lab.path(folder)).unwrap().flatten();
    entries
        .map(|it| it.file_name().into_string().unwrap())
        .collect()
}

/// A session in which each of these units fires once in each of four trials.
fn import_units(lab: &Lab, session: &str, units: &[&str]) {
    lab.write("data/protocol.toml", format!("{HEAD}{RIPPLE}"));
    lab.write("data/trials.csv", "stimulus,onset_s\na,1\na,2\na,3\na,4\n");
    let rows = units
        .iter()
        .flat_map(|unit| (1..5).map(move |second| format!("{unit},{second}.3{second}7\n")));
    lab.write(
        "data/spikes.csv",
        format!("unit,time_s\n{}", String::from_iter(rows)),
    );
    import(lab, "data", session);
}

#[test]
fn render_neither_replaces_nor_joins_the_source_sounds() {
    let render = "render protocol.toml --rig rig.toml --out";
    let lab = Lab::new();
    lab.write("rig.toml", rig_without_card(8_000));
    lab.write("sounds/call.wav", saw(100));
    lab.write("other/call.wav", saw(50));
    lab.write(
        "protocol.toml",
        format!("{HEAD}[wav]\nfiles = 'sounds/*.wav'"),
    );
    lab.fails(
        &format!("{render} sounds"),
        &["overwrite one of its source sounds"],
    );
    lab.fails(&format!("{render} other/../sounds/."), &["source sounds"]);
    lab.fails(&format!("{render} other"), &["call.wav", NOT_OURS]);
    lab.edit("protocol.toml", "sounds/*", "s*/*");
    lab.fails(&format!("{render} second"), &["become one of its sounds"]);
    assert_eq!(fs::read(lab.path("sounds/call.wav")).unwrap(), saw(100));
    assert_eq!(fs::read(lab.path("other/call.wav")).unwrap(), saw(50));

    lab.succeeds(&format!("{render} rendered"));
    let first = lab.read("rendered/call.wav");
    lab.edit("protocol.toml", "= 60", "= 50");
    lab.succeeds(&format!("{render} rendered"));
    assert!(lab.read("rendered/call.wav") != first);
}

#[test]
fn export_replaces_its_own_files_and_no_others() {
    let lab = Lab::new();
    import_units(&lab, "one", &["1"]);
    import_units(&lab, "two", &["7", "8"]);
    let own = ["data/protocol.toml", "data/spikes.csv"].map(|name| lab.read(name));
    lab.fails("export one --csv data", &["protocol.toml", NOT_OURS]);
    assert_eq!(
        own,
        ["data/protocol.toml", "data/spikes.csv"].map(|name| lab.read(name))
    );
    assert_eq!(names_in(&lab, "data").len(), 3);
    lab.write("theirs.nwb", b"\x89HDF\r\n\x1a\n of another program");
    lab.fails("export one --nwb theirs.nwb", &["theirs.nwb", NOT_OURS]);
    assert_mentions(&lab.read("theirs.nwb"), &["another program"]);

    for session in ["one", "two"] {
        lab.succeeds(&format!("export {session} --csv tables --nwb ours.nwb"));
    }
    assert_mentions(&lab.read("tables/spikes.csv"), &["7,", "8,"]);
    // Earlier releases kept no list of their files.
    fs::remove_file(lab.path("tables/.ripplerig-files")).unwrap();
    lab.succeeds("export one --csv tables");
    lab.edit("tables/spikes.csv", "1.317", "1.318");
    lab.fails("export two --csv tables", &["spikes.csv", "changed since"]);
}

#[test]
fn a_folder_holds_one_whole_analysis_beside_the_users_files() {
    let lab = Lab::new();
    import_units(&lab, "one", &["1"]);
    import_units(&lab, "two", &["7", "8", "9"]);
    let alone = ["one", "two"].map(|session| {
        lab.succeeds(&format!("analyze {session} --out of-{session}"));
        let mut names = names_in(&lab, &format!("of-{session}"));
        names.extend(["notes.txt", "unit-7-mine.png"].map(String::from));
        names
    });
    lab.write("both/notes.txt", "mine");
    lab.write("both/unit-7-mine.png", "mine");
    for has_list in [true, false] {
        lab.succeeds("analyze two --out both");
        if !has_list {
            fs::remove_file(lab.path("both/.ripplerig-files")).unwrap();
        }
        lab.succeeds("analyze one --out both");
        assert_eq!(names_in(&lab, "both"), alone[0]);
    }

    let at_once =
        ["two", "one", "two"].map(|session| lab.start(&format!("analyze {session} --out both")));
    for analysis in at_once {
        analysis.ends_with(0);
    }
    let is_of_two = lab.json("both/results.json")["units"][0]["unit"] == "7";
    assert_eq!(names_in(&lab, "both"), alone[usize::from(is_of_two)]);
    let session = if is_of_two { "two" } else { "one" };
    assert!(lab.read("both/report.html") == lab.read(&format!("of-{session}/report.html")));

    lab.write("theirs/results.json", "{}");
    lab.fails("analyze one --out theirs", &["results.json", NOT_OURS]);
    assert_eq!(names_in(&lab, "theirs").len(), 1);
}

#[test]
fn units_that_differ_only_by_case_get_files_that_differ_by_more() {
    let lab = Lab::new();
    import_units(&lab, "session", &["a", "A"]);
    lab.analyze("session");
    let names = names_in(&lab, "analysis");
    let folded: BTreeSet<String> = names.iter().map(|name| name.to_lowercase()).collect();
    assert_eq!(folded.len(), names.len());
    assert_eq!(
        names
            .iter()
            .filter(|name| name.ends_with("-strf.png"))
            .count(),
        2,
        "{names:?}"
    );
}

#[cfg(unix)]
#[test]
fn a_run_whose_folder_goes_away_stops_and_keeps_every_trial() {
    for (kept_in, cause) in [("session", "deleted"), ("renamed", "renamed")] {
        let lab = simulated_lab("# speed\n");
        lab.edit("protocol.toml", "repetitions = 5", "repetitions = 50");
        let run = lab.start("run protocol.toml --rig rig.toml --out session --no-monitor");
        wait_until("five trials", || lab.trials_begun() >= 5);
        match kept_in {
            "session" => fs::remove_dir_all(lab.path("session")).unwrap(),
            _ => fs::rename(lab.path("session"), lab.path(kept_in)).unwrap(),
        }
        let messages = run.ends_with(1);
        assert_mentions(&messages, &[cause, "during the recording"]);
        assert!(!messages.contains("is complete"));
        assert_eq!(lab.path("session").exists(), kept_in == "session");
        let results = lab.analyze(kept_in);
        assert!(count(&results["trials"]["completed"]) >= 4);
        assert!(count(&results["units"][0]["spikes"]) > 100);
    }
}

#[test]
fn missing_copies_of_sounds_are_among_the_warnings() {
    let lab = Lab::new();
    for slope in 1..=10 {
        lab.write(&format!("data/call{slope}.wav"), saw(10 * slope));
    }
    lab.write(
        "data/protocol.toml",
        format!("{HEAD}[wav]\nfiles = '*.wav'"),
    );
    lab.write("data/trials.csv", "stimulus,onset_s\ncall1,1\n");
    lab.write("data/spikes.csv", "time_s\n1.05\n");
    import(&lab, "data", "session");
    for name in names_in(&lab, "session/sounds").iter().take(6) {
        fs::remove_file(lab.path(&format!("session/sounds/{name}"))).unwrap();
    }
    assert_mentions(
        &lab.analyze("session")["warnings"].to_string(),
        &["6 sounds are missing"],
    );
}

#[test]
fn nwb_asks_for_what_dandi_takes_and_keeps_the_time_zone() {
    let lab = Lab::new();
    import_units(&lab, "session", &["1"]);
    let export = |details: &str| {
        lab.write(
            "details.toml",
            format!("session_start = '2025-03-01T09:30:00-05:00'\n{details}"),
        );
        lab.succeeds("export session --nwb unit.nwb --details details.toml")
    };
    assert_mentions(&export("age = 'P30'"), &["`P30`", "P30D"]);
    assert_mentions(&export("species = 'Cavia porcellus'"), &["NCBITaxon_10141"]);
    assert_mentions(
        &export("species = 'Myotis lucifugus'"),
        &["NCBITaxon_NUMBER"],
    );
    let said = export("subject_id = 'm1'\nsex = 'F'\nage = 'P30D'\nspecies = 'Mus musculus'");
    assert!(!said.contains("DANDI"), "{said}");
    assert_mentions(&lab.read("unit.nwb"), &["2025-03-01T09:30:00.000000-05:00"]);
}

#[cfg(target_os = "linux")]
#[test]
fn results_are_written_to_a_share_that_has_no_locks() {
    let lab = recorded_lab();
    let mut compile = std::process::Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-o"])
        .arg(lab.path("share.so"));
    compile.arg(format!("{}/tests/helpers/no_locks.c", crate::support::ROOT));
    lab.spawn(compile).ends_with(0);
    let mut export = lab.command("export session --nwb unit.nwb --csv tables");
    export.env("LD_PRELOAD", lab.path("share.so"));
    lab.spawn(export).ends_with(0);
    assert!(
        fs::read(lab.path("unit.nwb"))
            .unwrap()
            .starts_with(b"\x89HDF")
    );
}
