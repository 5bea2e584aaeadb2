//! The real binary on files, on the real recordings and on the simulated rig.

mod formats;
mod layers;
mod monitor;
mod protocols;
mod recordings;
#[path = "../support/mod.rs"]
mod support;
mod users_files;

use support::Lab;

/// A lab from `init`, whose rig.toml is the simulated rig at full speed with these `[simulation]` keys.
fn simulated_lab(keys: &str) -> Lab {
    let lab = Lab::new();
    lab.succeeds("init .");
    lab.write(
        "rig.toml",
        lab.read("rigs/simulated.toml").replace(
            "speed = 10",
            if keys.contains("speed") {
                ""
            } else {
                "speed = 10000"
            },
        ) + keys,
    );
    lab
}

/// A copy of a folder of the reference data, as `data` in a new lab.
fn lab_with_shared(relative: &str) -> Option<Lab> {
    let Ok(files) = std::fs::read_dir(format!("{}/../shared/{relative}", support::ROOT)) else {
        support::skip(&format!("../shared/{relative}"));
        return None;
    };
    let lab = Lab::new();
    files.map(Result::unwrap).for_each(|file| {
        lab.write(
            &format!("data/{}", file.file_name().display()),
            std::fs::read(file.path()).unwrap(),
        )
    });
    Some(lab)
}

fn import(lab: &Lab, folder: &str, session: &str) -> String {
    lab.succeeds(&import_command(folder, session))
}

fn import_command(folder: &str, session: &str) -> String {
    format!(
        "import --protocol {folder}/protocol.toml --trials {folder}/trials.csv --spikes {folder}/spikes.csv --out {session}"
    )
}

/// The norm of the difference between two transfer functions, over that of the second.
fn distance(transfer: &serde_json::Value, expected: &serde_json::Value) -> f64 {
    let column = |rows: &serde_json::Value, keys: [&str; 2]| {
        rows.as_array()
            .unwrap()
            .iter()
            .flat_map(|row| keys.map(|key| row[key].as_f64().unwrap()))
            .collect::<Vec<_>>()
    };
    let points = ["velocity_hz", "density_cyc_per_oct"];
    assert_eq!(column(transfer, points), column(expected, points));
    let (found, expected) = (
        column(transfer, ["re", "im"]),
        column(expected, ["re", "im"]),
    );
    (found
        .iter()
        .zip(&expected)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        / expected.iter().map(|b| b * b).sum::<f64>())
    .sqrt()
}
