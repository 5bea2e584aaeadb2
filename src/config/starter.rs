//! The files that `init` writes, built in from `config/` and `calibration/`.

use crate::base::error::{Result, bail};
use crate::base::files;
use std::path::Path;

pub const PROTOCOL: &str = include_str!("../../config/torcs.toml");
pub const SIMULATED_RIG: &str = include_str!("../../config/rigs/simulated.toml");
pub const SIMULATED_PROFILE: &str = include_str!("../../calibration/simulated.toml");

/// (path in the new folder, content) for files of one folder of the repository.
macro_rules! shipped {
    ($from:literal => $to:literal: $($name:literal),* $(,)?) => {
        &[$((concat!($to, $name), include_bytes!(concat!("../../", $from, $name)) as &[u8])),*]
    };
}

pub const FILES: [&[(&str, &[u8])]; 4] = [
    &[
        ("rig.toml", include_bytes!("../../config/rigs/serial.toml")),
        ("protocol.toml", PROTOCOL.as_bytes()),
        (
            "profile.toml",
            include_bytes!("../../calibration/earphone.toml"),
        ),
    ],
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
    shipped!("config/rigs/" => "rigs/": "electrode.toml", "line-in.toml", "open-ephys.toml", "serial.toml", "simulated.toml"),
    shipped!("calibration/" => "profiles/": "earphone.toml", "free-field.toml", "simulated.toml"),
];

/// Writes nothing if it would replace a file that the user has changed.
pub fn write(folder: &Path) -> Result<()> {
    let all = || {
        FILES
            .into_iter()
            .flatten()
            .map(|(name, content)| (folder.join(name), content))
    };
    if let Some((path, _)) = all().find(|(path, content)| {
        path.exists() && std::fs::read(path).ok().as_deref() != Some(content)
    }) {
        bail!("{} exists, and init never overwrites a file", path.display(); "give a new folder");
    }
    all().try_for_each(|(path, content)| files::write(&path, content))?;
    say!(
        "Wrote rig.toml, protocol.toml and profile.toml to {}, and more of each in rigs/, protocols/ and profiles/.",
        folder.display()
    );
    say!(
        "Next: put the ids from `ripplerig devices` in rig.toml, then run `ripplerig check --rig rig.toml --live` there."
    );
    Ok(())
}
