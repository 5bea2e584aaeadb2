//! `/units`, with every spike, and `/processing/ecephys/strfs`.

use crate::analysis::measures::Group;
use crate::analysis::unit::Strf;
use crate::export::Contents;
use crate::export::hdmf::{Table, Written, typed_group};
use crate::session::Manifest;
use crate::session::findings::{Findings, UnitReport};
use rust_hdf5::H5Group;

const MEASURES: [&str; 5] = ["best_frequency_hz", "latency_ms", "snr", "delta", "epsilon"];
const STRF_UNIT: &str = "spikes/s per unit of modulation, second and octave, as [frequency, lag].";

/// What the file keeps of a unit's results.
struct Summary {
    name: String,
    /// In the order of [`MEASURES`].
    measures: [f64; MEASURES.len()],
    plain: Option<Strf>,
    regularized: Option<Strf>,
}

impl Summary {
    fn of(unit: UnitReport) -> Self {
        Self {
            name: unit.name,
            measures: MEASURES.map(|key| unit.result.value(Group::Field, key)),
            plain: unit.result.strf,
            regularized: unit.refinement.regularized.map(|(_, strf)| strf),
        }
    }
}

pub fn write(root: &H5Group, manifest: &Manifest, contents: &Contents) -> Written {
    let processing = root.create_group("processing")?;
    let order = contents.ledger.unit_order();
    if order.is_empty() {
        return Ok(());
    }
    let findings = Findings {
        manifest,
        ledger: &contents.ledger,
        analysis: &contents.analysis,
    };
    let units = findings.map_units(&order, Summary::of);
    write_units(root, &units, &spike_times(contents, &order))?;
    write_strfs(&processing, &units)
}

/// A list for each unit in `order`.
fn spike_times(contents: &Contents, order: &[usize]) -> Vec<Vec<f64>> {
    let mut by_id = vec![Vec::new(); order.len()];
    for spike in &contents.spikes {
        by_id[spike.unit as usize].push(spike.time.0);
    }
    order
        .iter()
        .map(|&id| std::mem::take(&mut by_id[id]))
        .collect()
}

/// Begins a table that has a row for each unit, with its name.
fn table_of_units(group: H5Group, description: &str, units: &[Summary]) -> Written<Table> {
    let ids = (0..units.len() as i64).collect();
    let mut table = Table::new(group, description, ids)?;
    let names = units.iter().map(|unit| unit.name.as_str());
    table.texts("unit_name", "The unit's name in ripplerig.", names)?;
    Ok(table)
}

fn write_units(root: &H5Group, units: &[Summary], spike_times: &[Vec<f64>]) -> Written {
    let group = typed_group(root, "units", "core", "Units")?;
    let mut table = table_of_units(group, "Every unit, with all of its spikes.", units)?;
    table.ragged(
        "spike_times",
        "In seconds, on the sound card's clock.",
        spike_times,
    )?;
    for (index, key) in MEASURES.into_iter().enumerate() {
        table.column(
            key,
            "Of the plain STRF; NaN if the data cannot give it.",
            units.iter().map(|unit| unit.measures[index]),
        )?;
    }
    table.finish()
}

fn write_strfs(processing: &H5Group, units: &[Summary]) -> Written {
    let Some(first) = units.iter().find_map(|unit| unit.plain.as_ref()) else {
        return Ok(());
    };
    let (frequencies, lags) = first.values.dim();
    let stack = StrfStack::of(units, frequencies * lags);
    let module = typed_group(processing, "ecephys", "core", "ProcessingModule")?;
    module.set_attr_string("description", "Spectro-temporal receptive fields.")?;
    let group = typed_group(&module, "strfs", "hdmf-common", "DynamicTable")?;
    let mut table = table_of_units(group, "One row for each row of /units.", units)?;
    table.array(
        "frequency_hz",
        "The STRF's rows.",
        &[stack.count, frequencies],
        &stack.frequencies_hz,
    )?;
    table.array(
        "lag_s",
        "The STRF's columns.",
        &[stack.count, lags],
        &stack.lags_s,
    )?;
    let shape = [stack.count, frequencies, lags];
    let description = format!("The plain estimate, in {STRF_UNIT}");
    table.array("strf", &description, &shape, &stack.plain)?;
    let description = format!("The regularized estimate, in {STRF_UNIT}");
    table.array("strf_regularized", &description, &shape, &stack.regularized)?;
    table.finish()
}

/// The units' STRFs and their axes, one unit after another.
#[derive(Default)]
struct StrfStack {
    count: usize,
    frequencies_hz: Vec<f64>,
    lags_s: Vec<f64>,
    plain: Vec<f64>,
    /// Zeros for a unit that has none.
    regularized: Vec<f64>,
}

impl StrfStack {
    fn of(units: &[Summary], values_per_strf: usize) -> Self {
        let mut stack = Self::default();
        for unit in units {
            let Some(plain) = &unit.plain else {
                continue;
            };
            stack.count += 1;
            stack.frequencies_hz.extend(&plain.frequencies_hz);
            stack.lags_s.extend(&plain.lags_s);
            stack.plain.extend(&plain.values);
            match &unit.regularized {
                Some(strf) => stack.regularized.extend(&strf.values),
                None => stack.regularized.extend(vec![0.0; values_per_strf]),
            }
        }
        stack
    }
}
