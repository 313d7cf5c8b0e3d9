//! Files of data and of starting values, in CmdStan's two formats.

mod array;
mod dump;
mod json;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use array::Array;

use crate::base::error::Result;

/// The variables of one file.
#[derive(Debug)]
pub(crate) struct Values {
    name: String,
    variables: BTreeMap<String, Entry>,
}

#[derive(Debug)]
struct Entry {
    /// A value that Stan cannot use is kept as a description, since the program may never ask for it.
    array: Result<Array, String>,
    /// The text of a value that holds objects, which may be tuples.
    objects: Option<String>,
}

impl Values {
    pub(crate) fn parse(name: &str, text: &str) -> Result<Values> {
        let mut variables = BTreeMap::new();
        let text = text.trim_start_matches('\u{FEFF}');
        let entries =
            if dump::is_meant(name, text) { dump::read(name, text)? } else { json::read(name, text)? };
        for (key, entry) in entries {
            let twice = |earlier: &mut _| {
                *earlier =
                    Entry { array: Err("more than one entry with that name".to_owned()), objects: None }
            };
            variables.entry(key).and_modify(twice).or_insert(entry);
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

    /// The numbers in row-major order, or a phrase that completes "..., but the file has". `parts`
    /// lead through tuples, and count from 1.
    pub(crate) fn get(
        &self,
        variable: &str,
        parts: &[usize],
        sizes: &[usize],
    ) -> Option<Result<Vec<f64>, String>> {
        let Entry { array, objects } = self.variables.get(variable)?;
        let fitted = |array: &Array| array.fitted(sizes).map(<[f64]>::to_vec);
        Some(match (parts, objects) {
            ([_, ..], Some(text)) => json::read_part(text, parts).and_then(|array| fitted(&array)),
            ([_, ..], None) if !sizes.contains(&0) => {
                Err(r#"no tuple, such as {"1": 0.5, "2": [1, 2]}"#.into())
            }
            _ => array.as_ref().map_err(String::clone).and_then(fitted),
        })
    }
}
