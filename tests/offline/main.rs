//! The real binary on files, on the real recordings and on the simulated rig.

mod accuracy;
mod console;
mod continuous;
mod ear;
mod ears;
mod evidence;
mod first_minutes;
mod fitting;
mod formats;
mod layers;
mod monitor;
mod nwb;
mod overwriting;
mod own_sessions;
mod protocols;
mod recordings;
mod regularized;
mod search;
mod sorted;
mod sound_files;
#[path = "../support/mod.rs"]
mod support;
mod table_forms;
mod tables;
mod triggers;
mod users_files;

use rustfft::num_complex::Complex64;
use serde_json::Value;
use std::fs;
use std::path::Path;
use support::{Lab, ROOT, number, skip};

/// A lab from `init`, whose rig.toml is the simulated rig with these `[simulation]` keys. Unless
/// they give a speed, it runs as fast as it can.
fn simulated_lab(keys: &str) -> Lab {
    let lab = Lab::new();
    lab.succeeds("init .");
    let speed = if keys.contains("speed") {
        ""
    } else {
        "speed = 10000"
    };
    let rig = lab.read("rigs/simulated.toml").replace("speed = 10", speed);
    lab.write("rig.toml", rig + keys);
    lab
}

/// A rig that is enough for `render`.
fn rig_without_card(rate_hz: u32) -> String {
    format!(
        "[audio]
        device = 'none'
        sample_rate_hz = {rate_hz}
        stimulus_channel = 1
        [level]
        full_scale_db_spl = 100"
    )
}

/// A copy of a folder of the reference data, as `data` in a new lab.
fn lab_with_shared(relative: &str) -> Option<Lab> {
    let folder = Path::new(ROOT).join("../shared").join(relative);
    if !folder.exists() {
        skip(&format!("../shared/{relative}"));
        return None;
    }
    let lab = Lab::new();
    copy_folder(&folder, &lab, "data");
    Some(lab)
}

fn copy_folder(from: &Path, lab: &Lab, to: &str) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let name = format!("{to}/{}", entry.file_name().display());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), lab, &name);
        } else {
            lab.write(&name, fs::read(entry.path()).unwrap());
        }
    }
}

fn import(lab: &Lab, folder: &str, session: &str) -> String {
    lab.succeeds(&import_command(folder, session))
}

fn import_command(folder: &str, session: &str) -> String {
    format!(
        "import --protocol {folder}/protocol.toml --trials {folder}/trials.csv \
        --spikes {folder}/spikes.csv --out {session}"
    )
}

#[track_caller]
fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

/// The norm of the difference between two transfer functions, over that of the second.
fn distance(transfer: &Value, expected: &Value) -> f64 {
    assert_eq!(list(transfer).len(), list(expected).len());
    let mut error_power = 0.0;
    let mut power = 0.0;
    for (found, expected) in list(transfer).iter().zip(list(expected)) {
        for axis in ["velocity_hz", "density_cyc_per_oct"] {
            assert_eq!(number(&found[axis]), number(&expected[axis]));
        }
        error_power += (complex(found) - complex(expected)).norm_sqr();
        power += complex(expected).norm_sqr();
    }
    (error_power / power).sqrt()
}

fn complex(point: &Value) -> Complex64 {
    Complex64::new(number(&point["re"]), number(&point["im"]))
}
