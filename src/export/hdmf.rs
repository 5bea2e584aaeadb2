//! The typed groups and tables that NWB is built from, in HDF5.

use rust_hdf5::{H5Dataset, H5Group, H5Type, VarLenUnicode};

pub type Written<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn type_attributes(namespace: &str, kind: &str) -> Written<[(&'static str, String); 3]> {
    let hex = crate::base::random::unguessable_hex()?;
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
    type_attributes(namespace, kind)?
        .iter()
        .try_for_each(|(key, value)| group.set_attr_string(key, value))?;
    Ok(group)
}

pub fn text(group: &H5Group, name: &str, value: &str) -> Written {
    Ok(group.write_vlen_strings_nd(name, &[value], &[]).map(drop)?)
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
        label(
            &table.numbers("id", &[ids.len()], &ids)?,
            "ElementIdentifiers",
            None,
        )?;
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
    ) -> Written {
        self.columns.push(name);
        label(
            &self.numbers(name, shape, values)?,
            "VectorData",
            Some(description),
        )
    }

    pub fn column(
        &mut self,
        name: &'static str,
        description: &str,
        values: impl Iterator<Item = f64>,
    ) -> Written {
        let values: Vec<f64> = values.collect();
        self.array(name, description, &[values.len()], &values)
    }

    pub fn texts<'a>(
        &mut self,
        name: &'static str,
        description: &str,
        values: impl Iterator<Item = &'a str>,
    ) -> Written {
        self.columns.push(name);
        label(
            &self
                .group
                .write_vlen_strings(name, &values.collect::<Vec<_>>())?,
            "VectorData",
            Some(description),
        )
    }

    /// A column with a list in each row.
    pub fn ragged(&mut self, name: &'static str, description: &str, rows: &[Vec<f64>]) -> Written {
        self.column(name, description, rows.iter().flatten().copied())?;
        let mut end = 0;
        let ends: Vec<u64> = rows
            .iter()
            .map(|row| {
                end += row.len() as u64;
                end
            })
            .collect();
        let index = self.numbers(&format!("{name}_index"), &[ends.len()], &ends)?;
        label(
            &index,
            "VectorIndex",
            Some(&format!("Where each row of {name} ends.")),
        )?;
        let target = format!("/{}/{name}", self.group.name().trim_start_matches('/'));
        Ok(index
            .new_attr::<u64>()
            .shape(())
            .create("target")?
            .write_object_references(&[&target])?)
    }

    pub fn finish(self) -> Written {
        Ok(self
            .group
            .set_attr_string_array("colnames", &self.columns)?)
    }
}

fn label(dataset: &H5Dataset, kind: &str, description: Option<&str>) -> Written {
    for (key, value) in type_attributes("hdmf-common", kind)?
        .into_iter()
        .chain(description.map(|text| ("description", text.to_owned())))
    {
        dataset
            .new_attr::<VarLenUnicode>()
            .shape(())
            .create(key)?
            .write_string(&value)?;
    }
    Ok(())
}
