//! The control thread: it steps the rig all day, and lends it to the search and to each recording.

use super::Console;
use super::action::Refusal;
use super::board::{Board, Queued};
use super::characterize::{self, Step};
use super::clerk::{Clerk, Ended};
use super::commands::RIG_IS_GONE;
use super::current::Current;
use super::day::{Begun, Entry};
use super::idle::Bench;
use super::levels::Levels;
use super::place::Place;
use crate::base::error::{Error, Result};
use crate::base::math::distinct;
use crate::record::interrupt;
use crate::record::live::{Command, lock};
use crate::rig::OpenRig;
use std::sync::Arc;
use std::time::{Duration, Instant};

const REOPEN_EVERY: Duration = Duration::from_secs(2);
const NAP: Duration = Duration::from_millis(50);
/// For the search's fade to be played, before the stream is closed.
const LAST_FADE_S: f64 = 0.5;

pub struct Control {
    console: Arc<Console>,
    /// The search fades out when no one has been in touch for this long.
    unattended: Duration,
    clerk: Clerk,
    /// `None` while the devices are gone.
    bench: Option<Bench>,
}

impl Control {
    /// Opens the rig. Only a failure now ends the console.
    pub fn start(console: &Arc<Console>, unattended: Duration) -> Result<Self> {
        interrupt::catch();
        // It reads the disk, during which an open rig's events would pile up.
        let clerk = Clerk::start(console);
        let watcher = console.clone();
        std::thread::spawn(move || watcher.watch_levels());
        Ok(Self {
            console: console.clone(),
            unattended,
            clerk,
            bench: Some(Bench::open(console)?),
        })
    }

    pub fn audio_priority(&self) -> Option<&'static str> {
        self.bench.as_ref()?.rig.sound.priority()
    }

    /// Until `quit` or Ctrl-C.
    pub fn run(mut self) {
        while !self.is_quitting() {
            self.bench = match self.bench.take() {
                Some(mut bench) => match self.step(&mut bench) {
                    Ok(()) => Some(bench),
                    Err(error) => {
                        self.give_up_rig(&error);
                        None
                    }
                },
                None => self.reopen(),
            };
            if let Some(error) = self.console.log.take_failure() {
                self.console.warn(error.to_string());
            }
        }
        self.close();
    }

    fn is_quitting(&self) -> bool {
        let mut board = self.console.board();
        board.is_quitting |= interrupt::has_come();
        board.is_quitting
    }

    fn step(&mut self, bench: &mut Bench) -> Result<()> {
        let console = self.console.clone();
        bench.step(&console)?;
        // Taken first, since each sender has read the levels before it ordered.
        let orders = std::mem::take(&mut console.board().orders);
        let may_begin = match bench.follow_levels(&console) {
            Ok(may_begin) => may_begin,
            Err(error) => {
                // They are refused as the rig is given up.
                console.board().orders.extend(orders);
                return Err(error);
            }
        };
        for order in orders {
            // The sender may have given up.
            let _ = order.answer.send(bench.obey(order.change, &console));
        }
        if bench.search.is_playing() && lock(&console.last_touch).elapsed() > self.unattended {
            bench.end_search(&console);
            console.warn(format!(
                "the search has faded out: no page or script was in touch for {} s",
                self.unattended.as_secs_f64()
            ));
        }
        if !console.board().queue.is_empty() {
            bench.end_search(&console);
        }
        if may_begin
            && !bench.search.is_sounding()
            && let Some(entry) = self.next_in_queue(&bench.levels)
        {
            self.record(entry, &mut bench.rig);
        }
        Ok(())
    }

    fn next_in_queue(&self, levels: &Levels) -> Option<Queued> {
        let is_due = |board: &Board| !board.is_recording && !board.queue.is_empty();
        if !is_due(&self.console.board()) || !self.console.are_levels_unchanged() {
            return None;
        }
        let mut board = self.console.board();
        // An order that was left waiting would start the search long after it was sent.
        if board.is_recording || board.is_quitting || !board.orders.is_empty() {
            return None;
        }
        // One that is for other levels is being prepared again.
        let entry = board
            .queue
            .pop_front_if(|entry| entry.prepared.is_for(&levels.speakers))?;
        board.playing_as = Some(entry.prepared.clone());
        board.is_recording = true;
        board.is_stop_asked = false;
        board.beginning = Some(entry.name.clone());
        // The recording tells of its own.
        board.rig.trouble = None;
        Some(entry)
    }

    fn record(&mut self, entry: Queued, rig: &mut OpenRig) {
        let console = &self.console;
        let folder = console.folder.join(&entry.name);
        let begun = self.describe(&entry);
        let planned = entry.prepared.plan(folder.clone(), false);
        let mut recording = match planned.and_then(|planned| planned.begin(rig)) {
            Ok(recording) => recording,
            Err(error) => return self.refuse(&entry.name, &error),
        };
        for note in begun.place.as_notes() {
            recording.note(note);
        }
        let live = recording.live.clone();
        console
            .terminal
            .give(format!("recording {}", folder.display()));
        let mut board = console.board();
        console.enter(&mut board, Entry::Recording(begun));
        let earlier = board.current.replace(Current::new(live.clone(), &folder));
        board.beginning = None;
        if board.is_stop_asked {
            live.command(Command::Stop);
        }
        drop(board);
        drop(earlier);
        let recorded = recording.play(rig);
        console.board().playing_as = None;
        self.clerk.take(Ended {
            name: entry.name,
            live,
            recorded,
            second_step: entry.second_step,
        });
    }

    fn describe(&self, entry: &Queued) -> Begun {
        let stimuli = entry.prepared.playlist.protocol.stimuli.iter();
        let levels_db_spl = distinct(stimuli.map(|stimulus| stimulus.level_db_spl.0));
        Begun {
            name: entry.name.clone(),
            protocol: entry.protocol.clone(),
            started: format!("{:.0}", jiff::Timestamp::now()),
            place: Place {
                depth_um: self.console.board().day.place.depth_um,
                ..entry.place.clone()
            },
            level_db_spl: (levels_db_spl.len() == 1).then(|| levels_db_spl[0]),
        }
    }

    fn refuse(&self, name: &str, error: &Error) {
        self.console
            .warn(format!("{name} could not begin: {error}"));
        let mut board = self.console.board();
        characterize::end(&mut board, name, Step::Failed, &error.to_string());
        board.beginning = None;
        board.is_recording = false;
    }

    fn give_up_rig(&self, error: &Error) {
        let mut board = self.console.board();
        board.rig.open = false;
        board.rig.sync = "not synchronized";
        board.rig.trouble = Some(error.to_string());
        if let Some(search) = &mut board.search {
            search.playing = false;
        }
        for order in board.orders.drain(..) {
            let _ = order.answer.send(Err(Refusal::not_now(RIG_IS_GONE)));
        }
        drop(board);
        self.console.warn(format!(
            "{}; nothing plays and the queue waits until the rig is open again",
            error.cause
        ));
    }

    fn reopen(&self) -> Option<Bench> {
        let began = Instant::now();
        while began.elapsed() < REOPEN_EVERY {
            if self.is_quitting() {
                return None;
            }
            std::thread::sleep(NAP);
        }
        match Bench::open(&self.console) {
            Ok(bench) => {
                self.console.tell("the rig has been reopened".to_owned());
                Some(bench)
            }
            Err(error) => {
                self.console.board().rig.trouble = Some(error.to_string());
                None
            }
        }
    }

    fn close(mut self) {
        let console = &self.console;
        // Their senders learn that the console is quitting.
        console.board().orders.clear();
        if let Some(mut bench) = self.bench.take() {
            let faded = bench.rig.now + LAST_FADE_S;
            let was_sounding = bench.search.is_sounding();
            bench.end_search(console);
            while bench.step(console).is_ok() && was_sounding && bench.rig.now < faded {}
        }
        self.clerk.finish();
        let dropped = std::mem::take(&mut console.board().queue);
        for entry in dropped {
            console.tell(format!("{} was queued, and is not recorded", entry.name));
        }
        console.log.write(Entry::Closed);
        console.log.wait();
        if let Some(error) = console.log.take_failure() {
            console.warn(error.to_string());
        }
        console.terminal.wait();
    }
}
