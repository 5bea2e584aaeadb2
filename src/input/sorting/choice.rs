//! Which of a recording's streams was sorted.
//!
//! The evidence, strongest first: the user's word, `dat_path`, the folder that the sorting lies in,
//! the rate, the number of channels, and the kind of stream. The first that settles it is checked
//! against the rest.

use super::phy::Phy;
use super::stream::{Identity, Stream, file_name};
use crate::base::error::{Result, bail};
use std::collections::BTreeSet;

/// A calibrated rate lies well within this share of the nominal one.
const SAME_RATE: f64 = 0.005;

pub struct Evidence<'a> {
    pub phy: &'a Phy,
    /// What `dat_path` names, if the recorder would have given a file that name.
    pub named: Option<Identity>,
    /// The streams that `--continuous` fits; empty without it.
    pub stated: Vec<usize>,
    /// The stream whose edges the user gave.
    pub with_edges: Option<usize>,
}

impl Evidence<'_> {
    pub fn choose(&self, streams: &[Stream], warnings: &mut Vec<String>) -> Result<usize> {
        let mut left = self.candidates(streams)?;
        let data_file = self.phy.data_files.first().map(|path| file_name(path));
        narrow(&mut left, |it| self.has_rate(&streams[it]));
        narrow(&mut left, |it| {
            data_file.is_some() && streams[it].file_name == data_file
        });
        narrow(&mut left, |it| self.lies_in(&streams[it]));
        let is_located = left.len() == 1;
        narrow(&mut left, |it| self.has_channels(&streams[it]));
        narrow(&mut left, |it| !streams[it].is_auxiliary);

        let chosen = match (left.as_slice(), self.with_edges) {
            (&[only], _) => only,
            (_, Some(given)) if left.contains(&given) => {
                warnings.push(format!(
                    "nothing shows which of {} was sorted, so it is taken to be {}, whose edges \
                    were given; if it was another, latencies are wrong: name it with --continuous",
                    names(streams, &left),
                    streams[given].name()
                ));
                given
            }
            _ => bail!("nothing shows which of the streams {} was sorted, and each has its own \
                clock", names(streams, &left);
                "name it with --continuous: its folder under `continuous`, or its .meta file"),
        };
        self.check(streams, chosen, is_located, warnings)?;
        Ok(chosen)
    }

    fn candidates(&self, streams: &[Stream]) -> Result<Vec<usize>> {
        let all: Vec<usize> = (0..streams.len()).collect();
        let Some(named) = &self.named else {
            let is_stated = !self.stated.is_empty();
            return Ok(if is_stated { self.stated.clone() } else { all });
        };
        let mut fitting = all.clone();
        fitting.retain(|&it| streams[it].identity.could_be(named));
        if self.stated.is_empty() && fitting.is_empty() {
            bail!("dat_path in params.py says that {} was sorted, and the recording given has \
                only {}", named.name(), names(streams, &all);
                "give the recording that was sorted; if its files were renamed, name the sorted \
                stream with --continuous");
        }
        if self.stated.is_empty() {
            return Ok(fitting);
        }
        if !fitting.is_empty() && !fitting.iter().any(|it| self.stated.contains(it)) {
            bail!("--continuous names {}, but dat_path in params.py says that {} was sorted",
                names(streams, &self.stated), named.name();
                "leave --continuous out, or correct dat_path");
        }
        let mut stated = self.stated.clone();
        narrow(&mut stated, |it| fitting.contains(&it));
        Ok(stated)
    }

    fn check(
        &self,
        streams: &[Stream],
        chosen: usize,
        is_located: bool,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let stream = &streams[chosen];
        let name = stream.name();
        if !self.has_rate(stream) {
            bail!("params.py has sample_rate = {}, and {name} was recorded at {} Hz",
                self.phy.rate_hz, stream.rate_hz.unwrap_or_default();
                "name the stream that was sorted with --continuous, or correct sample_rate");
        }
        let probes = || streams.iter().filter(|other| !other.is_auxiliary);
        if stream.channels.is_some()
            && !self.has_channels(stream)
            && stream.is_auxiliary
            && let Some(probe) = probes().find(|probe| self.has_channels(probe))
        {
            bail!("the number of channels in params.py fits {}, and not {name}", probe.name();
                "name the stream that was sorted with --continuous, not the one with the pulses");
        }
        if !stream.is_auxiliary {
            return Ok(());
        }
        if !is_located && probes().any(|probe| self.has_rate(probe)) {
            bail!("the number of channels in params.py fits only {name}, which is not a probe";
                "name the stream that was sorted with --continuous");
        }
        if !self.has_channels(stream) {
            warnings.push(format!(
                "{name} is taken to be the stream that was sorted, although it is not a probe; if \
                the spikes are from another stream, latencies are wrong: name it with --continuous"
            ));
        }
        Ok(())
    }

    /// True too of a stream that states none.
    fn has_rate(&self, stream: &Stream) -> bool {
        stream
            .rate_hz
            .is_none_or(|rate_hz| (rate_hz / self.phy.rate_hz - 1.0).abs() < SAME_RATE)
    }

    fn has_channels(&self, stream: &Stream) -> bool {
        stream.channels.is_some() && stream.channels == self.phy.channels
    }

    /// An input card's folder may hold those of the probes, so it shows nothing.
    fn lies_in(&self, stream: &Stream) -> bool {
        !stream.is_auxiliary && self.phy.folder.starts_with(&stream.folder)
    }
}

/// Evidence that fits none of the streams says nothing about them.
fn narrow(streams: &mut Vec<usize>, fits: impl Fn(usize) -> bool) {
    if streams.iter().any(|&stream| fits(stream)) {
        streams.retain(|&stream| fits(stream));
    }
}

fn names(streams: &[Stream], chosen: &[usize]) -> String {
    let mut names: Vec<String> = chosen.iter().map(|&it| streams[it].name()).collect();
    if BTreeSet::from_iter(&names).len() < names.len() {
        let folder = |&it: &usize| streams[it].folder.display().to_string();
        names = chosen.iter().map(folder).collect();
    }
    names.join(", ")
}
