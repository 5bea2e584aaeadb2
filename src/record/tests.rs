use super::live::{Command, LiveState, Phase};
use super::{Planned, Request};
use crate::analysis::estimate::design::Design;
use crate::analysis::measures::Group;
use crate::analysis::unit::UnitResult;
use crate::config::rig::RigSettings;
use crate::config::starter::SIMULATED_RIG;
use crate::engine::playlist::Playlist;
use crate::equalizer::chain::SpeakerChain;
use crate::models::properties::assert_near;
use crate::rig::OpenRig;
use crate::session::event::Event;
use crate::session::{Session, findings};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub const TRIALS: usize = 18;
const PROTOCOL: &str = "repetitions = 1\nduration_s = 1.25\ngap_s = 0.2\n[torcs]
velocity_hz = { from = 8, to = 48, step = 8 }
density_cyc_per_oct = { from = -0.8, to = 0.8, step = 0.2 }";

pub fn simulated_rig() -> RigSettings {
    let text = SIMULATED_RIG.replace("speed = 10", "speed = 10000");
    RigSettings::parse(&text, Path::new("rig.toml")).unwrap()
}

/// `before_playing` gets the live state once the session exists.
pub fn record_with(
    rig: &mut OpenRig,
    folder: &Path,
    before_playing: impl FnOnce(&Arc<LiveState>),
) -> Arc<LiveState> {
    let protocol = Arc::new(crate::models::protocol(PROTOCOL));
    let playlist =
        Playlist::new(protocol.clone(), SpeakerChain::of(&rig.settings).unwrap()).unwrap();
    let request = Request {
        playlist: Arc::new(playlist),
        protocol_text: PROTOCOL.to_owned(),
        design: Design::new(protocol).unwrap(),
        folder: folder.to_owned(),
        resume: false,
    };
    let recording = Planned::new(request).unwrap().begin(rig).unwrap();
    let live = recording.live.clone();
    before_playing(&live);
    recording.play(rig).finish().unwrap();
    live
}

/// From the stored log alone.
pub fn assert_holds_the_neuron(folder: &Path) {
    let session = Session::open(folder).unwrap();
    let (ledger, analysis) = findings::analyse(&session, &(1..=usize::MAX)).unwrap();
    assert_eq!(ledger.completed(), TRIALS);
    assert!(
        ledger.exclusions.is_empty() && ledger.warnings.texts().is_empty(),
        "{ledger:?}"
    );
    let unit = UnitResult::new(analysis.unit(0));
    assert_near(unit.value(Group::Field, "latency_ms"), 28.0, 3.0);
    assert_near(
        (unit.value(Group::Field, "best_frequency_hz") / 2_400.0).log2(),
        0.0,
        0.15,
    );
}

fn first_onset_s(folder: &Path) -> f64 {
    let mut onsets_s = Vec::new();
    let keep_onset = |event: Event| {
        if let Event::Trial { onset, .. } = event {
            onsets_s.push(onset.time(48_000).0);
        }
        Ok(())
    };
    Session::open(folder)
        .unwrap()
        .for_each_event(keep_onset)
        .unwrap();
    onsets_s[0]
}

#[test]
fn an_open_rig_outlives_its_recordings_and_the_next_needs_no_new_lock() {
    let mut rig = OpenRig::open(&simulated_rig()).unwrap();
    for idle_s in [20.0, 0.0, 3.0] {
        let folder = tempfile::tempdir().unwrap();
        let begins = rig.now + idle_s;
        while rig.now < begins {
            rig.step().devices.unwrap();
        }
        record_with(&mut rig, folder.path(), |_| ());
        assert_holds_the_neuron(folder.path());
        // A new lock would take four pulses, over at least 0.9 s.
        assert_near(first_onset_s(folder.path()), begins.0, 0.1);
    }
}

#[test]
fn a_note_that_is_taken_is_stored_however_late_it_comes() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = OpenRig::open(&simulated_rig()).unwrap();
    let mut writer = None;
    let live = record_with(&mut rig, folder.path(), |live| {
        let live = live.clone();
        writer = Some(std::thread::spawn(move || {
            let mut taken = 0;
            while live.status().phase != Phase::Ended {
                taken += usize::from(live.command(Command::Note("note".into())));
                std::thread::sleep(Duration::from_micros(200));
            }
            taken
        }));
    });
    let taken = writer.unwrap().join().unwrap();
    assert!(!live.command(Command::Note("too late".into())));
    let session = Session::open(folder.path()).unwrap();
    let mut timeline = session.timeline();
    session.replay(&mut timeline, drop).unwrap();
    assert!(taken > 0);
    assert_eq!(timeline.ledger.notes.len(), taken);
}
