//! Follows every unit of a run, a few at each trial: which is best tuned, and which raise alarms.

use crate::analysis::Field;
use crate::analysis::tuning::{leading, strength};
use crate::analysis::watch::alarms::{self, Alarm};
use crate::record::live::LiveState;
use crate::session::findings::{UnitAlarms, provenance};
use crate::session::ledger::Ledger;
use std::time::{Duration, Instant};

/// The headline goes to another unit only when that is better by this factor.
const LEAD_TO_TAKE_OVER: f64 = 1.1;

#[derive(Clone, Default)]
struct Standing {
    strength: f64,
    alarms: Vec<Alarm>,
}

impl Standing {
    /// An artefact comes after every neuron.
    fn rank(&self) -> f64 {
        if self.alarms.iter().any(Alarm::is_crosstalk) {
            -1.0
        } else {
            self.strength
        }
    }
}

#[derive(Default)]
pub struct Survey {
    /// For each unit, as it was last seen.
    standings: Vec<Standing>,
    next: usize,
    best: Option<usize>,
}

impl Survey {
    /// Looks at the best unit, and at the others in turn until `budget` is spent.
    pub fn advance(&mut self, live: &LiveState, ledger: &Ledger, budget: Duration) {
        let began = Instant::now();
        let units = ledger.units.len();
        self.standings.resize(units, Standing::default());
        if let Some(id) = self.best {
            self.look_at(id, live, ledger);
        }
        for _ in 0..units {
            let id = self.next % units;
            self.next = id + 1;
            if Some(id) != self.best {
                self.look_at(id, live, ledger);
                if began.elapsed() > budget {
                    break;
                }
            }
        }
        self.choose_best(ledger);
    }

    fn look_at(&mut self, id: usize, live: &LiveState, ledger: &Ledger) {
        let provenance = provenance(&live.manifest, ledger, id);
        let analysis = live.analysis();
        let fields = analysis.fields(id);
        let signs = analysis.signs(id);
        drop(analysis);
        let Field { design, averages } = leading(fields);
        self.standings[id] = Standing {
            strength: strength(&design, &averages),
            alarms: alarms::of_unit(&design, &averages, &signs, provenance),
        };
    }

    /// Among equals, the one with most spikes.
    fn choose_best(&mut self, ledger: &Ledger) {
        let rank = |id: usize| self.standings[id].rank();
        let spikes = |id: usize| ledger.units[id].spikes;
        let leader = (0..self.standings.len())
            .rev()
            .max_by(|&a, &b| rank(a).total_cmp(&rank(b)).then(spikes(a).cmp(&spikes(b))));
        if let (Some(leader), Some(holder)) = (leader, self.best)
            && rank(leader) < LEAD_TO_TAKE_OVER * rank(holder)
        {
            return;
        }
        self.best = leader;
    }

    pub fn best(&self) -> Option<usize> {
        self.best
    }

    pub fn alarms_of(&self, id: usize) -> &[Alarm] {
        self.standings
            .get(id)
            .map_or(&[], |standing| &standing.alarms)
    }

    pub fn alarms(&self, ledger: &Ledger) -> Vec<UnitAlarms> {
        let of_unit = |id: usize| UnitAlarms {
            name: ledger.units[id].name.clone(),
            alarms: self.alarms_of(id).to_vec(),
        };
        ledger.unit_order().into_iter().map(of_unit).collect()
    }
}
