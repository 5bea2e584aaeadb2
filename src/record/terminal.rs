//! Progress on standard error, from a thread of its own: a blocked terminal holds up nothing else.

use super::live::{LiveState, Phase, Status};
use crate::base::text::{minutes, number, printable};
use crate::session::ledger::{Exclusion, Ledger};
use crossbeam_channel::{Receiver, Sender};
use indicatif::{ProgressBar, ProgressStyle};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

const REDRAW_EVERY: Duration = Duration::from_millis(200);
/// Without a terminal, progress is a line this often at most.
const LINE_EVERY: Duration = Duration::from_secs(2);

pub struct Display {
    stop: Sender<()>,
    thread: std::thread::JoinHandle<()>,
}

impl Display {
    pub fn start(live: Arc<LiveState>) -> Self {
        let (stop, stopped) = crossbeam_channel::bounded(0);
        Self {
            stop,
            thread: std::thread::spawn(move || show(&live, &stopped)),
        }
    }

    pub fn finish(self) {
        drop(self.stop);
        // Progress is all that a panic there could have cost.
        let _ = self.thread.join();
    }
}

fn show(live: &LiveState, stopped: &Receiver<()>) {
    let mut screen = Screen::new(live);
    while stopped
        .recv_timeout(REDRAW_EVERY)
        .is_err_and(|error| error.is_timeout())
    {
        let status = live.status();
        screen.tell_news(&status.ledger);
        screen.show_progress(&status);
    }
    let status = live.status();
    screen.tell_news(&status.ledger);
    screen.bar.finish_and_clear();
    say!("{}", summary(live, &status).join(" | "));
}

struct Screen<'a> {
    live: &'a LiveState,
    bar: ProgressBar,
    told: HashSet<String>,
    /// When the last line was printed, and the trials and the phase that it gave.
    last_line_at: Instant,
    last_line_state: Option<(usize, Phase)>,
}

impl<'a> Screen<'a> {
    fn new(live: &'a LiveState) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {percent}%\n{msg}")
            .unwrap_or(ProgressStyle::default_bar());
        Self {
            live,
            bar: ProgressBar::new(live.manifest.protocol.trials() as u64).with_style(style),
            told: HashSet::new(),
            last_line_at: Instant::now(),
            last_line_state: None,
        }
    }

    fn tell_news(&mut self, ledger: &Ledger) {
        for Exclusion {
            trial,
            stimulus,
            reason,
            ..
        } in &ledger.exclusions
        {
            let news = format!("trial {trial} ({stimulus}) excluded: {reason}");
            self.tell_once(&news, &news);
        }
        for warning in self.live.warnings(ledger) {
            // Figures that change from trial to trial stand in brackets, and are no news.
            let gist = warning.split_once(" (").map_or(&*warning, |(gist, _)| gist);
            self.tell_once(gist, &format!("warning: {warning}"));
        }
    }

    fn tell_once(&mut self, gist: &str, news: &str) {
        if self.told.insert(gist.to_owned()) {
            self.bar.suspend(|| say!("{news}"));
        }
    }

    fn show_progress(&mut self, status: &Status) {
        let completed = status.ledger.completed();
        let lines = summary(self.live, status);
        let state = Some((completed, status.phase));
        if self.bar.is_hidden()
            && state != self.last_line_state
            && self.last_line_at.elapsed() > LINE_EVERY
        {
            self.last_line_at = Instant::now();
            self.last_line_state = state;
            say!("{}", lines.join(" | "));
        }
        self.bar.set_position(completed as u64);
        self.bar.set_message(printable(&lines.join("\n")));
    }
}

fn summary(live: &LiveState, status: &Status) -> Vec<String> {
    let ledger = &status.ledger;
    let spikes: u64 = ledger.units.iter().map(|unit| unit.spikes).sum();
    let state = match (status.phase, &ledger.end_reason) {
        (Phase::Ended, Some(reason)) => reason.clone(),
        (phase, _) => format!(
            "{}, {} left",
            phase.name(),
            minutes(live.seconds_left(ledger))
        ),
    };
    let completed = ledger.completed();
    let total = live.manifest.protocol.trials();
    let sync = ledger.health.sync_state();
    let mut lines = Vec::from_iter(live.describe_outlook(ledger, status.phase));
    lines.push(format!(
        "trial {completed}/{total} | {state} | {spikes} spikes | sync: {sync}"
    ));
    let headline = live.headline().clone();
    if let Some(headline) = headline {
        lines.push(format!(
            "unit {}: best frequency {} Hz, latency {} ms, SNR {}",
            headline.unit,
            number(headline.best_frequency_hz),
            number(headline.latency_ms),
            number(headline.snr)
        ));
        lines.extend(
            headline
                .unsupported
                .map(|reason| format!("unsupported: {reason}")),
        );
        if status.phase != Phase::Ended {
            lines.extend(live.forecast(ledger, headline.snr));
        }
    }
    lines
}
