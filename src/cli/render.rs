//! `render`.

use super::options::{self, Files};
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::base::text::number;
use crate::config::protocol_file;
use crate::config::rig::RigSettings;
use crate::input::wav::Clip;
use std::sync::Arc;

pub fn render(arguments: &Files) -> Result<()> {
    let (protocol, _) = protocol_file::load(&arguments.protocol)?;
    let rig = RigSettings::load(&arguments.rig)?;
    let playlist = options::playlist(Arc::new(protocol), &arguments.protocol, &rig)?;
    for (index, stimulus) in playlist.protocol.stimuli.iter().enumerate() {
        let path = arguments
            .out
            .join(files::safe_name(&stimulus.name) + ".wav");
        let clip = Clip {
            rate_hz: playlist.chain.rate_hz,
            samples: playlist.voice(index).render(),
        };
        files::write(&path, clip.to_wav().writing(&path)?)?;
    }
    say!(
        "wrote {} files to {}; each sound starts {} ms into its file",
        playlist.protocol.stimuli.len(),
        arguments.out.display(),
        number(playlist.chain.equalizer_delay_s * 1e3)
    );
    Ok(())
}
