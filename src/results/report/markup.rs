//! Encodings that keep users' text from becoming markup.

use serde_json::Value;
use sha2::{Digest, Sha256};

/// For the content of an element or a quoted attribute.
pub(super) fn text(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.into_iter().fold(text.to_owned(), |text, (letter, entity)| text.replace(letter, entity))
}

/// JSON for a `script` element, where entities are not decoded and only `<` can start markup.
pub(super) fn script_data(value: &Value) -> String {
    value.to_string().replace('<', "\\u003c")
}

/// How a Content-Security-Policy names an inline script or style: its SHA-256 in base 64.
pub(super) fn policy_hash(source: &str) -> String {
    const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let mut hash = String::from("sha256-");
    for bytes in Sha256::digest(source).chunks(3) {
        let group =
            bytes.iter().zip([16, 8, 0]).map(|(&byte, shift)| usize::from(byte) << shift).sum::<usize>();
        hash.extend((0..=bytes.len()).map(|digit| char::from(DIGITS[(group >> (18 - 6 * digit)) & 63])));
    }
    hash + "="
}
