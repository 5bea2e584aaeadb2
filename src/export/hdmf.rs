//! The typed groups and tables that NWB is built from, in HDF5.

use crate::base::random::unguessable_hex;
use rust_hdf5::{H5Dataset, H5Group, H5Type, VarLenUnicode};

pub type Written<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The keys and values that mark an object as of one of NWB's types.
pub fn type_attributes(namespace: &str, kind: &str) -> Written<[(&'static str, String); 3]> {
    let hex = unguessable_hex()?;
    let uuid = format!(
        "{}-{}-4{}-8{}-{}",
        &hex[..8],
        &hex[8..12],
        &hex[13..16],
        &hex[17..20],
        &hex[20..]
    );
    Ok([
        ("namespace", namespace.to_owned()),
        ("neurodata_type", kind.to_owned()),
        ("object_id", uuid),
    ])
}

pub fn typed_group(parent: &H5Group, name: &str, namespace: &str, kind: &str) -> Written<H5Group> {
    let group = parent.create_group(name)?;
    for (key, value) in type_attributes(namespace, kind)? {
        group.set_attr_string(key, &value)?;
    }
    Ok(group)
}

pub fn text(group: &H5Group, name: &str, value: &str) -> Written {
    group.write_vlen_strings_nd(name, &[value], &[])?;
    Ok(())
}

/// Begins a plain table whose rows are numbered from 0.
pub fn plain_table(parent: &H5Group, name: &str, description: &str, rows: usize) -> Written<Table> {
    let group = typed_group(parent, name, "hdmf-common", "DynamicTable")?;
    Table::new(group, description, (0..rows as i64).collect())
}

/// A DynamicTable, written column by column.
pub struct Table {
    group: H5Group,
    columns: Vec<&'static str>,
}

impl Table {
    pub fn new(group: H5Group, description: &str, ids: Vec<i64>) -> Written<Self> {
        group.set_attr_string("description", description)?;
        let table = Self {
            group,
            columns: Vec::new(),
        };
        let dataset = table.numbers("id", &[ids.len()], &ids)?;
        set_type(&dataset, "ElementIdentifiers")?;
        Ok(table)
    }

    fn numbers<T: H5Type>(&self, name: &str, shape: &[usize], values: &[T]) -> Written<H5Dataset> {
        let dataset = self.group.new_dataset::<T>().shape(shape).create(name)?;
        dataset.write_raw(values)?;
        Ok(dataset)
    }

    pub fn array(
        &mut self,
        name: &'static str,
        description: &str,
        shape: &[usize],
        values: &[f64],
    ) -> Written<H5Dataset> {
        self.columns.push(name);
        let dataset = self.numbers(name, shape, values)?;
        label(&dataset, "VectorData", description)?;
        Ok(dataset)
    }

    pub fn column(
        &mut self,
        name: &'static str,
        description: &str,
        values: impl Iterator<Item = f64>,
    ) -> Written {
        let values: Vec<f64> = values.collect();
        self.array(name, description, &[values.len()], &values)?;
        Ok(())
    }

    pub fn texts<'a>(
        &mut self,
        name: &'static str,
        description: &str,
        values: impl Iterator<Item = &'a str>,
    ) -> Written {
        self.columns.push(name);
        let values: Vec<&str> = values.collect();
        let dataset = self.group.write_vlen_strings(name, &values)?;
        label(&dataset, "VectorData", description)
    }

    /// A column with a list in each row. Returns the dataset of all their values.
    pub fn ragged(
        &mut self,
        name: &'static str,
        description: &str,
        rows: &[Vec<f64>],
    ) -> Written<H5Dataset> {
        let values = rows.concat();
        let dataset = self.array(name, description, &[values.len()], &values)?;
        self.index(name, rows.iter().map(Vec::len))?;
        Ok(dataset)
    }

    /// Makes a column ragged: each row has this many of its entries.
    pub fn index(&self, name: &str, lengths: impl Iterator<Item = usize>) -> Written {
        let mut end = 0;
        let mut ends = Vec::new();
        for length in lengths {
            end += length;
            // NumPy turns 64-bit unsigned numbers into floats, which SpikeInterface cannot index
            // by.
            ends.push(u32::try_from(end)?);
        }
        let index = self.numbers(&format!("{name}_index"), &[ends.len()], &ends)?;
        label(
            &index,
            "VectorIndex",
            &format!("Where each row of {name} ends."),
        )?;
        let target = format!("/{}/{name}", self.group.name().trim_start_matches('/'));
        let attribute = index.new_attr::<u64>().shape(()).create("target")?;
        attribute.write_object_references(&[&target])?;
        Ok(())
    }

    pub fn finish(self) -> Written {
        self.group
            .set_attr_string_array("colnames", &self.columns)?;
        Ok(())
    }
}

fn label(dataset: &H5Dataset, kind: &str, description: &str) -> Written {
    set_type(dataset, kind)?;
    set_attribute(dataset, "description", description)
}

fn set_type(dataset: &H5Dataset, kind: &str) -> Written {
    for (key, value) in type_attributes("hdmf-common", kind)? {
        set_attribute(dataset, key, &value)?;
    }
    Ok(())
}

pub fn set_attribute(dataset: &H5Dataset, key: &str, value: &str) -> Written {
    let attribute = dataset.new_attr::<VarLenUnicode>().shape(()).create(key)?;
    attribute.write_string(value)?;
    Ok(())
}

pub fn set_number<T: H5Type>(dataset: &H5Dataset, key: &str, value: T) -> Written {
    let attribute = dataset.new_attr::<T>().shape(()).create(key)?;
    attribute.write_numeric(&value)?;
    Ok(())
}
