//! Sortings of a simulated session, in the forms that recorders and sorters store. The truth is the
//! session's live spikes, and its neuron's latency.

use crate::support::{Lab, ROOT, assert_mentions, assert_near, skip};
use crate::{list, simulated_lab};
use serde_json::{Value, json};
use std::cell::Cell;
use std::path::Path;
use std::sync::LazyLock;

mod habits;

const TRIALS: usize = 30;
const DURATION_S: f64 = 2.0;
const LATENCY_MS: f64 = 28.0;
/// Three samples at 30 kHz: spikes, pulses and the bridging wave are each rounded to one.
const TIMING_S: f64 = 1e-4;
/// Open Ephys's own synchronized timestamps put one edge up to 0.1 ms apart on two streams.
const SYNCHRONIZED_TIMING_S: f64 = TIMING_S + 1e-4;
const SESSION_FILES: [&str; 2] = ["session/events.log", "session/session.json"];
const PROBE: &str = "Neuropix-PXI-100.ProbeA";
const NI: &str = "NI-DAQmx-103.PXIe-6341";

struct Bench {
    lab: Lab,
    live_s: Vec<f64>,
    tolerance_s: f64,
    imports: Cell<usize>,
}

/// What an import came to.
struct Imported {
    name: String,
    messages: String,
}

/// A lab whose `session` has one repetition of the starter protocol. It is recorded only once.
pub fn recorded_lab() -> Lab {
    static FILES: LazyLock<[String; 2]> = LazyLock::new(|| {
        let lab = simulated_lab("");
        lab.edit("protocol.toml", "repetitions = 5", "repetitions = 1");
        lab.edit("protocol.toml", "gap_s = 1.0", "gap_s = 0.2");
        lab.succeeds("run protocol.toml --rig rig.toml --out session --no-monitor");
        SESSION_FILES.map(|name| lab.read(name))
    });
    let lab = Lab::new();
    for (name, content) in SESSION_FILES.iter().zip(&*FILES) {
        lab.write(name, content);
    }
    lab
}

fn shared_recorders() -> Option<String> {
    let folder = format!("{ROOT}/../shared/recorders");
    if !Path::new(&folder).is_dir() {
        skip("../shared/recorders");
        return None;
    }
    Some(folder)
}

fn last_column(table: &str) -> Vec<f64> {
    let cells = table
        .lines()
        .skip(1)
        .filter_map(|row| row.rsplit(',').next());
    cells.map(|cell| cell.parse().unwrap()).collect()
}

impl Bench {
    fn new(arguments: &[&str]) -> Self {
        let lab = recorded_lab();
        lab.succeeds("export session --csv live");
        let live_s = last_column(&lab.read("live/spikes.csv"));
        let eleventh_s = last_column(&lab.read("live/trials.csv"))[10];
        lab.write("gap_s.txt", (eleventh_s + 1.0 - live_s[0]).to_string());
        lab.spawn(lab.python("write_recordings.py", arguments))
            .ends_with(0);
        Self {
            lab,
            live_s,
            tolerance_s: TIMING_S,
            imports: Cell::new(0),
        }
    }

    #[track_caller]
    fn import(&self, flags: &str) -> Imported {
        let name = format!("s{}", self.imports.replace(self.imports.get() + 1));
        let command = format!("import-sorted session --name {name} {flags}");
        let messages = self.lab.succeeds(&command);
        Imported { name, messages }
    }

    #[track_caller]
    fn refuses(&self, flags: &str, expected: &[&str]) {
        let command = format!("import-sorted session --name refused {flags}");
        self.lab.fails(&command, expected);
        assert!(!self.lab.path("session/sortings/refused.log").exists());
    }

    /// Every spike during the used trials must be where the live one is.
    #[track_caller]
    fn assert_times(&self, imported: &Imported) {
        let name = &imported.name;
        self.lab
            .succeeds(&format!("export session --sorting {name} --csv {name}"));
        let onsets_s = self.onsets_s(imported);
        let mut sorted_s = last_column(&self.lab.read(&format!("{name}/spikes.csv")));
        let is_in = |time_s: f64, onset_s: f64| (0.0..DURATION_S).contains(&(time_s - onset_s));
        sorted_s.retain(|&time_s| onsets_s.iter().any(|&onset_s| is_in(time_s, onset_s)));
        assert!(sorted_s.len() > 50 * onsets_s.len());
        let mut worst_s: f64 = 0.0;
        for time_s in sorted_s {
            let next = self.live_s.partition_point(|&it| it < time_s);
            let error_s = (self.live_s[next] - time_s).min(time_s - self.live_s[next - 1]);
            worst_s = worst_s.max(error_s);
        }
        eprintln!("{name}: spikes are within {:.0} µs", worst_s * 1e6);
        assert!(worst_s < self.tolerance_s, "{}", imported.messages);
    }

    /// Of the used trials, once [`Self::assert_times`] has exported them.
    fn onsets_s(&self, imported: &Imported) -> Vec<f64> {
        last_column(&self.lab.read(&format!("{}/trials.csv", imported.name)))
    }

    /// With every trial, and no warning.
    #[track_caller]
    fn recovers(&self, flags: &str) -> Imported {
        let imported = self.import(flags);
        let messages = &imported.messages;
        assert_mentions(messages, &[&format!("{TRIALS} trials usable")]);
        assert!(!messages.contains("warning"), "{messages}");
        self.assert_times(&imported);
        imported
    }

    fn analyze(&self, imported: &Imported) -> Value {
        self.lab
            .analyze(&format!("session --sorting {}", imported.name))
    }

    #[track_caller]
    fn assert_latency(&self, imported: &Imported) -> Value {
        let results = self.analyze(imported);
        assert_near(&results["units"][0]["latency_ms"], LATENCY_MS, 1.5);
        results
    }

    fn clusters(&self, flags: &str) -> Value {
        let name = self.import(&format!("--sync-csv sync.csv {flags}")).name;
        self.lab.json(&format!("session/sortings/{name}.json"))["clusters"].take()
    }
}

#[test]
fn pulses_on_another_card_are_bridged_or_refused() {
    let bench = Bench::new(&["clocks"]);
    bench.assert_latency(&bench.recovers("--phy ks --sync-ttl both/events/NI/TTL"));
    bench.recovers("--phy ks --sync-ttl both/events/Probe/TTL");

    let card = format!("--phy ks --sync-ttl wave/events/{NI}/TTL --sync-line 2");
    assert_mentions(
        &bench.recovers(&card).messages,
        &["line 1 bridges", "116 ppm"],
    );
    bench.recovers(&format!("{card} --continuous wave/continuous/{PROBE}"));
    bench.recovers(&format!("{card} --first-sample 1863198"));
    bench.refuses(
        &format!("{card} --first-sample 1867001"),
        &[NI, "was sorted"],
    );
    for recording in ["wave", "random", "late", "nodes"] {
        bench.recovers(&format!("--phy ks --recording {recording}"));
    }
    bench.refuses(
        "--phy ks --recording days",
        &["none of the session's sync pulses"],
    );
    bench.refuses("--phy ks --recording unbridged", &[NI, PROBE, "bridges"]);
    bench.refuses("--phy ks --recording ambiguous", &["which of its periods"]);
}

#[test]
fn a_real_recording_of_two_probes_agrees_with_its_own_synchronized_timestamps() {
    let Some(shared) = shared_recorders() else {
        return;
    };
    let bench = Bench {
        tolerance_s: SYNCHRONIZED_TIMING_S,
        ..Bench::new(&["real", &shared])
    };
    let imported = bench.recovers("--phy ks --recording day");
    assert_mentions(&imported.messages, &["line 3", "ProbeC"]);
    bench.refuses(
        "--phy nameless --recording day",
        &["ProbeB", "ProbeC", "--continuous"],
    );
    bench.refuses("--phy other --recording day", &["recording2"]);

    let lab = &bench.lab;
    std::fs::rename(lab.path("day/Record Node 101"), lab.path("node")).unwrap();
    let recording = "node/experiment1/recording1";
    let card = format!("--sync-ttl {recording}/events/{NI}/TTL --sync-line 3");
    let probe = format!("--continuous {recording}/continuous/Neuropix-PXI-100.Probe");
    bench.recovers(&format!("--phy nameless {card} {probe}C"));
    bench.refuses(
        &format!("--phy ks {card} {probe}B"),
        &["dat_path", "ProbeC"],
    );
}

#[test]
fn gaps_and_unsorted_stretches_exclude_their_trials_and_move_no_spike() {
    let bench = Bench::new(&["flaws"]);
    let gap = bench.import(&format!("--phy ks_gap --sync-ttl gap/events/{PROBE}/TTL"));
    bench.assert_times(&gap);
    let results = bench.assert_latency(&gap);
    let excluded = list(&results["trials"]["exclusions"]);
    assert_eq!(excluded.len(), 1);
    assert_eq!(excluded[0]["trial"], 11);
    assert_mentions(&excluded[0].to_string(), &["gap in its samples"]);

    assert_mentions(
        &bench.import("--phy ks_part --recording short").messages,
        &[
            "10 trials usable",
            "20 excluded: ",
            "outside the sorted span",
        ],
    );
    bench.refuses("--phy ks_joined --recording short", &["joined"]);

    bench.recovers("--phy ks --sync-ttl v05/events/Rhythm_FPGA-100.0/TTL_1");
    for recording in ["stale", "stale_high", "crashed"] {
        bench.recovers(&format!(
            "--phy ks --sync-ttl {recording}/events/{PROBE}/TTL"
        ));
    }
    let deleted = bench.import(&format!("--phy ks --sync-ttl deleted/events/{PROBE}/TTL"));
    bench.assert_times(&deleted);
    assert_mentions(
        &deleted.messages,
        &["30 trials usable", "sync_messages.txt"],
    );

    let inverted = bench.recovers("--phy ks --recording inverted");
    assert_mentions(&inverted.messages, &["falling edges"]);
    bench.refuses("--phy ks --sync-csv ends.csv", &["inverted"]);
}

#[test]
fn spikeglx_is_read_at_its_calibrated_rates() {
    let Some(shared) = shared_recorders() else {
        return;
    };
    let bench = Bench::new(&["spikeglx", &shared]);
    let digital = bench.recovers("--phy ks --recording digital_g0");
    assert_mentions(&digital.messages, &["line 5 of nidq", "line 3 bridges"]);
    let analog = bench.recovers("--phy ks --recording analog_g0");
    assert_mentions(&analog.messages, &["analog channel 0"]);

    let slipped = bench.import("--phy ks_slipped --recording slipped_g0");
    bench.assert_times(&slipped);
    let lost = TRIALS - bench.onsets_s(&slipped).len();
    assert!((1..=3).contains(&lost), "{}", slipped.messages);

    bench.assert_latency(&bench.recovers("--phy hour/ks --sync-csv hour/edges.txt"));
    let bare = "--phy bare/ks --sync-csv bare/edges.txt";
    let warnings = bench.analyze(&bench.import(bare))["warnings"].to_string();
    assert_mentions(&warnings, &["no .meta file"]);
    bench.recovers(&format!("{bare} --continuous hour/catgt.meta"));

    let phy = "--phy catgt_run_g0/run_g0_imec0/ks";
    let list = "run_g0_tcat.nidq.xd_1_5_0.txt";
    bench.recovers(&format!("{phy} --recording catgt_run_g0"));
    bench.recovers(&format!("{phy} --sync-csv catgt_run_g0/{list}"));
    bench.refuses(
        &format!("--phy ks --sync-csv lone/{list}"),
        &["nidq", "bridge"],
    );
    for run in ["NP2_4_shanks.imec0.ap", "phase3a.imec.ap"] {
        bench.recovers(&format!("--phy {run}/ks --sync-csv {run}/edges.txt"));
    }
}

#[test]
fn labels_channels_and_depths_are_those_that_phy_shows() {
    let bench = Bench::new(&["labels"]);
    let only_the_first = json!({"0": {"label": "good", "channel": null, "depth_um": null}});
    assert_eq!(bench.clusters("--phy old_phy"), only_the_first);
    assert_eq!(
        bench.clusters("--phy part_curated --groups good"),
        only_the_first
    );
    bench
        .lab
        .edit("old_phy/cluster_groups.csv", "2\tnoise", "2\tnoise.");
    assert_mentions(
        &bench
            .lab
            .succeeds("import-sorted session --phy old_phy --sync-csv sync.csv --name slip"),
        &["`noise.` is not one of phy's labels", "kept"],
    );
    assert_eq!(bench.clusters("--phy exported")["2"]["label"], "unsorted");
    bench.refuses(
        "--phy exported --sync-csv sync.csv --groups good",
        &["phy shows them as unsorted"],
    );
    assert_eq!(
        bench.clusters("--phy curated --groups good,mua"),
        json!({
            "0": {"label": "good", "channel": 17, "depth_um": 180.0},
            "2": {"label": "mua", "channel": 9, "depth_um": 100.0},
        })
    );
    assert_eq!(
        bench.clusters("--phy kilosort --groups good"),
        json!({
            "1": {"label": "good", "channel": 13, "depth_um": 60.0},
            "2": {"label": "good", "channel": 10, "depth_um": 20.0},
        })
    );

    let imported = bench.import("--phy curated --sync-csv sync.csv");
    let cluster = &bench.analyze(&imported)["units"][2]["cluster"];
    assert_eq!(cluster["label"], "mua");
    assert_eq!(cluster["channel"], 9);
    assert_eq!(cluster["depth_um"], 100.0);

    // A sorting of the first release is a log alone.
    let name = &imported.name;
    std::fs::remove_file(bench.lab.path(&format!("session/sortings/{name}.json"))).unwrap();
    let export = format!("export session --sorting {name} --nwb old.nwb --csv old");
    bench.lab.succeeds(&export);
    assert!(last_column(&bench.lab.read("old/spikes.csv")).len() > 3_000);
}
