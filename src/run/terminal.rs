//! Progress on standard error, from a thread of its own: a blocked terminal holds up nothing else.

use super::live::{Live, Phase, Status, minutes};
use crate::report::number;
use crossbeam_channel::{Receiver, Sender};
use indicatif::{ProgressBar, ProgressStyle};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Without a terminal, progress is a line this often at most.
const LINE_EVERY: Duration = Duration::from_secs(2);

pub struct Display {
    stop: Sender<()>,
    thread: std::thread::JoinHandle<()>,
}

impl Display {
    pub fn start(live: Arc<Live>) -> Self {
        let (stop, stopped) = crossbeam_channel::bounded(0);
        Self { stop, thread: std::thread::spawn(move || show(&live, &stopped)) }
    }

    pub fn finish(self) {
        drop(self.stop);
        // Progress is all that a panic there could have cost.
        let _ = self.thread.join();
    }
}

fn show(live: &Live, stopped: &Receiver<()>) {
    let style =
        ProgressStyle::with_template("{wide_bar} {percent}%\n{msg}").unwrap_or(ProgressStyle::default_bar());
    let bar = ProgressBar::new(live.manifest.protocol.trials() as u64).with_style(style);
    let (mut told, mut last_line) = (HashSet::new(), (Instant::now(), None));
    loop {
        let is_last =
            stopped.recv_timeout(Duration::from_millis(200)).is_err_and(|error| error.is_disconnected());
        let status = live.status();
        let excluded = status
            .ledger
            .exclusions
            .iter()
            .map(|it| format!("trial {} ({}) excluded: {}", it.trial, it.stimulus, it.reason));
        let warnings = live.warnings(&status.ledger).into_iter().map(|text| format!("warning: {text}"));
        for news in excluded.chain(warnings).filter(|news| told.insert(news.clone())) {
            bar.suspend(|| say!("{news}"));
        }
        let (state, summary) = (Some((status.ledger.completed(), status.phase)), summary(live, &status));
        if is_last {
            bar.finish_and_clear();
            return say!("{}", summary.join(" | "));
        } else if bar.is_hidden() && state != last_line.1 && last_line.0.elapsed() > LINE_EVERY {
            last_line = (Instant::now(), state);
            say!("{}", summary.join(" | "));
        }
        bar.set_position(status.ledger.completed() as u64);
        bar.set_message(crate::printable(&summary.join("\n")));
    }
}

fn summary(live: &Live, status: &Status) -> Vec<String> {
    let ledger = &status.ledger;
    let spikes: u64 = ledger.units.iter().map(|unit| unit.spikes).sum();
    let state = match (status.phase, &ledger.end_reason) {
        (Phase::Ended, Some(reason)) => reason.clone(),
        (phase, _) => format!("{}, {} left", phase.name(), minutes(live.seconds_left(ledger))),
    };
    let (completed, total, sync) =
        (ledger.completed(), live.manifest.protocol.trials(), ledger.health.sync_state());
    let mut lines = vec![format!("trial {completed}/{total} | {state} | {spikes} spikes | sync: {sync}")];
    let headline = live.headline().clone();
    if let Some(it) = headline {
        let (frequency, latency, snr) = (number(it.best_frequency_hz), number(it.latency_ms), number(it.snr));
        lines.push(format!(
            "unit {}: best frequency {frequency} Hz, latency {latency} ms, SNR {snr}",
            it.unit
        ));
        lines.extend(live.forecast(ledger, it.snr).filter(|_| status.phase != Phase::Ended));
    }
    lines
}
