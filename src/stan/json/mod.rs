//! Data in CmdStan's JSON format, which allows NaN and the infinities that JSON itself lacks.

mod array;
mod reader;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use array::Array;

use crate::base::error::Result;

/// The variables of one file.
#[derive(Debug)]
pub(crate) struct Values {
    name: String,
    /// A value that Stan cannot use is kept as a description, since the program may never ask for it.
    variables: BTreeMap<String, Result<Array, String>>,
}

impl Values {
    pub(crate) fn parse(name: &str, text: &str) -> Result<Values> {
        let mut variables = BTreeMap::new();
        for (key, value) in reader::read(name, text)? {
            let twice = |earlier: &mut _| *earlier = Err("more than one entry with that name".to_owned());
            variables.entry(key).and_modify(twice).or_insert(value);
        }
        Ok(Values { name: name.to_owned(), variables })
    }

    /// What messages call the file.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.keys().map(String::as_str)
    }

    /// The numbers in row-major order, or a phrase that completes "..., but the file has".
    pub(crate) fn get(&self, variable: &str, sizes: &[usize]) -> Option<Result<&[f64], String>> {
        let value = self.variables.get(variable)?;
        Some(value.as_ref().map_err(String::clone).and_then(|array| array.fitted(sizes)))
    }
}
