//! Feeds a stored session through the live analysis and the monitor, at a chosen speed.

use super::live::{self, Command, Live, Phase};
use super::{analyst, terminal};
use crate::analysis::Analysis;
use crate::analysis::design::Design;
use crate::error::{Error, Result};
use crate::monitor::{Monitor, MonitorOptions};
use crate::session::Session;
use crate::session::event::Event;
use crate::session::ledger::Ledger;
use crossbeam_channel::Receiver;
use std::sync::Arc;
use std::time::{Duration, Instant};

const NAP: Duration = Duration::from_millis(20);
/// A longer silence in the session is shortened to this.
const LONGEST_WAIT_S: f64 = 10.0;

/// With `hold`, the page stays up after the last trial until it is stopped.
pub fn replay(session: &Session, speed: f64, hold: bool, options: &MonitorOptions) -> Result<()> {
    let mut timeline = session.timeline();
    let analysis = Analysis::new(Design::new(Arc::new(session.manifest.protocol.clone()))?);
    let (live, commands) = Live::new(session.manifest.clone(), analysis, timeline.ledger.clone(), false);
    let _monitor = options.bind()?.map(|listener| Monitor::start(listener, live.clone())).transpose()?;
    live::catch_interrupts();
    let display = terminal::Display::start(live.clone());
    let mut pace = Pace { live: &live, commands, paused: false, stopped: false, due: Instant::now() };
    let read = session.for_each_event(|event| {
        let before_s = timeline.ledger.elapsed_s;
        let outcomes = timeline.feed(&event);
        if matches!(event, Event::Clock { .. }) {
            pace.wait(
                (timeline.ledger.elapsed_s - before_s).clamp(0.0, LONGEST_WAIT_S) / speed,
                &timeline.ledger,
            );
        }
        outcomes.into_iter().for_each(|outcome| analyst::take(&live, outcome, true));
        if pace.stopped { Err(Error::new("the replay was stopped", "")) } else { Ok(()) }
    });
    if !pace.stopped {
        timeline.finish();
    }
    live.publish(Phase::Ended, &timeline.ledger);
    display.finish();
    if pace.stopped {
        return Ok(());
    }
    read?;
    if hold {
        say!("The page stays up until Ctrl-C.");
        while !pace.stopped {
            pace.listen();
        }
    }
    Ok(())
}

struct Pace<'a> {
    live: &'a Live,
    commands: Receiver<Command>,
    paused: bool,
    stopped: bool,
    due: Instant,
}

impl Pace<'_> {
    fn wait(&mut self, seconds: f64, ledger: &Ledger) {
        self.due += Duration::from_secs_f64(seconds);
        self.stopped |= live::interrupted();
        while !self.stopped && (self.paused || !self.commands.is_empty() || Instant::now() + NAP < self.due) {
            self.listen();
            if self.paused {
                self.live.publish(Phase::Paused, ledger);
            }
        }
        self.live.publish(Phase::Playing, ledger);
    }

    fn listen(&mut self) {
        let began = Instant::now();
        let command = self.commands.recv_timeout(NAP);
        if self.paused {
            self.due += began.elapsed();
        }
        match command {
            Ok(Command::Pause) => self.paused = true,
            Ok(Command::Resume) => self.paused = false,
            Ok(Command::Stop) => self.stopped = true,
            Ok(Command::Note(_)) | Err(_) => self.stopped |= live::interrupted(),
        }
    }
}
