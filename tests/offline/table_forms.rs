//! Tables as recorders and spreadsheets save them: no unit is merged, and none is made up.

use crate::support::{Lab, assert_mentions};
use crate::{import_command, lab_with_shared};
use std::collections::BTreeMap;
use std::fs;

const FIRST_S: [f64; 3] = [1.3, 2.3, 4.2];
const SECOND_S: [f64; 2] = [1.35, 3.1];

fn command(spikes: &str) -> String {
    import_command("data", "session").replace("spikes.csv", spikes)
}

/// Each unit's times, as they are exported again. `spikes` may be followed by flags.
#[track_caller]
fn trains(lab: &Lab, spikes: &str) -> BTreeMap<String, Vec<f64>> {
    let _ = fs::remove_dir_all(lab.path("session"));
    lab.succeeds(&command(spikes));
    lab.succeeds("export session --csv tables");
    let mut trains: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    for row in lab.read("tables/spikes.csv").lines().skip(1) {
        let (unit, time_s) = row.split_once(',').unwrap();
        trains
            .entry(unit.to_owned())
            .or_default()
            .push(time_s.parse().unwrap());
    }
    trains
}

#[test]
fn two_units_stay_two_in_every_form() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    let rows = |header: &str, first: &str, second: &str| {
        let rows = FIRST_S.map(|it| format!("{first},{it}\n")).concat()
            + &SECOND_S.map(|it| format!("{second},{it}\n")).concat();
        format!("{header},time_s\n{rows}")
    };
    lab.write(
        "data/tetrodes.csv",
        rows("tetrode,cluster_id", "1,4", "2,4"),
    );
    lab.write(
        "data/probes.csv",
        rows("probe,channel,unit", "a,5,1", "b,5,1"),
    );
    lab.write("data/channels.csv", rows("electrode", "3", "4"));
    lab.write("data/named.csv", rows("wire", "3", "4"));
    lab.write("data/matrix.csv", "a,b\n1300,1350\n2300,3100\n4200,0\n");
    for (spikes, names) in [
        ("spikes-channel-and-unit.csv", ["1/1", "2/1"]),
        ("spikes-column-a-unit.txt", ["sig001a", "sig002a"]),
        ("spikes-nan-padding.csv", ["a", "b"]),
        ("tetrodes.csv", ["1/4", "2/4"]),
        ("probes.csv", ["a/1", "b/1"]),
        ("channels.csv", ["3", "4"]),
        ("named.csv --unit-columns wire", ["3", "4"]),
        ("matrix.csv --time-unit ms", ["a", "b"]),
    ] {
        let expected = names
            .map(String::from)
            .into_iter()
            .zip([FIRST_S.to_vec(), SECOND_S.to_vec()]);
        assert_eq!(trains(&lab, spikes), expected.collect(), "{spikes}");
    }
    fs::remove_dir_all(lab.path("session")).unwrap();
    assert_mentions(
        &lab.succeeds(&command("named.csv")),
        &["`wire`", "--unit-columns"],
    );
}

#[test]
fn times_without_a_unit_need_a_flag_and_a_total_is_no_unit() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    lab.write("data/quoted.csv", "\"1.3\",\n\"2.3\",\n\"4.2\",\n");
    lab.write("data/damaged.csv", "#DIV/0!\n2.3\n4.2\n");
    lab.fails(&command("damaged.csv --time-unit s"), &["`time_s`"]);
    lab.fails(&command("spikes-samples.csv"), &["--sample-rate-hz"]);
    lab.fails(
        &command("spikes-no-header.csv"),
        &["no header", "--time-unit"],
    );
    lab.fails(
        &command("spikes-total-row.csv"),
        &["line 4", "`Total`", "totals"],
    );
    for spikes in [
        "spikes-samples.csv --sample-rate-hz 30000",
        "spikes-no-header.csv --time-unit s",
        "quoted.csv --time-unit s",
    ] {
        assert_eq!(
            Vec::from_iter(trains(&lab, spikes).into_values()),
            [FIRST_S]
        );
    }
}

#[test]
fn trials_as_other_programs_list_them_are_read_or_their_fault_is_named() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    let spikes = "spikes-nan-padding.csv";
    lab.write("data/trials.csv", "stimulus,onset_s\n1,1\n2,2\n");
    lab.fails(&command(spikes), &["by a number", "by its name", "a, # 2"]);
    lab.write("data/trials.csv", "stimulus,onset_s\n,s\na,1\n");
    lab.fails(&command(spikes), &["under the header is a row of units"]);
    lab.write(
        "data/trials.csv",
        "id,start_time,stop_time,stimulus\n0,1,1.5,a\n1,2,2.5,a\n",
    );
    trains(&lab, spikes);
    assert_eq!(
        lab.read("tables/trials.csv"),
        "stimulus,onset_s\na,1\na,2\n"
    );
}
