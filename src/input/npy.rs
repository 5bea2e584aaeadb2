//! Columns of whole numbers in NumPy's `.npy` files.

use crate::base::error::{Locate, OnFile, Result, bail};
use npyz::{NpyFile, NpyReader};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

/// Just under 2^53, beyond which an `f64` skips whole numbers.
const LARGEST_EXACT: f64 = 9e15;

/// Reads an array of shape (n), (n, 1) or (1, n), of any numeric type and byte order.
pub fn read_integers(path: &Path) -> Result<Vec<i64>> {
    read_at_most(path, usize::MAX)
}

/// Reads no further, for a file with an element for every sample of a recording.
pub fn read_first_integer(path: &Path) -> Result<i64> {
    let values = read_at_most(path, 1)?;
    values.first().copied().ok_or("it is empty").reading(path)
}

fn read_at_most(path: &Path, count: usize) -> Result<Vec<i64>> {
    let header = open(path)?;
    let file_bytes = path.metadata().reading(path)?.len();
    check_shape(header.shape(), file_bytes).in_file(path)?;
    macro_rules! try_types {
        ($($type:ty),*) => {$(
            if let Ok(elements) = open(path)?.data::<$type>() {
                let values = read_floats(elements, count, |value| value as f64).reading(path)?;
                return whole_numbers(values).in_file(path);
            }
        )*};
    }
    try_types!(i64, u64, i32, u32, i16, u16, i8, u8, f64);
    let type_name = header.dtype().descr();
    let cause = format!("its type {type_name} does not hold exact whole numbers");
    Err(cause).reading(path)
}

fn open(path: &Path) -> Result<NpyFile<BufReader<File>>> {
    let file = File::open(path).reading(path)?;
    NpyFile::new(BufReader::new(file)).reading(path)
}

fn read_floats<T: npyz::Deserialize>(
    elements: NpyReader<T, BufReader<File>>,
    count: usize,
    to_float: impl Fn(T) -> f64,
) -> std::io::Result<Vec<f64>> {
    let mut values = Vec::new();
    for element in elements.take(count) {
        values.push(to_float(element?));
    }
    Ok(values)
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
    let is_inexact = |value: &f64| value.fract() != 0.0 || value.abs() > LARGEST_EXACT;
    if let Some(index) = values.iter().position(is_inexact) {
        bail!("element {index} is {}, not a sample number or an id", values[index];
            "save sample numbers, not seconds");
    }
    Ok(values.into_iter().map(|value| value as i64).collect())
}
