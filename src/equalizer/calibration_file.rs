//! Reading and writing a calibration, with its plots beside it.

use super::calibration::Calibration;
use crate::base::error::{Locate, OnFile, Result, bail};
use crate::base::files::{self, Replaces};
use crate::input::toml_file;
use std::fs;
use std::path::{Path, PathBuf};

const TABLES_HEADING: &str = "[tables]\n";
const FIRST_LINE: &str = "# Written by `ripplerig calibrate`.";
/// One that has been edited counts too, since a copy of it is kept.
pub const EARLIER_CALIBRATION: Replaces = Replaces::Ours(|path| {
    let text = files::head_as_text(path);
    text.starts_with(FIRST_LINE) || text.contains("program = \"ripplerig ")
});

pub struct Plot {
    pub extension: &'static str,
    pub bytes: Vec<u8>,
    pub replaces: Replaces,
}

impl Calibration {
    /// Returns the calibration and the file's text.
    pub fn load(path: &Path) -> Result<(Self, String)> {
        if !path.exists() {
            bail!("the calibration {} does not exist", path.display();
                "make it with `ripplerig calibrate`, or correct the path");
        }
        let (calibration, text) = toml_file::read::<Self>(path)?;
        calibration.check().in_file(path)?;
        Ok((calibration, text))
    }

    /// Returns where an earlier file at `path` is now kept.
    pub fn save(&self, path: &Path, plots: &[Plot]) -> Result<Option<PathBuf>> {
        let text = self.to_toml().writing(path)?;
        EARLIER_CALIBRATION.check(path)?;
        let kept = if path.exists() {
            Some(keep_earlier(path, plots)?)
        } else {
            None
        };
        files::write(path, text, EARLIER_CALIBRATION)?;
        for plot in plots {
            files::write(&plot_path(path, plot.extension), &plot.bytes, plot.replaces)?;
        }
        Ok(kept)
    }

    /// The tables are laid out here, to have one row to a line under the names of their columns.
    fn to_toml(&self) -> std::result::Result<String, toml::ser::Error> {
        let whole = toml::to_string(self)?;
        let head = whole.split(TABLES_HEADING).next().unwrap_or(&whole);
        let mut text = format!("{FIRST_LINE}\n{head}{TABLES_HEADING}");
        text += &table_text(
            "tone_errors",
            "Hz, remaining error in dB",
            &self.tables.tone_errors,
        );
        text += &table_text(
            "bands",
            "Hz, noise floor in dB SPL, sweep level in dB SPL, distortion in %",
            &self.tables.bands,
        );
        text += &table_text(
            "response",
            "Hz, dB SPL of a full-scale sine, phase in degrees beyond minimum phase and delay",
            &self.tables.response,
        );
        Ok(text)
    }
}

fn table_text<Row, const COLUMNS: usize>(name: &str, columns: &str, rows: &[Row]) -> String
where
    Row: Copy + Into<[f64; COLUMNS]>,
{
    let mut text = format!("# {columns}\n{name} = [\n");
    for &row in rows {
        let values: [f64; COLUMNS] = row.into();
        text += &format!("  {values:?},\n").replace("NaN", "nan");
    }
    text + "]\n"
}

pub fn plot_path(calibration: &Path, extension: &str) -> PathBuf {
    calibration.with_extension(format!("plot.{extension}"))
}

/// Copies rather than moves, so that `path` holds a calibration at every moment.
fn keep_earlier(path: &Path, plots: &[Plot]) -> Result<PathBuf> {
    let is_free = |kept: &PathBuf| {
        let mut its_plots = plots.iter().map(|plot| plot_path(kept, plot.extension));
        !kept.exists() && !its_plots.any(|plot| plot.exists())
    };
    let kept = (1u32..)
        .map(|number| path.with_extension(format!("previous-{number}.toml")))
        .find(is_free)
        .unwrap_or_default();
    files::write(&kept, fs::read(path).reading(path)?, Replaces::Nothing)?;
    for plot in plots {
        let earlier = plot_path(path, plot.extension);
        if earlier.exists() {
            fs::rename(earlier, plot_path(&kept, plot.extension)).writing(&kept)?;
        }
    }
    Ok(kept)
}
