//! CSV tables, in long form with the unit in the first column.

use super::cells::{Csv, number_cell, text_cell};
use super::decimal::Millionths;
use super::population::Member;
use crate::analysis::estimate::rates::Rates;
use crate::analysis::measures::Group;
use crate::analysis::measures::histograms::period_histograms;
use crate::analysis::prediction::Prediction;
use crate::analysis::unit::{Bracketed, Refinement, UnitResult, half_widths};
use crate::base::error::Result;
use crate::base::files::{Draft, Replaces};
use crate::session::findings::UnitReport;
use crate::session::ledger::Ledger;
use crate::stimulus::ears::Binaural;
use std::path::Path;

pub const PREDICTION_COLUMNS: &str = "unit,stimulus,time_s,predicted_hz,rectified_hz,measured_hz";
/// In the place of a measure's group.
const REGULARIZED: &str = "regularized";

const POPULATION_FILE: &str = "population.csv";
const POPULATION_COLUMNS: &str = "unit,tuned,depth_um,accuracy,best_frequency_hz,latency_ms";
const EXCLUDED_FILE: &str = "excluded.csv";
const EXCLUDED_COLUMNS: &str = "stimulus,reason,trial,onset_s";

/// Each table's file and columns.
pub fn layouts() -> impl Iterator<Item = (&'static str, &'static str)> {
    let others = [
        (POPULATION_FILE, POPULATION_COLUMNS),
        (EXCLUDED_FILE, EXCLUDED_COLUMNS),
    ];
    UNIT_TABLES
        .iter()
        .map(|table| (table.file, table.header))
        .chain(others)
}

/// A table to which each unit adds its rows.
struct UnitTable {
    file: &'static str,
    header: &'static str,
    add_rows: fn(&mut Csv, &UnitReport),
}

const UNIT_TABLES: [UnitTable; 10] = [
    UnitTable {
        file: "measures.csv",
        header: "unit,group,measure,value,low_95,high_95,unsupported",
        add_rows: add_measures,
    },
    UnitTable {
        file: "conditions.csv",
        header: "unit,level_db_spl,group,measure,value,low_95,high_95,unsupported,ear,ild_db,itd_us",
        add_rows: add_conditions,
    },
    UnitTable {
        file: "rates.csv",
        header: "unit,sound,against,level_db_spl,ear,ild_db,itd_us,rate_hz,standard_error_hz,trials",
        add_rows: add_rates,
    },
    UnitTable {
        file: "strf-fitted.csv",
        header: "unit,frequency_hz,lag_s,value",
        add_rows: add_fitted_strf,
    },
    UnitTable {
        file: "transfer.csv",
        header: "unit,velocity_hz,density_cyc_per_oct,trials,re,im,interval_half_width,q,\
                 regularized_re,regularized_im",
        add_rows: add_transfer,
    },
    UnitTable {
        file: "strf.csv",
        header: "unit,frequency_hz,lag_s,value,regularized,filled",
        add_rows: add_strf,
    },
    UnitTable {
        file: "histograms.csv",
        header: "unit,stimulus,time_s,rate_hz,fit_hz",
        add_rows: add_histograms,
    },
    UnitTable {
        file: "convergence.csv",
        header: "unit,trials,time_s,snr,delta,epsilon,split_half_r",
        add_rows: add_convergence,
    },
    UnitTable {
        file: "tones.csv",
        header: "unit,frequency_hz,level_db_spl,rate_hz",
        add_rows: add_tones,
    },
    UnitTable {
        file: "predictions.csv",
        header: PREDICTION_COLUMNS,
        add_rows: add_predictions,
    },
];

/// What one unit adds to each table.
pub struct UnitRows([Vec<u8>; UNIT_TABLES.len()]);

impl UnitRows {
    pub fn of(unit: &UnitReport) -> Self {
        Self(UNIT_TABLES.map(|table| {
            let mut rows = Csv::without_header();
            (table.add_rows)(&mut rows, unit);
            rows.into_bytes()
        }))
    }
}

/// The tables of units, while they are written. One that gets no rows is not.
pub struct Tables<'a> {
    folder: &'a Path,
    drafts: [Option<Draft>; UNIT_TABLES.len()],
}

impl<'a> Tables<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self {
            folder,
            drafts: Default::default(),
        }
    }

    pub fn append(&mut self, unit: UnitRows) -> Result<()> {
        for ((table, draft), rows) in UNIT_TABLES.iter().zip(&mut self.drafts).zip(unit.0) {
            if draft.is_none() && !rows.is_empty() {
                let begun = draft.insert(Draft::new(
                    &self.folder.join(table.file),
                    Replaces::Nothing,
                )?);
                begun.append(Csv::new(table.header).into_bytes())?;
            }
            if let Some(draft) = draft {
                draft.append(rows)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.drafts
            .into_iter()
            .flatten()
            .try_for_each(Draft::finish)
    }
}

pub fn write_population(members: &[Member], folder: &Path) -> Result<()> {
    let has_shanks = members.iter().any(|member| member.shank.is_some());
    let mut table = match has_shanks {
        true => Csv::new(&format!("{POPULATION_COLUMNS},shank")),
        false => Csv::new(POPULATION_COLUMNS),
    };
    for member in members {
        let numbers = [
            member.depth_um,
            member.accuracy,
            member.best_frequency_hz,
            member.latency_ms,
            member.shank.map_or(f64::NAN, |shank| shank as f64),
        ];
        let numbers = &numbers[..numbers.len() - usize::from(!has_shanks)];
        table.row(&[&member.unit, &member.tuned.to_string()], numbers);
    }
    table.save(&folder.join(POPULATION_FILE))
}

pub fn write_excluded(ledger: &Ledger, folder: &Path) -> Result<()> {
    let mut excluded = Csv::new(EXCLUDED_COLUMNS);
    for exclusion in &ledger.exclusions {
        excluded.row(
            &[&exclusion.stimulus, &exclusion.reason],
            &[exclusion.trial as f64, exclusion.onset.0],
        );
    }
    excluded.save(&folder.join(EXCLUDED_FILE))
}

fn add_measures(table: &mut Csv, unit: &UnitReport) {
    for cells in measure_rows(&unit.result, Some(&unit.refinement)) {
        table.write([text_cell(&unit.name)].into_iter().chain(cells));
    }
}

fn add_conditions(table: &mut Csv, unit: &UnitReport) {
    for condition in unit.result.pooled_conditions(Some(&unit.refinement)) {
        let delivery = condition.delivery;
        for cells in measure_rows(condition.result, condition.refinement) {
            let labels = [text_cell(&unit.name), number_cell(delivery.level_db_spl)];
            table.write(
                labels
                    .into_iter()
                    .chain(cells)
                    .chain(ear_cells(delivery.binaural)),
            );
        }
    }
}

fn ear_cells(binaural: Option<Binaural>) -> [String; 3] {
    let cells = |it: Binaural| {
        [
            it.ear.name().to_owned(),
            number_cell(it.ild_db),
            number_cell(it.itd_us),
        ]
    };
    binaural.map(cells).unwrap_or_default()
}

fn add_rates(table: &mut Csv, unit: &UnitReport) {
    for Rates { curve, points } in &unit.result.data.rate_curves {
        for (&value, point) in curve.values.iter().zip(points) {
            let delivery = curve.delivery_at(value);
            let labels = [
                text_cell(&unit.name),
                curve.sound.clone(),
                curve.varied.key().to_owned(),
                number_cell(delivery.level_db_spl),
            ];
            let numbers =
                [point.rate_hz, point.standard_error_hz, point.trials as f64].map(number_cell);
            table.write(
                labels
                    .into_iter()
                    .chain(ear_cells(delivery.binaural))
                    .chain(numbers),
            );
        }
    }
}

fn add_fitted_strf(table: &mut Csv, unit: &UnitReport) {
    let Some(model) = &unit.result.model else {
        return;
    };
    let strf = &model.strf;
    let name = text_cell(&unit.name);
    for ((row, column), &value) in strf.values.indexed_iter() {
        let numbers = [strf.frequencies_hz[row], strf.lags_s[column], value].map(Millionths::of);
        table.write(
            [name.as_bytes()]
                .into_iter()
                .chain(numbers.iter().map(Millionths::text)),
        );
    }
}

/// From the group to the mark: the plain measures, and then the regularized ones.
fn measure_rows(result: &UnitResult, refinement: Option<&Refinement>) -> Vec<[String; 6]> {
    let stimuli = &result.data.design.protocol.stimuli;
    let mut rows = Vec::new();
    for one in result.bracketed(refinement) {
        let group = match one.measure.group {
            Group::Field => "strf".to_owned(),
            Group::Tones => "tones".to_owned(),
            Group::Prediction(stimulus) => format!("prediction of {}", stimuli[stimulus].name),
        };
        rows.push(measure_cells(group, &one));
    }
    if let Some(refinement) = refinement
        && result.strf.is_some()
    {
        let accuracy = number_cell(refinement.accuracy);
        rows.push([REGULARIZED, "accuracy", &accuracy, "", "", ""].map(str::to_owned));
        for one in &refinement.measures {
            rows.push(measure_cells(REGULARIZED.to_owned(), one));
        }
    }
    rows
}

fn measure_cells(group: String, Bracketed { measure, interval }: &Bracketed) -> [String; 6] {
    let [low, high] = interval.unwrap_or([f64::NAN; 2]);
    [
        group,
        measure.key.to_owned(),
        number_cell(measure.value),
        number_cell(low),
        number_cell(high),
        measure.unsupported.unwrap_or_default().to_owned(),
    ]
}

fn add_transfer(table: &mut Csv, unit: &UnitReport) {
    let result = &unit.result;
    let half_widths = half_widths(&result.estimates);
    for index in result.played_points() {
        let point = result.data.design.measured.points[index];
        let estimate = &result.estimates[index];
        let regularized = unit.refinement.regularized_value(index);
        let numbers = [
            point.velocity_hz,
            point.density_cyc_per_oct,
            estimate.trials,
            estimate.value.re,
            estimate.value.im,
            half_widths[index],
            result.q(index),
            regularized.re,
            regularized.im,
        ];
        table.row(&[&unit.name], &numbers);
    }
}

fn add_strf(table: &mut Csv, unit: &UnitReport) {
    let Some(plain) = &unit.result.strf else {
        return;
    };
    let refinement = &unit.refinement;
    let strfs = [
        Some(plain),
        refinement.regularized_strf(),
        refinement.filled_strf(),
    ];
    let name = text_cell(&unit.name);
    let lags: Vec<Millionths> = plain.lags_s.iter().copied().map(Millionths::of).collect();
    for (row, &frequency_hz) in plain.frequencies_hz.iter().enumerate() {
        let frequency = Millionths::of(frequency_hz);
        let rows = strfs.map(|strf| match strf {
            Some(strf) => strf.values.row(row).to_vec(),
            None => vec![f64::NAN; lags.len()],
        });
        for (column, lag) in lags.iter().enumerate() {
            let value = Millionths::of(rows[0][column]);
            let regularized = Millionths::of(rows[1][column]);
            let filled = Millionths::of(rows[2][column]);
            table.write([
                name.as_bytes(),
                frequency.text(),
                lag.text(),
                value.text(),
                regularized.text(),
                filled.text(),
            ]);
        }
    }
}

fn add_histograms(table: &mut Csv, unit: &UnitReport) {
    let data = &unit.result.data;
    for histogram in period_histograms(data) {
        let stimulus = &data.design.protocol.stimuli[histogram.stimulus].name;
        for (bin, &rate_hz) in histogram.rates_hz.iter().enumerate() {
            let time_s = (bin as f64 + 0.5) * histogram.bin_s;
            table.row(
                &[&unit.name, stimulus],
                &[time_s, rate_hz, histogram.fit_hz[bin]],
            );
        }
    }
}

fn add_convergence(table: &mut Csv, unit: &UnitReport) {
    for checkpoint in &unit.result.data.history {
        let quality = checkpoint.quality;
        let numbers = [
            checkpoint.trials as f64,
            checkpoint.time_s,
            quality.snr,
            quality.delta,
            quality.epsilon,
            quality.split_half_r,
        ];
        table.row(&[&unit.name], &numbers);
    }
}

fn add_tones(table: &mut Csv, unit: &UnitReport) {
    let Some(area) = &unit.result.area else {
        return;
    };
    for ((level, frequency), &rate_hz) in area.rates_hz.indexed_iter() {
        let frequency_hz = area.frequencies_hz[frequency];
        let level_db_spl = area.levels_db_spl[level];
        table.row(&[&unit.name], &[frequency_hz, level_db_spl, rate_hz]);
    }
}

fn add_predictions(table: &mut Csv, unit: &UnitReport) {
    for test in &unit.result.predictions {
        add_prediction(table, &unit.name, &test.prediction, false);
    }
}

pub fn add_prediction(
    table: &mut Csv,
    unit: &str,
    prediction: &Prediction,
    with_filled_column: bool,
) {
    let rectified_hz = prediction.rectified_hz();
    for (bin, &plain_hz) in prediction.plain_hz.iter().enumerate() {
        let time_s = (bin as f64 + 0.5) * prediction.bin_s;
        let measured_hz = prediction.measured_hz.get(bin).copied().unwrap_or(f64::NAN);
        let mut numbers = vec![time_s, plain_hz, rectified_hz[bin], measured_hz];
        if with_filled_column {
            numbers.push(prediction.filled_hz.get(bin).copied().unwrap_or(f64::NAN));
        }
        table.row(&[unit, &prediction.name], &numbers);
    }
}
