//! The files that `init` writes, built in from `config/` and `calibration/`.

mod computer;
pub mod rig_edit;

pub use computer::{Choices, Output, Route};

use crate::base::error::{Result, bail};
use crate::base::files::{self, Replaces};
use std::path::Path;

pub const RIG_FILE: &str = "rig.toml";
pub const PROTOCOL: &str = include_str!("../../config/torcs.toml");
pub const SIMULATED_RIG: &str = include_str!("../../config/rigs/simulated.toml");
pub const SIMULATED_PROFILE: &str = include_str!("../../calibration/simulated.toml");

pub struct StarterFile {
    /// In the new folder.
    pub path: &'static str,
    pub content: &'static [u8],
}

/// Files of one folder of the repository, for one folder of the new one.
macro_rules! shipped {
    ($from:literal => $to:literal: $($name:literal),* $(,)?) => {
        &[$(StarterFile {
            path: concat!($to, $name),
            content: include_bytes!(concat!("../../", $from, $name)),
        }),*]
    };
}

pub const EXAMPLES: [&[StarterFile]; 3] = [
    shipped!("config/" => "protocols/":
        "baphy.toml",
        "baphy/TORC_example_1.txt",
        "baphy/TORC_example_2.txt",
        "baphy/TORC_example_3.txt",
        "baphy/TORC_example_4.txt",
        "baphy/TORC_example_5.txt",
        "depireux-1998.toml",
        "depireux-2001-1hz-carrier.toml",
        "depireux-2001-linearity.toml",
        "depireux-2001-logarithmic.toml",
        "depireux-2001.toml",
        "dmr.toml",
        "fitted-sounds.toml",
        "klein-2000-midbrain.toml",
        "klein-2000-phase-averaged.toml",
        "klein-2000-torc-1.toml",
        "klein-2000-torc-2.toml",
        "massoudi-2015.toml",
        "quick.toml",
        "ripple-grid.toml",
        "sounds/example-call.wav",
        "tones.toml",
        "torcs-until-done.toml",
        "torcs.toml",
        "two-ears.toml",
        "versnel-2009.toml",
        "vocalizations.toml",
    ),
    shipped!("config/rigs/" => "rigs/":
        "electrode.toml",
        "line-in.toml",
        "open-ephys.toml",
        "serial.toml",
        "simulated.toml",
        "tcp.toml",
        "two-ears.toml",
    ),
    shipped!("calibration/" => "profiles/": "earphone.toml", "free-field.toml", "simulated.toml"),
];

/// The three that a user edits first.
fn first_files(route: Route) -> [StarterFile; 3] {
    let rig = match route {
        Route::Serial => include_str!("../../config/rigs/serial.toml"),
        Route::LineIn => include_str!("../../config/rigs/line-in.toml"),
        Route::Electrode => include_str!("../../config/rigs/electrode.toml"),
        Route::OpenEphys => include_str!("../../config/rigs/open-ephys.toml"),
        Route::Simulated => SIMULATED_RIG,
    };
    let profile = match route {
        Route::Simulated => SIMULATED_PROFILE,
        _ => include_str!("../../calibration/earphone.toml"),
    };
    [
        (RIG_FILE, rig),
        ("protocol.toml", PROTOCOL),
        ("profile.toml", profile),
    ]
    .map(|(path, text)| StarterFile {
        path,
        content: text.as_bytes(),
    })
}

/// Writes nothing if it would replace a file that the user has changed.
pub fn write(folder: &Path, choices: &Choices) -> Result<()> {
    let first = first_files(choices.route);
    let mut contents = Vec::new();
    for file in first.iter().chain(EXAMPLES.into_iter().flatten()) {
        let path = folder.join(file.path);
        let content = choices
            .fit(file.content)
            .map_or(file.content.to_vec(), String::into_bytes);
        if path.exists() && !std::fs::read(&path).is_ok_and(|found| found == content) {
            bail!("{} exists, and init never overwrites a file", path.display();
                "give a new folder");
        }
        contents.push((path, content));
    }
    for (path, content) in contents {
        files::write(&path, content, Replaces::Nothing)?;
    }
    say!(
        "Wrote rig.toml, protocol.toml and profile.toml to {}, and more of each in rigs/, \
        protocols/ and profiles/.",
        folder.display()
    );
    say_next_step(choices);
    Ok(())
}

fn say_next_step(choices: &Choices) {
    if choices.route == Route::Simulated {
        say!("Next, there: ripplerig run protocol.toml --rig rig.toml --out unit01");
        return;
    }
    let mut named = match &choices.output {
        Some(output) => format!("{} at {} Hz", output.name, output.rate_hz),
        None => choices.device().to_owned(),
    };
    if choices.route == Route::Serial {
        named += &format!(" and the port {}", choices.port());
    }
    say!("rig.toml names {named}; `ripplerig devices` lists the others.");
    say!("Next, there: ripplerig check --rig rig.toml --live");
}
