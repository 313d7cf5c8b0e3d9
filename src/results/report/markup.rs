//! Encodings that keep users' text from becoming markup.

use base64::prelude::{BASE64_STANDARD, Engine};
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
    format!("sha256-{}", BASE64_STANDARD.encode(Sha256::digest(source)))
}
