//! Arrays of numbers in NumPy's `.npy` files, of any numeric type and byte order, read in blocks.

use crate::base::error::{Locate, OnFile, Result, bail};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

/// Just under 2^53, beyond which an `f64` skips whole numbers.
const LARGEST_EXACT: f64 = 9e15;
const BLOCK_ELEMENTS: usize = 1 << 16;

pub struct Npy {
    path: PathBuf,
    reader: BufReader<File>,
    element: Element,
    shape: Vec<usize>,
    is_column_major: bool,
    /// The elements that the header states.
    stated: usize,
    /// The elements that the file has room for.
    held: usize,
    /// The elements that will be read.
    pub count: usize,
}

#[derive(Clone, Copy)]
struct Element {
    kind: TypeChar,
    bytes: usize,
    is_big_endian: bool,
}

/// An array of two or three dimensions.
pub type Array = ndarray::ArrayD<f32>;

/// Reads an array of shape (n), (n, 1) or (1, n).
pub fn read_integers(path: &Path) -> Result<Vec<i64>> {
    Npy::column(path)?.integers()
}

pub fn read_array(path: &Path) -> Result<Array> {
    use ndarray::ShapeBuilder;
    let file = Npy::open(path)?;
    file.check_whole()?;
    let shape = ndarray::IxDyn(&file.shape).set_f(file.is_column_major);
    let mut values = Vec::with_capacity(file.count);
    file.for_each(|value| {
        values.push(value as f32);
        Ok(())
    })?;
    Array::from_shape_vec(shape, values).reading(path)
}

impl Npy {
    fn open(path: &Path) -> Result<Self> {
        let mut reader = BufReader::new(File::open(path).reading(path)?);
        let header = NpyHeader::from_reader(&mut reader).reading(path)?;
        let element = Element::of(&header.dtype()).in_file(path)?;
        let header_bytes = reader.stream_position().reading(path)?;
        let file_bytes = path.metadata().reading(path)?.len();
        let shape: Vec<usize> = header.shape().iter().map(|&n| n as usize).collect();
        let stated = shape.iter().copied().fold(1, usize::saturating_mul);
        Ok(Self {
            path: path.to_owned(),
            reader,
            element,
            shape,
            is_column_major: header.order() == Order::Fortran,
            stated,
            held: file_bytes.saturating_sub(header_bytes) as usize / element.bytes,
            count: stated,
        })
    }

    fn column(path: &Path) -> Result<Self> {
        let file = Self::open(path)?;
        file.check_column()?;
        file.check_whole()?;
        Ok(file)
    }

    /// A column that a recorder appends to. It updates the header only now and then, so after a
    /// crash the file's length is what counts.
    pub fn appended(path: &Path) -> Result<Self> {
        let mut file = Self::open(path)?;
        file.check_column()?;
        file.count = file.held;
        Ok(file)
    }

    pub fn was_closed(&self) -> bool {
        self.stated == self.held
    }

    pub fn has_integer_type(&self) -> bool {
        self.element.kind != TypeChar::Float
    }

    pub fn at_most(mut self, count: usize) -> Self {
        self.count = self.count.min(count);
        self
    }

    pub fn floats(self) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(self.count);
        self.for_each(|value| {
            values.push(value);
            Ok(())
        })?;
        Ok(values)
    }

    pub fn integers(self) -> Result<Vec<i64>> {
        let mut values = Vec::with_capacity(self.count);
        self.for_each_integer(|value| values.push(value))?;
        Ok(values)
    }

    pub fn for_each_integer(self, mut visit: impl FnMut(i64)) -> Result<()> {
        if !self.has_integer_type() && self.element.bytes < size_of::<f64>() {
            let cause = "its type, float32, does not hold exact whole numbers";
            return Err(cause).reading(&self.path);
        }
        let mut index = 0;
        self.for_each(|value| {
            let whole = value as i64;
            if whole as f64 != value || value.abs() > LARGEST_EXACT {
                bail!("element {index} is {value}, not a sample number or an id";
                    "save sample numbers, not seconds");
            }
            index += 1;
            visit(whole);
            Ok(())
        })
    }

    fn for_each(mut self, mut visit: impl FnMut(f64) -> Result<()>) -> Result<()> {
        let mut block = Vec::new();
        for start in (0..self.count).step_by(BLOCK_ELEMENTS) {
            let elements = BLOCK_ELEMENTS.min(self.count - start);
            block.resize(elements * self.element.bytes, 0);
            self.reader.read_exact(&mut block).reading(&self.path)?;
            for bytes in block.chunks_exact(self.element.bytes) {
                visit(self.element.decode(bytes)).in_file(&self.path)?;
            }
        }
        Ok(())
    }

    fn check_column(&self) -> Result<()> {
        if self.shape.iter().filter(|&&length| length > 1).count() > 1 {
            bail!("{} has shape {:?}, not one column", self.path.display(), self.shape;
                "check that this is the right file");
        }
        Ok(())
    }

    fn check_whole(&self) -> Result<()> {
        if self.held < self.stated {
            bail!("{} is too short for its shape {:?}", self.path.display(), self.shape;
                "copy the file again");
        }
        Ok(())
    }
}

impl Element {
    fn of(dtype: &DType) -> Result<Self> {
        if let DType::Plain(plain) = dtype {
            let kind = plain.type_char();
            let bytes = plain.size_field() as usize;
            let is_number = matches!(
                (kind, bytes),
                (TypeChar::Int | TypeChar::Uint, 1 | 2 | 4 | 8) | (TypeChar::Float, 4 | 8)
            );
            if is_number {
                return Ok(Self {
                    kind,
                    bytes,
                    is_big_endian: plain.endianness() == Endianness::Big,
                });
            }
        }
        bail!("its type {} does not hold plain numbers", dtype.descr();
            "check that this is the right file")
    }

    fn decode(self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| (bits << 8) | u64::from(byte);
        let bits = if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rev().fold(0, append)
        };
        let unused_bits = 64 - 8 * self.bytes;
        match self.kind {
            TypeChar::Float if self.bytes == 4 => f32::from_bits(bits as u32).into(),
            TypeChar::Float => f64::from_bits(bits),
            TypeChar::Int => (((bits << unused_bits) as i64) >> unused_bits) as f64,
            _ => bits as f64,
        }
    }
}
