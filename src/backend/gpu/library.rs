//! Large constants as the device reads them. The engines of a model and of its maps share these.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::product::Cut;
use super::row_table::PassKey;
use crate::graph::Matrix;

/// Constants are dropped once so many engines in a row have not used them, as happens to an old metric.
const IDLE_ENGINES: usize = 4;

/// The constants of one dispatch.
pub(super) struct Constants {
    pub words: Vec<u32>,
    /// The tiles or runs that they describe.
    pub items: usize,
    pub buffer: OnceLock<wgpu::Buffer>,
}

/// A key keeps its arrays alive, so their addresses stay their own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Product(Matrix, Cut),
    /// With the number of rows.
    Rows(Vec<PassKey>, usize),
}

#[derive(Default)]
pub(super) struct Library {
    entries: Mutex<HashMap<Key, Entry>>,
}

struct Entry {
    pieces: Vec<Arc<Constants>>,
    /// The engines that have been made since its last use.
    idle: usize,
}

impl Constants {
    pub fn new(words: Vec<u32>, items: usize) -> Arc<Self> {
        Arc::new(Self { words, items, buffer: OnceLock::new() })
    }
}

impl Library {
    /// The constants of each dispatch that does the work of `key`.
    pub fn get(&self, key: Key, make: impl FnOnce() -> Vec<Arc<Constants>>) -> Vec<Arc<Constants>> {
        let mut entries = self.entries();
        let Entry { pieces, idle } = entries.entry(key).or_insert_with(|| Entry { pieces: make(), idle: 0 });
        *idle = 0;
        pieces.clone()
    }

    pub fn begin_engine(&self) {
        self.entries().retain(|_, Entry { pieces, idle }| {
            let is_in_use = pieces.iter().any(|piece| Arc::strong_count(piece) > 1);
            *idle = if is_in_use { 0 } else { *idle + 1 };
            *idle <= IDLE_ENGINES
        });
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<Key, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
