//! JSON that gives back every `f64`.
//!
//! JSON has no NaN and no infinities, and `serde_json` writes them as `null`, which it cannot read back as a
//! number. Here they are `{"not_finite": "NaN"}`, and likewise `"inf"` and `"-inf"`.

use std::io::{self, Write};

use ciborium::Value;
use serde::Serialize;
use serde::de::{DeserializeOwned, Error};
use serde_json::ser::Formatter;

const TAG: &str = "not_finite";

pub(crate) fn to_string(value: &impl Serialize) -> String {
    let mut tree = Value::serialized(value).expect("a tree holds any value");
    for_each_node(&mut tree, &|node| {
        if let Some(number) = node.as_float().filter(|number| !number.is_finite()) {
            *node = Value::Map(vec![(TAG.into(), number.to_string().into())]);
        }
    });
    let mut bytes = Vec::new();
    tree.serialize(&mut serde_json::Serializer::with_formatter(&mut bytes, AllDigits))
        .expect("all keys are strings");
    String::from_utf8(bytes).expect("JSON is UTF-8")
}

/// A tree hands over as `f32` any number that fits one, and the few digits of that would be read as another `f64`.
struct AllDigits;

impl Formatter for AllDigits {
    fn write_f32<W: Write + ?Sized>(&mut self, writer: &mut W, value: f32) -> io::Result<()> {
        self.write_f64(writer, value.into())
    }
}

pub(crate) fn from_str<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    // The direct way needs less memory, names the line of a mistake, and takes `1` for `1.0`.
    if !text.contains(TAG) {
        return serde_json::from_str(text);
    }
    let mut tree: Value = serde_json::from_str(text)?;
    for_each_node(&mut tree, &|node| {
        if let Some([(Value::Text(tag), Value::Text(word))]) = node.as_map().map(Vec::as_slice)
            && let (TAG, Ok(number)) = (tag.as_str(), word.parse())
        {
            *node = Value::Float(number);
        }
    });
    tree.deserialized().map_err(|ciborium::value::Error::Custom(cause)| Error::custom(cause))
}

fn for_each_node(node: &mut Value, change: &impl Fn(&mut Value)) {
    change(node);
    match node {
        Value::Array(items) => items.iter_mut().for_each(|item| for_each_node(item, change)),
        Value::Map(fields) => fields.iter_mut().for_each(|(_, value)| for_each_node(value, change)),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn every_number_comes_back_and_text_stays_text(
            numbers in prop::collection::vec(prop::option::of(prop::num::f64::ANY), 0..20), single: f32, whole: u64,
        ) {
            let written = (numbers, [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, single.into()], whole, String::from("NaN"));
            let text = super::to_string(&written);
            prop_assert!(serde_json::from_str::<serde_json::Value>(&text).is_ok());
            let read: (Vec<Option<f64>>, [f64; 4], u64, String) = super::from_str(&text).unwrap();
            prop_assert_eq!(format!("{read:?}"), format!("{written:?}"));
        }
    }
}
