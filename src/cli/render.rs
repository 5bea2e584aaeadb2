//! `render`.

use super::options::{self, Files};
use crate::base::error::{Locate, OnFile, Result, bail};
use crate::base::files::{self, Replaces};
use crate::base::limits;
use crate::base::text::number;
use crate::config::protocol_file;
use crate::config::rig::RigSettings;
use crate::engine::voice::Voice;
use crate::equalizer::chain::SpeakerChain;
use crate::input::{pattern, wav};
use crate::stimulus::Stimulus;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const EARLIER_RENDERING: Replaces = Replaces::Ours(wav::is_ours);

pub fn render(arguments: &Files) -> Result<()> {
    let (protocol, text) = protocol_file::load(&arguments.protocol)?;
    let rig = RigSettings::load(&arguments.rig)?;
    let path_of = |it: &Stimulus| arguments.out.join(files::safe_name(&it.name) + ".wav");
    let paths: Vec<PathBuf> = protocol.stimuli.iter().map(path_of).collect();
    for written in protocol_file::sound_patterns(&text) {
        check_apart_from_sources(&arguments.protocol, &written, &paths)
            .in_file(&arguments.protocol)?;
    }
    paths
        .iter()
        .try_for_each(|path| EARLIER_RENDERING.check(path))?;
    let playlist = options::playlist(Arc::new(protocol), &arguments.protocol, &rig)?;
    let speakers = &playlist.speakers;
    for (index, path) in paths.iter().enumerate() {
        let voices = playlist
            .voices(index, 0)
            .0
            .into_iter()
            .take(speakers.chains.len());
        let channels: Vec<Vec<f32>> = voices
            .map(|voice| voice.map_or(Vec::new(), Voice::render))
            .collect();
        let bytes = wav::to_wav(speakers.rate_hz(), &channels).writing(path)?;
        files::write(path, bytes, EARLIER_RENDERING)?;
    }
    let start_ms = |chain: &SpeakerChain| number((speakers.delay_s() - chain.ear_delay_s) * 1e3);
    say!(
        "wrote {} files to {}; each sound starts {} ms into its file",
        paths.len(),
        arguments.out.display(),
        Vec::from_iter(speakers.chains.iter().map(start_ms)).join(" and ")
    );
    Ok(())
}

/// A source may itself have been rendered earlier, so its content does not protect it.
fn check_apart_from_sources(protocol: &Path, written: &str, paths: &[PathBuf]) -> Result<()> {
    let sources = pattern::matching_files(protocol, written, limits::STIMULI)?;
    let sources: HashSet<PathBuf> = sources.iter().flat_map(|it| it.canonicalize()).collect();
    for path in paths {
        let outcome = if path.canonicalize().is_ok_and(|it| sources.contains(&it)) {
            "overwrite one of its source sounds"
        } else if pattern::would_match(protocol, written, path) {
            "become one of its sounds"
        } else {
            continue;
        };
        bail!("rendering {} would {outcome}, by files = \"{written}\"", path.display();
            "give another --out folder");
    }
    Ok(())
}
