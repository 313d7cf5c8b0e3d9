//! Large constants as the device reads them. Tuning builds many engines for one model, and they share these.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::rows::PassKey;
use super::shape::Tile;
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
    Product(Matrix, Tile),
    /// With the number of rows.
    Rows(Vec<PassKey>, usize),
}

#[derive(Default)]
pub(super) struct Library {
    entries: Mutex<HashMap<Key, Entry>>,
}

struct Entry {
    pieces: Vec<Arc<Constants>>,
    /// The engines that have been planned since its last use.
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
        self.entries().retain(|_, Entry { idle, .. }| {
            *idle += 1;
            *idle <= IDLE_ENGINES
        });
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<Key, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
