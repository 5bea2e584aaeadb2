//! The console's commands. Each runs on its sender's thread.

use super::Console;
use super::action::{Action, Answer, Refusal, Wish, checked_text, done};
use super::board::{Board, Order, Queued};
use super::characterize::{self, Progress, SecondStep, Step};
use super::day::Entry;
use super::place::{PlaceChange, TakenNames, depth_note};
use super::prepared::Prepared;
use super::protocols::ProtocolText;
use crate::base::error::Result;
use crate::record::live::{Command, lock};
use crate::search::Change;
use crate::spikes::controls::WindowChange;
use serde_json::json;
use std::sync::MutexGuard;

const LONGEST_QUEUE: usize = 1_000;
pub const RIG_IS_GONE: &str = "the sound card or the spike source is gone, and is being reopened";
const QUITTING: &str = "the console is quitting";
const NO_RECORDING: &str = "no recording is under way";

impl Console {
    pub(super) fn obey(&self, action: Action) -> Answer {
        match action {
            Action::Search(change) => self.search(change),
            Action::Electrode(change) => self.set_window(&change),
            Action::Place(change) => self.change_place(&change),
            Action::Preview(wish) => Ok(self.prepare(&wish)?.prepared.preview()),
            Action::Queue(wish) => self.queue(&wish),
            Action::Remove { id } => self.remove(id),
            Action::Characterize(_) => self.characterize(),
            Action::Note { text } => self.note(&text),
            Action::Stop => self.stop(),
            Action::Quit => self.quit(),
            Action::Pause
            | Action::Resume
            | Action::Trigger
            | Action::Abort
            | Action::Marker { .. } => {
                let playing = self.board().playing();
                playing.ok_or(Refusal::not_now(NO_RECORDING))?.obey(action)
            }
        }
    }

    fn search(&self, change: Change) -> Answer {
        self.levels()?;
        let board = self.board();
        if board.is_quitting {
            return Err(Refusal::not_now(QUITTING));
        }
        if !board.rig.open {
            return Err(Refusal::not_now(RIG_IS_GONE));
        }
        if board.is_recording || !board.queue.is_empty() {
            return Err(Refusal::not_now(
                "a recording is under way or queued\n  fix: wait for it, or stop it",
            ));
        }
        order(board, Some(change))
    }

    fn stop(&self) -> Answer {
        let mut board = self.board();
        if board.is_recording {
            stop_recording(&mut board);
            return Ok(done());
        }
        if !board.rig.open || board.is_quitting {
            return Ok(done());
        }
        // It would begin within a step, so it is the one that is meant.
        let Some(entry) = board.queue.pop_front() else {
            return order(board, None);
        };
        let text = "stopped before it began";
        characterize::end(&mut board, &entry.name, Step::Stopped, text);
        let answer = order(board, None);
        self.tell(format!("{}: {text}", entry.name));
        answer
    }

    fn quit(&self) -> Answer {
        let mut board = self.board();
        board.is_quitting = true;
        stop_recording(&mut board);
        Ok(done())
    }

    fn note(&self, text: &str) -> Answer {
        let text = checked_text("note", text)?;
        if let Some(current) = self.board().playing() {
            // If it has just ended, the day's log has the note.
            current.live.command(Command::Note(text.clone()));
        }
        self.log.write(Entry::Note { text });
        Ok(done())
    }

    fn set_window(&self, change: &WindowChange) -> Answer {
        let board = self.board();
        if !board.rig.open {
            return Err(Refusal::not_now(RIG_IS_GONE));
        }
        board.controls.set_window(change)?;
        Ok(done())
    }

    fn change_place(&self, change: &PlaceChange) -> Answer {
        let mut board = self.board();
        let place = board.day.place.changed(change)?;
        if let Some(depth_um) = change.depth_um
            && place.depth_um != board.day.place.depth_um
        {
            if board.controls.is_simulated() {
                board.controls.set_depth(depth_um)?;
            } else if let Some(current) = board.playing() {
                current.live.command(Command::Note(depth_note(depth_um)));
            }
        }
        if place != board.day.place {
            self.enter(&mut board, Entry::Place(place));
        }
        Ok(done())
    }

    fn prepare(&self, wish: &Wish) -> Result<Ready> {
        let source = ProtocolText::find(&self.folder, &wish.protocol)?.with(&wish.overrides())?;
        let last = lock(&self.last_prepared).clone();
        let speakers = &self.levels()?.speakers;
        let prepared = match last.filter(|last| last.is_of(&source) && last.is_for(speakers)) {
            Some(prepared) => prepared,
            None => Prepared::of(&source, speakers.clone())?,
        };
        *lock(&self.last_prepared) = Some(prepared.clone());
        Ok(Ready { source, prepared })
    }

    fn queue(&self, wish: &Wish) -> Answer {
        let place = self.board().day.place.clone();
        let place = place.with_notes(wish.notes.as_deref())?;
        let mut taken = TakenNames::in_folder(&self.folder)?;
        if let Some(name) = &wish.name {
            // Most refusals need not wait for the protocol.
            taken.admit(name)?;
        }
        let ready = self.prepare(wish)?;
        let mut board = self.board();
        check_room(&board)?;
        taken.add_those_on(&board);
        let name = match &wish.name {
            Some(name) => taken.admit(name)?,
            None => taken.free_name(&place, &ready.source.title()),
        };
        let entry = Queued {
            id: board.new_id(),
            name,
            protocol: ready.source.name,
            place,
            prepared: ready.prepared,
            second_step: None,
        };
        Ok(join_queue(&mut board, entry))
    }

    fn characterize(&self) -> Answer {
        let place = self.board().day.place.clone();
        let second_step = SecondStep::new(&self.folder, place.clone())?;
        let ready = characterize::tones(&self.levels()?.speakers)?;
        let mut taken = TakenNames::in_folder(&self.folder)?;
        let mut board = self.board();
        check_room(&board)?;
        if board
            .characterize
            .as_ref()
            .is_some_and(Progress::is_under_way)
        {
            return Err(Refusal::not_now("a unit is being characterized already"));
        }
        taken.add_those_on(&board);
        let name = taken.free_name(&place, &ready.source.title());
        board.characterize = Some(Progress::new(&name, Step::Tones, "tones come first"));
        let entry = Queued {
            id: board.new_id(),
            name,
            protocol: ready.source.name,
            place,
            prepared: ready.prepared,
            second_step: Some(second_step),
        };
        Ok(join_queue(&mut board, entry))
    }

    fn remove(&self, id: u64) -> Answer {
        let mut board = self.board();
        let index = board.queue.iter().position(|entry| entry.id == id);
        let Some(entry) = index.and_then(|index| board.queue.remove(index)) else {
            return Err(Refusal::NotNow(format!(
                "no entry of the queue has the id {id}; it may have begun"
            )));
        };
        characterize::end(
            &mut board,
            &entry.name,
            Step::Stopped,
            "taken out of the queue",
        );
        Ok(done())
    }
}

/// A protocol with its changes made, and checked.
pub struct Ready {
    pub source: ProtocolText,
    pub prepared: Prepared,
}

impl TakenNames {
    pub(super) fn add_those_on(&mut self, board: &Board) {
        let listed = board.day.recordings.iter().map(|listed| &listed.begun.name);
        let queued = board.queue.iter().map(|entry| &entry.name);
        for name in listed.chain(queued).chain(&board.beginning) {
            self.add(name);
        }
    }
}

fn check_room(board: &Board) -> Answer<()> {
    if board.is_quitting {
        return Err(Refusal::not_now(QUITTING));
    }
    if board.queue.len() >= LONGEST_QUEUE {
        return Err(Refusal::not_now("the queue is full"));
    }
    Ok(())
}

fn join_queue(board: &mut Board, entry: Queued) -> serde_json::Value {
    let answer = json!({"id": entry.id, "name": entry.name});
    board.queue.push_back(entry);
    answer
}

fn stop_recording(board: &mut Board) {
    board.is_stop_asked = true;
    if let Some(current) = board.playing() {
        current.live.command(Command::Stop);
    }
}

/// Waits for the control thread's answer, which takes one of its steps.
fn order(mut board: MutexGuard<Board>, change: Option<Change>) -> Answer {
    let (answer, answered) = crossbeam_channel::bounded(1);
    board.orders.push(Order { change, answer });
    drop(board);
    answered.recv().unwrap_or(Err(Refusal::not_now(QUITTING)))
}
