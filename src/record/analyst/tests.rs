use super::judge::{Judge, between_passes};
use crate::analysis::watch::accuracy::is_judged_while_playing;
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::random::{Purpose, Random};
use crate::base::units::SessionSeconds;
use crate::config::protocol_file;
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::{Lobe, Neuron};
use crate::models::{TORCS, events, protocol, protocol_text};
use crate::record::analyst::take;
use crate::record::live::{LiveState, Mode};
use crate::session::Manifest;
use crate::session::ledger::{Ledger, UnitCount};
use crate::session::timeline::Outcome;

/// Three strong units, one that is tuned but takes far longer, and two without a field.
const GAINS_HZ: [f64; 6] = [150.0, 150.0, 150.0, 45.0, 0.0, 0.0];

/// The reason to stop within three passes, if there is one.
fn reason(rule: &str) -> Option<String> {
    let design = design(protocol(&format!("[stop]\n{rule}\n{TORCS}")));
    let random = &mut Random::new(1, Purpose::Simulation, 0);
    let lobe = Lobe::random(random);
    let units = GAINS_HZ
        .map(|gain_hz| Experiment::new(&design, &Neuron::of_lobes(vec![lobe], gain_hz, 30.0)));
    let count = |id: usize| UnitCount {
        has_sync_leak: false,
        name: id.to_string(),
        spikes: 0,
    };
    let ledger = Ledger {
        units: (0..units.len()).map(count).collect(),
        ..Ledger::default()
    };
    let manifest = Manifest::new((*design.protocol).clone(), events::timing(), None).unwrap();
    let (live, _) = LiveState::new(
        manifest,
        Analysis::new(design.clone()),
        ledger.clone(),
        Mode::Recording,
    );
    let mut judge = Judge::default();
    (1..=90).find_map(|number| {
        let stimulus = number % 30;
        let mut spikes = Vec::new();
        for (unit, experiment) in (0..).zip(&units) {
            let times_s = experiment.respond(stimulus, 1.0, random);
            spikes.extend(times_s.into_iter().map(|time_s| Spike { unit, time_s }));
        }
        let trial = Trial {
            number,
            stimulus,
            follows: None,
            cut_at_s: None,
            onset: SessionSeconds(3.0 * number as f64),
            spikes,
        };
        take(&live, Outcome::Used(trial), false);
        if is_judged_while_playing(&design.protocol) {
            judge.while_playing(&live)
        } else {
            (stimulus == 0).then(|| between_passes(&live, number / 30, &ledger))?
        }
    })
}

#[test]
fn a_share_of_the_tuned_units_is_enough_and_the_others_do_not_count() {
    for (target, when) in [
        ("accuracy = 0.96", "60 s of sound"),
        ("snr = 1.5", "pass 1"),
    ] {
        let expected = format!("3 of 4 tuned units converged after {when}");
        assert_eq!(reason(&format!("{target}\nshare = 0.75")), Some(expected));
        let of_all = reason(&format!("{target}\nshare = 0.8"));
        assert!(of_all.is_none_or(|reason| reason.starts_with("4 of 4")));
        assert_eq!(reason(target), None);
    }
}

#[test]
fn a_share_needs_a_target_and_excludes_a_unit() {
    for (rule, words) in [
        ("no_field = true\nshare = 0.5", "no target"),
        ("snr = 1\nunit = '1'\nshare = 0.5", "remove one"),
        ("snr = 1\nshare = 80", "share"),
    ] {
        let text = protocol_text(&format!("[stop]\n{rule}\n{TORCS}"));
        let error = protocol_file::parse(&text, "stop.toml".as_ref()).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
