//! The error every command ends in: a file, a place in it, the cause and the fix.

use std::path::{Path, PathBuf};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{}{cause}\n  fix: {fix}", self.location())]
pub struct Error {
    file: Option<PathBuf>,
    place: Option<String>,
    pub cause: String,
    fix: String,
}

impl Error {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            file: None,
            place: None,
            cause: cause.into(),
            fix: fix.into(),
        }
    }

    /// Adds a place. Outer places are added later and print first.
    pub fn at(mut self, place: impl Into<String>) -> Self {
        let outer = place.into();
        self.place = Some(match self.place.take() {
            Some(inner) => format!("{outer}, {inner}"),
            None => outer,
        });
        self
    }

    /// Names the file, unless a file that it refers to is already named.
    pub fn in_file(mut self, path: &Path) -> Self {
        self.file.get_or_insert_with(|| path.to_owned());
        self
    }

    fn location(&self) -> String {
        let file = self.file.iter().map(|file| file.display().to_string());
        file.chain(self.place.clone())
            .map(|part| part + ": ")
            .collect()
    }
}

/// Returns early with an error. The cause and the fix are both format strings.
macro_rules! bail {
    ($cause:literal $(, $argument:expr)*; $fix:literal $(, $fix_argument:expr)*) => {
        return Err($crate::base::error::Error::new(
            format!($cause $(, $argument)*),
            format!($fix $(, $fix_argument)*),
        ))
    };
}
pub(crate) use bail;

pub trait Locate<T> {
    fn at(self, place: impl Into<String>) -> Result<T>;
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T> Locate<T> for Result<T> {
    fn at(self, place: impl Into<String>) -> Result<T> {
        self.map_err(|error| match error.file {
            Some(_) => error,
            None => error.at(place),
        })
    }

    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.in_file(path))
    }
}

/// Turns a library's failure on a file into an [`Error`].
pub trait OnFile<T> {
    fn reading(self, path: &Path) -> Result<T>;
    fn writing(self, path: &Path) -> Result<T>;
}

impl<T, E: std::fmt::Display> OnFile<T> for std::result::Result<T, E> {
    fn reading(self, path: &Path) -> Result<T> {
        let fix = "check the path, and that the file is complete and readable";
        self.map_err(|cause| Error::new(format!("cannot read it: {cause}"), fix).in_file(path))
    }

    fn writing(self, path: &Path) -> Result<T> {
        let fix = "check that the folder is writable and the disk has space";
        self.map_err(|cause| Error::new(format!("cannot write it: {cause}"), fix).in_file(path))
    }
}

/// Passes a value that lies in `range`. NaN never does.
pub fn within<T>(key: &str, value: T, range: std::ops::RangeInclusive<T>) -> Result<T>
where
    T: PartialOrd + std::fmt::Display,
{
    if !range.contains(&value) {
        bail!("{key} = {value} is out of range";
            "use a value from {} to {}", range.start(), range.end());
    }
    Ok(value)
}

pub fn within_if_given<T>(
    key: &str,
    value: Option<T>,
    range: std::ops::RangeInclusive<T>,
) -> Result<()>
where
    T: PartialOrd + std::fmt::Display,
{
    value.map_or(Ok(()), |value| within(key, value, range).map(drop))
}
