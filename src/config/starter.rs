//! The files that `init` writes, built in from `config/` and `calibration/`.

use crate::base::error::{Result, bail};
use crate::base::files;
use std::path::Path;

pub const PROTOCOL: &str = include_str!("../../config/torcs.toml");
pub const SIMULATED_RIG: &str = include_str!("../../config/rigs/simulated.toml");
pub const SIMULATED_PROFILE: &str = include_str!("../../calibration/simulated.toml");

pub struct StarterFile {
    /// In the new folder.
    path: &'static str,
    content: &'static [u8],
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

/// The three that a user edits first.
const FIRST_FILES: &[StarterFile] = &[
    StarterFile {
        path: "rig.toml",
        content: include_bytes!("../../config/rigs/serial.toml"),
    },
    StarterFile {
        path: "protocol.toml",
        content: PROTOCOL.as_bytes(),
    },
    StarterFile {
        path: "profile.toml",
        content: include_bytes!("../../calibration/earphone.toml"),
    },
];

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
        "klein-2000-midbrain.toml",
        "klein-2000-phase-averaged.toml",
        "klein-2000-torc-1.toml",
        "klein-2000-torc-2.toml",
        "massoudi-2015.toml",
        "ripple-grid.toml",
        "sounds/example-call.wav",
        "tones.toml",
        "torcs-until-done.toml",
        "torcs.toml",
        "versnel-2009.toml",
        "vocalizations.toml",
    ),
    shipped!("config/rigs/" => "rigs/":
        "electrode.toml",
        "line-in.toml",
        "open-ephys.toml",
        "serial.toml",
        "simulated.toml",
    ),
    shipped!("calibration/" => "profiles/": "earphone.toml", "free-field.toml", "simulated.toml"),
];

fn all_files() -> impl Iterator<Item = &'static StarterFile> {
    FIRST_FILES.iter().chain(EXAMPLES.into_iter().flatten())
}

/// Writes nothing if it would replace a file that the user has changed.
pub fn write(folder: &Path) -> Result<()> {
    for file in all_files() {
        let path = folder.join(file.path);
        if path.exists() && !std::fs::read(&path).is_ok_and(|found| found == file.content) {
            bail!("{} exists, and init never overwrites a file", path.display();
                "give a new folder");
        }
    }
    for file in all_files() {
        files::write(&folder.join(file.path), file.content)?;
    }
    say!(
        "Wrote rig.toml, protocol.toml and profile.toml to {}, and more of each in rigs/, \
        protocols/ and profiles/.",
        folder.display()
    );
    say!(
        "Next: put the ids from `ripplerig devices` in rig.toml, then run \
        `ripplerig check --rig rig.toml --live` there."
    );
    Ok(())
}
