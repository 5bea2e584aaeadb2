//! `/units`, with every spike.

use super::strfs::{self, Strfs};
use super::{Export, observed};
use crate::analysis::measures::Group;
use crate::analysis::unit::UnitResult;
use crate::analysis::watch::alarms::Provenance;
use crate::export::Contents;
use crate::export::hdmf::{Table, Written, set_number, typed_group};
use crate::input::sorting::Cluster;
use crate::session::findings::map_units;
use rust_hdf5::H5Group;

const MEASURES: [&str; 5] = ["best_frequency_hz", "latency_ms", "snr", "delta", "epsilon"];
/// SpikeInterface counts samples at one over the resolution, so it is never stated finer than this.
const FINEST_RESOLUTION_S: f64 = 1e-6;
/// Those that a table's times may have been rounded to.
const DECIMAL_RESOLUTIONS_S: [f64; 3] = [1e-3, 1e-4, 1e-5];

/// What the file keeps of a unit's results.
struct Summary<'a> {
    name: &'a str,
    /// In the order of [`MEASURES`].
    measures: [f64; MEASURES.len()],
    strfs: Vec<Strfs>,
}

impl<'a> Summary<'a> {
    fn of(contents: &'a Contents, id: usize) -> Self {
        // The provenance bears only on alarms, which are in the notes.
        let result = UnitResult::of(contents.analysis.unit(id), Provenance::default());
        Self {
            name: &contents.ledger.units[id].name,
            measures: MEASURES.map(|key| result.value(Group::Field, key)),
            strfs: Strfs::of(&result),
        }
    }
}

pub fn write(root: &H5Group, export: &Export) -> Written {
    let contents = export.contents;
    let processing = root.create_group("processing")?;
    if contents.spikes.is_empty() {
        return Ok(());
    }
    let order = contents.ledger.unit_order();
    let units = map_units(&order, |id| Summary::of(contents, id));

    let group = typed_group(root, "units", "core", "Units")?;
    let ids = (0..units.len() as i64).collect();
    let mut table = Table::new(group, "Every unit, with all of its spikes.", ids)?;
    let names = units.iter().map(|unit| unit.name);
    table.texts("unit_name", "The unit's name in ripplerig.", names)?;
    write_spikes(&mut table, export, &order)?;
    write_clusters(&mut table, export, &units)?;
    for (index, key) in MEASURES.into_iter().enumerate() {
        table.column(
            key,
            "Of the plain STRF; NaN if the data cannot give it.",
            units.iter().map(|unit| unit.measures[index]),
        )?;
    }
    table.finish()?;

    let mut rows = Vec::new();
    for (id, unit) in (0..).zip(&units) {
        for strfs in &unit.strfs {
            let name = unit.name;
            rows.push(strfs::Row { id, name, strfs });
        }
    }
    strfs::write(&processing, &rows)
}

fn write_spikes(table: &mut Table, export: &Export, order: &[usize]) -> Written {
    let times = table.ragged(
        "spike_times",
        "In seconds, on the sound card's clock.",
        &spike_times(export.contents, order),
    )?;
    set_number(&times, "resolution", resolution_s(export))?;

    let observed = observed::intervals(export.manifest, export.contents);
    let bounds = observed.iter().flat_map(|it| [it.start.0, it.end.0]);
    table.array(
        "obs_intervals",
        "When spikes were being recorded. See also /intervals/invalid_times.",
        &[order.len() * observed.len(), 2],
        &Vec::from_iter(bounds).repeat(order.len()),
    )?;
    table.index("obs_intervals", order.iter().map(|_| observed.len()))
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

/// The step of the clock that timed the spikes, or for an imported table that of its numbers.
fn resolution_s(export: &Export) -> f64 {
    if let Some(sorting) = &export.sorting {
        return 1.0 / sorting.sample_rate_hz;
    }
    let fits = |step_s: &f64| {
        export.contents.spikes.iter().all(|spike| {
            let steps = spike.time.0 / step_s;
            (steps - steps.round()).abs() < 1e-3
        })
    };
    let is_imported = export.manifest.setup.is_none();
    let rounded_s = DECIMAL_RESOLUTIONS_S.into_iter().find(fits);
    let tick_s = (1.0 / export.manifest.timing.tick_hz).max(FINEST_RESOLUTION_S);
    rounded_s.filter(|_| is_imported).unwrap_or(tick_s)
}

fn write_clusters(table: &mut Table, export: &Export, units: &[Summary]) -> Written {
    let Some(sorting) = &export.sorting else {
        return Ok(());
    };
    let clusters = || units.iter().map(|unit| sorting.clusters.get(unit.name));
    let labels = clusters().map(|cluster| cluster.map_or("", |it| it.label.as_str()));
    table.texts("label", "The cluster's label, as phy shows it.", labels)?;
    let mut column = |name, description: &str, of: fn(&Cluster) -> Option<f64>| {
        let values = || clusters().map(|cluster| cluster.and_then(of));
        if values().all(|value| value.is_none()) {
            return Ok(());
        }
        table.column(name, description, values().map(|it| it.unwrap_or(f64::NAN)))
    };
    column(
        "channel",
        "Where its spikes are largest, counted from 0 as in phy.",
        |it| it.channel.map(|channel| channel as f64),
    )?;
    column("shank", "That channel's shank, as in phy.", |it| {
        it.shank.map(|shank| shank as f64)
    })?;
    column(
        "depth_um",
        "That channel's position along the probe, up from its tip, as in phy.",
        |it| it.depth_um,
    )
}
