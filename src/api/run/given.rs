//! A saved run's draws, as data for another Stan program.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Map, Value, json};

use crate::base::error::{Error, Result};
use crate::results::store::{Saved, SavedDraws};
use crate::stan::Stan;

/// An element's indexes, and its column among the draws.
type Element = (Vec<usize>, usize);

impl Stan {
    /// As [`given_files`](Self::given_files), with each draw of the run saved in `directory` for a file. So the first
    /// model's uncertainty reaches this one, which cannot pull back on it.
    pub fn given_run(self, directory: impl AsRef<Path>) -> Result<Self> {
        let texts = self.drawn_texts(directory)?;
        Ok(self.given_texts(texts))
    }

    /// For each of that run's draws, a name and the program's data among it as JSON.
    pub(crate) fn drawn_texts(&self, directory: impl AsRef<Path>) -> Result<Vec<(String, String)>> {
        let (saved, declared) = (Saved::open(directory.as_ref())?, self.variable_names()?.data);
        let (draws, place) = (SavedDraws::open(&saved)?, directory.as_ref().display());
        if !draws.summary.unbiased {
            return Err(Error::input(format!(
                "{place}: that run is not to be trusted, so its draws cannot be given; mend it first: {}",
                draws.summary.warnings.first().map_or("", String::as_str)
            )));
        }
        let mut variables: BTreeMap<&str, Vec<Element>> = BTreeMap::new();
        for (column, name) in draws.names().iter().enumerate() {
            let (variable, indexes) = name.split_once('[').unwrap_or((name, ""));
            if declared.iter().any(|own| own == variable) {
                let indexes = indexes.trim_end_matches(']').split(',').filter_map(|index| index.parse().ok());
                variables.entry(variable).or_default().push((indexes.collect(), column));
            }
        }
        variables.values_mut().for_each(|elements| elements.sort());
        let mut texts = Vec::new();
        draws.each(|_, draw| {
            let values =
                variables.iter().map(|(&name, elements)| (name.to_owned(), nested(elements, 0, draw)));
            texts.push((
                format!("draw {} of {place}", texts.len() + 1),
                Value::Object(Map::from_iter(values)).to_string(),
            ));
            Ok(())
        })?;
        Ok(texts)
    }
}

/// The `elements` agree in their first indexes, up to this `depth`.
fn nested(elements: &[Element], depth: usize, draw: &[f64]) -> Value {
    if elements[0].0.len() <= depth {
        return json!(draw[elements[0].1]);
    }
    let members = elements.chunk_by(|one, other| one.0.get(depth) == other.0.get(depth));
    members.map(|member| nested(member, depth + 1, draw)).collect()
}
