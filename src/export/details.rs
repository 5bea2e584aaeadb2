//! What only the experimenter knows about a session. Whatever is not given is left out of the NWB
//! file.

use crate::base::error::{Locate, Result, bail};
use crate::input::toml_file;
use jiff::Timestamp;
use jiff::tz::Offset;
use serde::Deserialize;
use std::path::Path;

#[derive(Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
#[command(next_help_heading = "NWB details (also keys of the --details file)")]
pub struct Details {
    #[arg(long)]
    pub session_description: Option<String>,
    /// With a time zone, as in 2025-03-01T09:30:00-05:00. An imported session does not know it
    #[arg(long)]
    pub session_start: Option<String>,
    #[arg(long)]
    pub experiment_description: Option<String>,
    /// "Last, First"; may be repeated
    #[arg(long)]
    pub experimenter: Vec<String>,
    #[arg(long)]
    pub lab: Option<String>,
    #[arg(long)]
    pub institution: Option<String>,
    #[arg(long)]
    pub keyword: Vec<String>,
    #[arg(long)]
    pub subject_id: Option<String>,
    /// The Latin name, as in "Mustela furo"
    #[arg(long)]
    pub species: Option<String>,
    /// M, F, O (other) or U (unknown)
    #[arg(long)]
    pub sex: Option<String>,
    /// An ISO 8601 duration, as in P2Y or P90D
    #[arg(long)]
    pub age: Option<String>,
    #[arg(long)]
    pub subject_description: Option<String>,
    #[arg(skip)]
    #[serde(rename = "format")]
    _format: Option<u32>,
}

impl Details {
    /// Flags take precedence over the file.
    pub fn over_file(self, path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else {
            return self.checked();
        };
        let (file, _) = toml_file::read::<Self>(path)?;
        let details = Self {
            session_description: self.session_description.or(file.session_description),
            session_start: self.session_start.or(file.session_start),
            experiment_description: self.experiment_description.or(file.experiment_description),
            experimenter: list_or(self.experimenter, file.experimenter),
            lab: self.lab.or(file.lab),
            institution: self.institution.or(file.institution),
            keyword: list_or(self.keyword, file.keyword),
            subject_id: self.subject_id.or(file.subject_id),
            species: self.species.or(file.species),
            sex: self.sex.or(file.sex),
            age: self.age.or(file.age),
            subject_description: self.subject_description.or(file.subject_description),
            _format: None,
        };
        details.checked()
    }

    fn checked(self) -> Result<Self> {
        if let Some(start) = &self.session_start {
            iso_time(start).at("session_start")?;
        }
        Ok(self)
    }
}

fn list_or(flags: Vec<String>, file: Vec<String>) -> Vec<String> {
    if flags.is_empty() { file } else { flags }
}

/// The instant in UTC, in the form that NWB readers parse.
pub fn iso_time(text: &str) -> Result<String> {
    match text.parse::<Timestamp>() {
        Ok(instant) => Ok(format!("{:.6}", instant.display_with_offset(Offset::UTC))),
        Err(cause) => bail!("`{text}` is not a time: {cause}";
            "write it like 2025-03-01T09:30:00-05:00"),
    }
}
