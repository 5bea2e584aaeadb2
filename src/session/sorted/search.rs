//! Finds the session's pulses among a recording's lines, and puts them on the sorted stream's
//! clock.

use crate::base::error::{Error, Result, bail};
use crate::clock::alignment::bridge::{Bridge, Failure, Side};
use crate::clock::alignment::{self, Sent, Sighting, Starts};
use crate::input::sorting::{EdgeFile, Line, Recording, StatedEdges};
use std::collections::BTreeSet;
use std::ops::Range;

/// No other record of the pulses is sought, if the sorted stream's own has this share of them.
const NEARLY_ALL: f64 = 0.995;

/// On the sorted stream's clock.
pub struct Pulses {
    pub edges_s: Vec<f64>,
    /// Where a stream lost samples without numbering them.
    pub slips_s: Vec<Range<f64>>,
    /// How they were found, in words.
    pub account: String,
}

pub struct Search<'a> {
    pub sent: &'a Sent,
    pub recording: &'a Recording,
    pub line: Option<i64>,
}

/// A line that carries the session's pulses.
struct Carrier {
    stream: usize,
    line: String,
    /// Its place among the stream's lines.
    index: usize,
    starts: Starts,
}

/// What was seen of the lines that do not.
#[derive(Default)]
struct Others {
    edges: usize,
    inverted: Option<String>,
}

impl Search<'_> {
    pub fn pulses(&self) -> Result<Pulses> {
        let streams = self.recording.streams.iter();
        let unread = streams
            .filter(|it| it.edge_files.is_empty())
            .find_map(|it| it.compressed.as_ref());
        self.find().map_err(|error| match unread {
            Some(path) => Error::new(
                "it is compressed, so its sync signal cannot be read",
                "decompress it to a .bin beside its .meta, with mtscomp's `mtsdecomp`, or keep \
                 CatGT's list of its edges there",
            )
            .in_file(path),
            None => error,
        })
    }

    fn find(&self) -> Result<Pulses> {
        let sorted = self.recording.sorted;
        let mut others = Others::default();
        let Some(stated) = &self.recording.stated else {
            return self.in_any_stream();
        };
        let lines = self.stated_line(stated)?;
        let Some(carrier) = self.best_of(stated.stream, &lines, self.line, &mut others) else {
            return Err(others.into_error());
        };
        if carrier.stream == sorted {
            return Ok(self.direct(carrier));
        }
        self.check_same_recording(&carrier)?;
        let sorted_lines = self.lines_of(sorted)?;
        let lines = self.lines_of(stated.stream)?;
        match self.best_of(sorted, &sorted_lines, None, &mut Others::default()) {
            Some(own) => Ok(self.more_exact(own, &sorted_lines, &carrier, &lines)),
            None => self.carry_over(&carrier, &lines, &sorted_lines),
        }
    }

    /// The sorted stream may hold only copies of the pulses. Open Ephys's Event Translator moves
    /// those that come late to the start of a block, while the card that took them has them exact.
    fn more_exact(
        &self,
        own: Carrier,
        sorted_lines: &[Line],
        other: &Carrier,
        lines: &[Line],
    ) -> Pulses {
        let mut without_copies = sorted_lines.to_vec();
        without_copies.remove(own.index);
        let carried = self.carry_over(other, lines, &without_copies);
        match carried.or_else(|_| self.carry_over(other, lines, sorted_lines)) {
            Ok(carried) if self.on_time(&carried.edges_s) > self.on_time(&own.starts.edges_s) => {
                carried
            }
            _ => self.direct(own),
        }
    }

    /// How many of the session's pulses have an edge at their very time.
    fn on_time(&self, edges_s: &[f64]) -> usize {
        let of_run =
            |sent: &Vec<_>| alignment::find_pulses(sent, edges_s, self.sent.tolerance_s).len();
        self.sent.runs.iter().map(of_run).sum()
    }

    fn in_any_stream(&self) -> Result<Pulses> {
        let Recording {
            streams, sorted, ..
        } = self.recording;
        let mut others = Others::default();
        let sorted_lines = self.lines_of(*sorted)?;
        let own = self.best_of(*sorted, &sorted_lines, self.line, &mut others);
        let mut rest: Vec<usize> = (0..streams.len()).collect();
        if let Some(own) = &own {
            let sent: usize = self.sent.runs.iter().map(Vec::len).sum();
            let is_whole = self.on_time(&own.starts.edges_s) as f64 >= NEARLY_ALL * sent as f64;
            rest.retain(|&it| !is_whole && streams[it].is_auxiliary);
        }
        rest.retain(|&it| it != *sorted && self.was_recorded_with_sorted(it));
        // Other probes' files are the largest, and the least likely.
        rest.sort_by_key(|&it| !streams[it].is_auxiliary);
        for stream in rest {
            let lines = self.lines_of(stream)?;
            let number = self.line.filter(|_| own.is_none());
            if let Some(carrier) = self.best_of(stream, &lines, number, &mut others) {
                return match own {
                    Some(own) => Ok(self.more_exact(own, &sorted_lines, &carrier, &lines)),
                    None => self.carry_over(&carrier, &lines, &sorted_lines),
                };
            }
        }
        own.map(|own| self.direct(own))
            .ok_or_else(|| others.into_error())
    }

    fn was_recorded_with_sorted(&self, stream: usize) -> bool {
        let streams = &self.recording.streams;
        let own = &streams[stream].identity.recording;
        let sorted = &streams[self.recording.sorted].identity.recording;
        own.is_empty() || sorted.is_empty() || own == sorted
    }

    fn lines_of(&self, stream: usize) -> Result<Vec<Line>> {
        let rate_hz = self.recording.rate_of(stream);
        let mut lines = self.recording.streams[stream].lines(rate_hz)?;
        // Zeros pull every line low, so the ends of such a hole look like edges.
        let holes = self
            .recording
            .zero_filled
            .iter()
            .filter(|_| stream == self.recording.sorted);
        for hole in holes {
            let around_s = hole.start.0 - 0.5 / rate_hz..hole.end.0 + 0.5 / rate_hz;
            for line in &mut lines {
                line.rising_s.retain(|edge_s| !around_s.contains(edge_s));
                line.falling_s.retain(|edge_s| !around_s.contains(edge_s));
            }
        }
        Ok(lines)
    }

    fn stated_line(&self, stated: &StatedEdges) -> Result<Vec<Line>> {
        let lines = stated.file.lines(self.recording.rate_of(stated.stream))?;
        let numbers: BTreeSet<i64> = lines.iter().filter_map(|line| line.number).collect();
        let is_clear = self
            .line
            .map_or(numbers.len() == 1, |it| numbers.contains(&it));
        if matches!(stated.file, EdgeFile::Ttl(_)) && !is_clear {
            bail!("{} has rising edges on the lines {numbers:?}", stated.file.path().display();
                "name the one with the sync pulses: --sync-line N; or give --recording, which \
                finds it");
        }
        Ok(lines)
    }

    fn best_of(
        &self,
        stream: usize,
        lines: &[Line],
        number: Option<i64>,
        others: &mut Others,
    ) -> Option<Carrier> {
        let mut best: Option<Carrier> = None;
        for (index, line) in lines.iter().enumerate() {
            if number.is_some() && line.number != number {
                continue;
            }
            others.edges += line.rising_s.len();
            match self.sent.look_at(line) {
                Sighting::Nothing => {}
                Sighting::OnlyEnds => others.inverted = Some(line.name.clone()),
                Sighting::Starts(starts) => {
                    if best
                        .as_ref()
                        .is_none_or(|it| starts.matched > it.starts.matched)
                    {
                        best = Some(Carrier {
                            stream,
                            line: line.name.clone(),
                            index,
                            starts,
                        });
                    }
                }
            }
        }
        best
    }

    fn direct(&self, carrier: Carrier) -> Pulses {
        Pulses {
            account: self.describe(&carrier),
            edges_s: carrier.starts.edges_s,
            slips_s: Vec::new(),
        }
    }

    fn describe(&self, carrier: &Carrier) -> String {
        let stream = self.recording.streams[carrier.stream].name();
        let mut account = format!("the sync pulses are in {} of {stream}", carrier.line);
        if carrier.starts.is_inverted {
            account += ", inverted, so its falling edges are used";
        }
        account
    }

    fn check_same_recording(&self, carrier: &Carrier) -> Result<()> {
        let streams = &self.recording.streams;
        if !self.was_recorded_with_sorted(carrier.stream) {
            bail!("the pulses are in {}, and {} was sorted",
                streams[carrier.stream].name(), streams[self.recording.sorted].name();
                "give the edges and the sorting of one recording");
        }
        Ok(())
    }

    fn carry_over(
        &self,
        carrier: &Carrier,
        lines: &[Line],
        sorted_lines: &[Line],
    ) -> Result<Pulses> {
        let Recording {
            streams, sorted, ..
        } = self.recording;
        let near = streams[carrier.stream].name();
        let far = streams[*sorted].name();
        let from = Side {
            lines,
            clues: streams[carrier.stream].clues,
        };
        let to = Side {
            lines: sorted_lines,
            clues: streams[*sorted].clues,
        };
        let bridge = match Bridge::between(&from, &to) {
            Ok(bridge) => bridge,
            Err(Failure::NoSharedSignal) => {
                bail!("the pulses are on the clock of {near} and the spikes on that of {far}, and \
                    no line that both streams record bridges the two clocks";
                    "record one sync signal on both streams, and keep both streams' events; if \
                    {near} is what was sorted, name it with --continuous")
            }
            Err(Failure::Ambiguous(line)) => {
                bail!("{near} and {far} have clocks of their own and share the wave in {line}, but \
                    their starts do not show which of its periods belong together";
                    "keep both streams' sample numbers or .meta files as they were recorded, and \
                    use a wave of 1 Hz or less with one polarity; or give --sync-csv the edges on \
                    the sorted stream's clock")
            }
        };
        let edges_s = carrier.starts.edges_s.iter();
        Ok(Pulses {
            edges_s: edges_s.filter_map(|&it| bridge.carry(it)).collect(),
            slips_s: bridge.slips(),
            account: format!(
                "{}; {} bridges its clock to that of {far}, {:.0} ppm apart",
                self.describe(carrier),
                bridge.line,
                bridge.drift_ppm().abs()
            ),
        })
    }
}

impl Others {
    fn into_error(self) -> Error {
        let Some(line) = self.inverted else {
            return not_found(self.edges);
        };
        Error::new(
            format!(
                "the sync signal is inverted: the edges in {line} are the pulses' ends, not their \
                starts, so every latency would be short by a pulse's width"
            ),
            "list the other edges (with CatGT, -xid or -xia), or give the recorder's own files \
            with --recording",
        )
    }
}

pub fn not_found(edges: usize) -> Error {
    Error::new(
        format!("none of the session's sync pulses is among the {edges} edges given"),
        "check that this is the session's recording, the right --sync-line, and times in seconds; \
        a session recorded without sync_channel cannot be aligned",
    )
}
