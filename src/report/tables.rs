//! CSV tables, in long form with the unit in the first column.

use super::figures::period_histograms;
use crate::analysis::measures::Group;
use crate::analysis::prediction::Prediction;
use crate::analysis::unit::half_width;
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::input::table::looks_like_formula;
use crate::session::findings::{Findings, UnitReport};
use std::path::Path;

pub struct Csv {
    writer: csv::Writer<Vec<u8>>,
    rows: usize,
}

impl Csv {
    /// `header` is the column names, with commas between them.
    pub fn new(header: &str) -> Self {
        let mut table = Self {
            writer: csv::Writer::from_writer(Vec::new()),
            rows: 0,
        };
        table.row(&header.split(',').collect::<Vec<_>>(), &[]);
        table
    }

    /// Texts, kept from running as formulas in a spreadsheet; then numbers, with NaN left empty.
    pub fn row(&mut self, texts: &[&str], numbers: &[f64]) {
        let texts = texts
            .iter()
            .map(|text| format!("{}{text}", if looks_like_formula(text) { "'" } else { "" }));
        let numbers = numbers.iter().map(|number| {
            if number.is_finite() {
                number.to_string()
            } else {
                String::new()
            }
        });
        // Writing to memory fails only if the widths differ, which the tests would show.
        let written = self.writer.write_record(texts.chain(numbers));
        debug_assert!(written.is_ok());
        self.rows += 1;
    }

    pub fn save(self, path: &Path) -> Result<()> {
        files::write(path, self.writer.into_inner().writing(path)?)
    }
}

pub const PREDICTION_COLUMNS: &str = "unit,stimulus,time_s,predicted_hz,rectified_hz,measured_hz";

pub fn add_prediction(table: &mut Csv, unit: &str, it: &Prediction) {
    for (bin, &rate) in it.plain_hz.iter().enumerate() {
        let measured = it.measured_hz.get(bin).copied().unwrap_or(f64::NAN);
        table.row(
            &[unit, &it.name],
            &[(bin as f64 + 0.5) * it.bin_s, rate, rate.max(0.0), measured],
        );
    }
}

/// A table with no rows is not written.
pub fn write_all(findings: &Findings, units: &[UnitReport], folder: &Path) -> Result<()> {
    let write = |name: &str, header: &str, add: fn(&mut Csv, &UnitReport)| {
        let mut table = Csv::new(header);
        units.iter().for_each(|unit| add(&mut table, unit));
        if table.rows > 1 {
            table.save(&folder.join(name))
        } else {
            Ok(())
        }
    };
    write(
        "measures.csv",
        "unit,group,measure,value,low_95,high_95",
        measures,
    )?;
    write(
        "transfer.csv",
        "unit,velocity_hz,density_cyc_per_oct,trials,re,im,interval_half_width,q,regularized_re,regularized_im",
        transfer,
    )?;
    write(
        "strf.csv",
        "unit,frequency_hz,lag_s,value,regularized",
        strf,
    )?;
    write(
        "histograms.csv",
        "unit,stimulus,time_s,rate_hz,fit_hz",
        histograms,
    )?;
    write(
        "convergence.csv",
        "unit,trials,time_s,snr,delta,epsilon,split_half_r",
        convergence,
    )?;
    write("tones.csv", "unit,frequency_hz,level_db_spl,rate_hz", tones)?;
    write("predictions.csv", PREDICTION_COLUMNS, |table, unit| {
        unit.result
            .predictions
            .iter()
            .for_each(|(_, it)| add_prediction(table, &unit.name, it))
    })?;
    let mut excluded = Csv::new("stimulus,reason,trial,onset_s");
    findings
        .ledger
        .exclusions
        .iter()
        .for_each(|it| excluded.row(&[&it.stimulus, &it.reason], &[it.trial as f64, it.onset.0]));
    excluded.save(&folder.join("excluded.csv"))
}

fn measures(table: &mut Csv, unit: &UnitReport) {
    for measure in &unit.result.measures {
        let group = match measure.group {
            Group::Field => "strf".to_owned(),
            Group::Tones => "tones".to_owned(),
            Group::Prediction(stimulus) => {
                format!(
                    "prediction of {}",
                    unit.result.data.design.protocol.stimuli[stimulus].name
                )
            }
        };
        let [low, high] = unit.refinement.interval(measure).unwrap_or([f64::NAN; 2]);
        table.row(
            &[&unit.name, &group, measure.key],
            &[measure.value, low, high],
        );
    }
}

fn transfer(table: &mut Csv, unit: &UnitReport) {
    for (index, it) in unit
        .result
        .estimates
        .iter()
        .enumerate()
        .filter(|(_, it)| it.trials > 0.0)
    {
        let (point, q) = (
            unit.result.data.design.measured.points[index],
            unit.result.locking[index].0,
        );
        let shrunk = unit
            .refinement
            .regularized
            .as_ref()
            .map(|(values, _)| values[index])
            .unwrap_or_default();
        let numbers = [
            point.velocity_hz,
            point.density_cyc_per_oct,
            it.trials,
            it.value.re,
            it.value.im,
            half_width(it),
            q,
            shrunk.re,
            shrunk.im,
        ];
        table.row(&[&unit.name], &numbers);
    }
}

fn strf(table: &mut Csv, unit: &UnitReport) {
    let Some(strf) = &unit.result.strf else {
        return;
    };
    for (place, &value) in strf.values.indexed_iter() {
        let shrunk = unit
            .refinement
            .regularized
            .as_ref()
            .map_or(f64::NAN, |(_, strf)| strf.values[place]);
        table.row(
            &[&unit.name],
            &[
                strf.frequencies_hz[place.0],
                strf.lags_s[place.1],
                value,
                shrunk,
            ]
            .map(|value| crate::base::math::round_to(value, 6)),
        );
    }
}

fn histograms(table: &mut Csv, unit: &UnitReport) {
    for it in period_histograms(&unit.result) {
        let name = &unit.result.data.design.protocol.stimuli[it.stimulus].name;
        for (bin, (&rate, &fit)) in it.rates_hz.iter().zip(&it.fit_hz).enumerate() {
            table.row(
                &[&unit.name, name],
                &[(bin as f64 + 0.5) * it.bin_s, rate, fit],
            );
        }
    }
}

fn convergence(table: &mut Csv, unit: &UnitReport) {
    for point in &unit.result.data.history {
        let quality = point.quality;
        table.row(
            &[&unit.name],
            &[
                point.trials as f64,
                point.time_s,
                quality.snr,
                quality.delta,
                quality.epsilon,
                quality.split_half_r,
            ],
        );
    }
}

fn tones(table: &mut Csv, unit: &UnitReport) {
    let Some(area) = &unit.result.area else {
        return;
    };
    for ((level, frequency), &rate) in area.rates_hz.indexed_iter() {
        table.row(
            &[&unit.name],
            &[
                area.frequencies_hz[frequency],
                area.levels_db_spl[level],
                rate,
            ],
        );
    }
}
