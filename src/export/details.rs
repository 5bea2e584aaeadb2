//! What only the experimenter knows about a session. Whatever is not given is left out of the NWB
//! file.

use crate::base::error::{Locate, Result, bail};
use crate::input::toml_file;
use jiff::Timestamp;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use std::path::Path;

const TAXON_URL: &str = "http://purl.obolibrary.org/obo/NCBITaxon_";
/// The names that DANDI's client knows. Any other species needs its taxon's URL.
const KNOWN_SPECIES: [&str; 12] = [
    "Caenorhabditis elegans",
    "Callithrix jacchus",
    "Danio rerio",
    "Drosophila melanogaster",
    "Homo sapiens",
    "Macaca mulatta",
    "Macaca nemestrina",
    "Macaca radiata",
    "Meriones unguiculatus",
    "Mus musculus",
    "Rattus norvegicus",
    "Rattus rattus",
];
/// The English and the Latin name of animals that auditory labs use, and their number at NCBI.
const TAXA: [(&str, &str, u32); 10] = [
    ("ferret", "mustela putorius furo", 9_669),
    ("guinea pig", "cavia porcellus", 10_141),
    ("cat", "felis catus", 9_685),
    ("zebra finch", "taeniopygia guttata", 59_729),
    ("big brown bat", "eptesicus fuscus", 29_078),
    ("chinchilla", "chinchilla lanigera", 34_839),
    ("mouse", "mus musculus", 10_090),
    ("rat", "rattus norvegicus", 10_116),
    ("gerbil", "meriones unguiculatus", 10_047),
    ("marmoset", "callithrix jacchus", 9_483),
];

#[derive(Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
#[command(next_help_heading = "NWB details (also keys of the --details file)")]
pub struct Details {
    /// What this session was for
    #[arg(long)]
    pub session_description: Option<String>,
    /// With a time zone, as in 2025-03-01T09:30:00-05:00. An imported session does not know it
    #[arg(long)]
    #[serde(deserialize_with = "quoted_or_not")]
    pub session_start: Option<String>,
    /// What the whole experiment is for
    #[arg(long)]
    pub experiment_description: Option<String>,
    /// "Last, First"; may be repeated
    #[arg(long)]
    pub experimenter: Vec<String>,
    /// The lab's name
    #[arg(long)]
    pub lab: Option<String>,
    /// The lab's university or institute
    #[arg(long)]
    pub institution: Option<String>,
    /// A word to find the file by in an archive; may be repeated
    #[arg(long)]
    pub keyword: Vec<String>,
    /// The animal's name or number
    #[arg(long)]
    #[serde(deserialize_with = "quoted_or_not")]
    pub subject_id: Option<String>,
    /// The Latin name, as in "Mus musculus", or an NCBI taxonomy URL
    #[arg(long)]
    pub species: Option<String>,
    /// M, F, O (other) or U (unknown)
    #[arg(long)]
    pub sex: Option<String>,
    /// An ISO 8601 duration, as in P2Y or P90D
    #[arg(long)]
    pub age: Option<String>,
    /// Anything else about the animal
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

    /// What DANDI would refuse or misread. The details are written as they are given all the same.
    pub fn archive_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let required = [
            ("subject_id", &self.subject_id),
            ("species", &self.species),
            ("sex", &self.sex),
            ("age", &self.age),
        ];
        let missing = required.iter().filter(|(_, value)| value.is_none());
        let missing: Vec<&str> = missing.map(|&(key, _)| key).collect();
        if !missing.is_empty() {
            let keys = missing.join(", ");
            warnings.push(format!("DANDI needs {keys}; give them with --details"));
        }
        warnings.extend(self.species.as_deref().and_then(species_warning));
        let is_known_sex = |sex: &str| ["M", "F", "O", "U"].contains(&sex);
        if !self.sex.as_deref().is_none_or(is_known_sex) {
            warnings.push("DANDI takes sex only as M, F, O or U".to_owned());
        }
        if let Some(age) = self.age.as_deref().filter(|age| !is_age(age)) {
            warnings.push(format!(
                "DANDI takes age only as an ISO 8601 duration with its unit, and not `{age}`: \
                 postnatal day 30 is P30D, and a range P30D/P40D"
            ));
        }
        if self.subject_id.as_ref().is_some_and(|id| id.contains('/')) {
            warnings.push("DANDI takes no slash in subject_id".to_owned());
        }
        warnings
    }
}

/// A duration, or two around a slash, of which one may be left out.
fn is_age(text: &str) -> bool {
    match text.split_once('/') {
        Some(("", only) | (only, "")) => is_duration(only),
        Some((least, most)) => is_duration(least) && is_duration(most),
        None => is_duration(text),
    }
}

/// NWB allows a fraction in any part, as in P1.5Y, which parsers of ISO 8601 refuse.
fn is_duration(text: &str) -> bool {
    let is_made_of = |part: &str, units: &str| {
        let mut later_units = units.chars();
        part.split_inclusive(|c: char| c.is_ascii_alphabetic())
            .all(|term| {
                let number = term.trim_end_matches(|c: char| c.is_ascii_alphabetic());
                let is_plain = |digits: &str| digits.parse::<u32>().is_ok();
                number.splitn(2, '.').all(is_plain) && later_units.any(|unit| term.ends_with(unit))
            })
    };
    let Some(rest) = text
        .strip_prefix('P')
        .filter(|it| !it.is_empty() && !it.ends_with('T'))
    else {
        return false;
    };
    let (date, time) = rest.split_once('T').unwrap_or((rest, ""));
    is_made_of(date, "YMWD") && is_made_of(time, "HMS")
}

/// DANDI's client also takes any name that begins with "mus" for the mouse, the ferret's too.
fn species_warning(species: &str) -> Option<String> {
    let is_taxon = species
        .strip_prefix(TAXON_URL)
        .is_some_and(|it| it.parse::<u32>().is_ok());
    if is_taxon || KNOWN_SPECIES.contains(&species) {
        return None;
    }
    let lower = species.to_lowercase();
    let known = TAXA
        .iter()
        .find(|(english, latin, _)| [*english, *latin].contains(&lower.as_str()));
    let advice = match known {
        Some((english, _, taxon)) => {
            format!("for the {english}, give species = \"{TAXON_URL}{taxon}\"")
        }
        None => format!("give species = \"{TAXON_URL}NUMBER\", with its number in NCBI's taxonomy"),
    };
    Some(format!(
        "DANDI refuses or misreads the species `{species}`; {advice}"
    ))
}

/// TOML has times and numbers of its own, which need no quotes.
fn quoted_or_not<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => Ok(Some(text)),
        toml::Value::Datetime(time) => Ok(Some(time.to_string())),
        toml::Value::Integer(number) => Ok(Some(number.to_string())),
        other => Err(D::Error::custom(format!(
            "a {} is not text",
            other.type_str()
        ))),
    }
}

fn list_or(flags: Vec<String>, file: Vec<String>) -> Vec<String> {
    if flags.is_empty() { file } else { flags }
}

/// The instant with the offset that it was given with, in the form that NWB readers parse.
pub fn iso_time(text: &str) -> Result<String> {
    let offset = Pieces::parse(text)
        .ok()
        .and_then(|pieces| pieces.to_numeric_offset());
    match text.parse::<Timestamp>() {
        Ok(instant) => Ok(format!(
            "{:.6}",
            instant.display_with_offset(offset.unwrap_or(Offset::UTC))
        )),
        Err(cause) => bail!("`{text}` is not a time: {cause}";
            "write it with its time zone, like 2025-03-01T09:30:00-05:00"),
    }
}
