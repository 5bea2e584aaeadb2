//! The real recordings of ferret cortical units.

use crate::analysis::Trial;
use crate::analysis::estimate::design::Design;
use crate::config::protocol_file;
use crate::models::experiment::design;
use crate::models::shared;
use crate::session::import::{self, Tables};
use crate::session::timeline::{Outcome, Timeline};
use std::sync::Arc;

pub const CLEAR_UNIT: &str = "ferret-torc-clear";
pub const WEAK_UNIT: &str = "ferret-torc-weak";

pub struct Recording {
    pub design: Arc<Design>,
    pub trials: Vec<Trial>,
}

impl Recording {
    /// Through `import`'s own code. `None` without the reference data.
    pub fn find(name: &str) -> Option<Self> {
        let folder = shared(&format!("recordings/{name}"))?;
        let (protocol, _) =
            protocol_file::load(&folder.join("protocol.toml")).expect("its protocol");
        let trials_path = folder.join("trials.csv");
        let spikes_path = folder.join("spikes.csv");
        let tables = Tables::read(&protocol, &trials_path, &spikes_path, &Default::default())
            .expect("its tables");
        let mut timeline = Timeline::new(&protocol, import::timing());
        let mut trials = Vec::new();
        tables.for_each_event(&protocol, |event| {
            for outcome in timeline.feed(&event) {
                if let Outcome::Used(trial) = outcome {
                    trials.push(trial);
                }
            }
        });
        assert_eq!(trials.len(), tables.trials.len(), "trials used of {name}");
        Some(Self {
            design: design(protocol),
            trials,
        })
    }

    /// A benchmark skips nothing.
    pub fn require(name: &str) -> Self {
        Self::find(name)
            .unwrap_or_else(|| panic!("this benchmark needs ../shared/recordings/{name}"))
    }
}
