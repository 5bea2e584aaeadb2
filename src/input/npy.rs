//! Columns of whole numbers in NumPy's `.npy` files.

use crate::base::error::{Locate, OnFile, Result, bail};
use npyz::NpyFile;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

/// Reads an array of shape (n), (n, 1) or (1, n), of any numeric type and byte order.
pub fn read_integers(path: &Path) -> Result<Vec<i64>> {
    read_at_most(path, usize::MAX)
}

/// Reads no further, for a file with an element for every sample of a recording.
pub fn read_first_integer(path: &Path) -> Result<i64> {
    read_at_most(path, 1)?
        .first()
        .copied()
        .ok_or("it is empty")
        .reading(path)
}

fn read_at_most(path: &Path, count: usize) -> Result<Vec<i64>> {
    let open = || {
        File::open(path)
            .map(BufReader::new)
            .and_then(NpyFile::new)
            .reading(path)
    };
    let header = open()?;
    check_shape(header.shape(), path.metadata().reading(path)?.len()).in_file(path)?;
    macro_rules! try_types {
        ($($type:ty),*) => {$(
            if let Ok(values) = open()?.data::<$type>() {
                let values = values.take(count).map(|value| value.map(|value| value as f64));
                return whole_numbers(values.collect::<std::io::Result<_>>().reading(path)?).in_file(path);
            }
        )*};
    }
    try_types!(i64, u64, i32, u32, i16, u16, i8, u8, f64);
    Err(format!(
        "its type {} does not hold exact whole numbers",
        header.dtype().descr()
    ))
    .reading(path)
}

fn check_shape(shape: &[u64], file_bytes: u64) -> Result<()> {
    if shape.iter().filter(|&&length| length > 1).count() > 1 {
        bail!("it has shape {shape:?}, not one column"; "check that this is the right file");
    }
    if shape.iter().any(|&length| length > file_bytes) {
        bail!("it is too short for its shape {shape:?}"; "copy the file again");
    }
    Ok(())
}

fn whole_numbers(values: Vec<f64>) -> Result<Vec<i64>> {
    if let Some(index) = values
        .iter()
        .position(|value| value.fract() != 0.0 || value.abs() > 9e15)
    {
        bail!("element {index} is {}, not a sample number or an id", values[index]; "save sample numbers, not seconds");
    }
    Ok(values.into_iter().map(|value| value as i64).collect())
}
