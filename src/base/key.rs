//! A short digest of a model and its data, which gives each fit random streams of its own.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Numbers are hashed this many at a time, which is several times faster than one by one.
const CHUNK: usize = 1024;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Key(pub u64);

/// The same additions give the same key on every machine.
#[derive(Default)]
pub(crate) struct KeyMaker(Sha256);

impl KeyMaker {
    /// For text, whole numbers and the like.
    pub fn add(&mut self, value: &(impl Serialize + ?Sized)) {
        self.0.update(postcard::to_stdvec(value).expect("every list has a known length"));
    }

    /// Both zeros count as one number, and so do all NaNs, since file formats spell them in different ways.
    pub fn add_numbers(&mut self, numbers: impl IntoIterator<Item = f64>) {
        let plain = |number: f64| if number.is_nan() { u64::MAX } else { (number + 0.0).to_bits() };
        let mut words = numbers.into_iter().map(|number| plain(number).to_le_bytes());
        let mut count = 0;
        loop {
            let chunk = Vec::from_iter(words.by_ref().take(CHUNK));
            self.0.update(chunk.as_flattened());
            count += chunk.len();
            if chunk.len() < CHUNK {
                return self.add(&count);
            }
        }
    }

    pub fn finish(self) -> Key {
        Key(u64::from_le_bytes(*self.0.finalize().first_chunk().expect("a digest has 32 bytes")))
    }
}
