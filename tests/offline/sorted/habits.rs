//! What sorters and recorders really leave behind: stale files, padding, holes, copies and shanks.

use super::*;
use crate::support::count;

#[test]
fn a_sorters_stale_files_and_repeats_are_named_and_its_shanks_are_kept() {
    let bench = Bench::new(&["sorters"]);
    let stale = bench.import("--phy stale --sync-csv sync.csv");
    assert_mentions(
        &stale.messages,
        &["cluster_info.tsv is left from an earlier sorting"],
    );
    assert_eq!(
        bench.assert_latency(&stale)["units"][0]["cluster"]["label"],
        "good"
    );

    let doubled = bench.import("--phy doubled --sync-csv sync.csv");
    assert_mentions(&doubled.messages, &["spikes are counted twice"]);
    let results = bench.analyze(&doubled);
    assert_mentions(
        &results["warnings"].to_string(),
        &["spikes are counted twice"],
    );
    assert_eq!(results["units"][0]["reliable"], false);

    for folder in ["shanks_in_phy", "shanks_in_kilosort"] {
        let results = bench.analyze(&bench.import(&format!("--phy {folder} --sync-csv sync.csv")));
        let shanks = list(&results["units"])
            .iter()
            .map(|unit| count(&unit["cluster"]["shank"]));
        assert_eq!(Vec::from_iter(shanks), [0, 1, 2, 3]);
        assert_eq!(
            last_column(&bench.lab.read("analysis/population.csv")),
            [0.0, 1.0, 2.0, 3.0]
        );
        assert_mentions(&bench.lab.read("analysis/report.html"), &["shank 3", "tip"]);
    }
}

#[test]
fn padding_is_dropped_and_exact_edges_are_preferred_to_an_event_translators_copies() {
    let bench = Bench::new(&["open_ephys_habits"]);
    assert_mentions(
        &bench.recovers("--phy padded --recording whole").messages,
        &["1 spikes", "padding"],
    );
    assert_mentions(
        &bench.recovers("--phy ks --recording translated").messages,
        &[NI],
    );
}

#[test]
fn spikeglx_holes_cost_their_trials_and_a_compressed_file_is_named() {
    let Some(shared) = shared_recorders() else {
        return;
    };
    let bench = Bench::new(&["spikeglx_habits", &shared]);
    let holed = bench.import("--phy ks_holed --recording holed_g0");
    bench.assert_times(&holed);
    let results = bench.analyze(&holed);
    let excluded = list(&results["trials"]["exclusions"]);
    assert_eq!(
        Vec::from_iter(excluded.iter().map(|it| count(&it["trial"]))),
        [11, 13, 15]
    );
    assert_mentions(&excluded[0].to_string(), &["filled the gap with zeros"]);

    let without_bin = bench.import("--phy flagged/ks --sync-csv flagged/edges.txt");
    assert_mentions(
        &bench.analyze(&without_bin)["warnings"].to_string(),
        &["imErrFlags", "may be missing"],
    );
    bench.refuses("--phy ks --recording packed_g0", &[".cbin", "decompress"]);
}
