//! Assigns rows of the work area to arrays, reusing those that no later stage reads.

use std::collections::BTreeMap;

use super::Layout;
use super::schedule::Schedule;
use crate::graph::Graph;

/// Each stored node's first row, and the height of the work area.
pub(super) fn assign(graph: &Graph, schedule: &Schedule, layout: Layout) -> (Vec<usize>, usize) {
    let mut stored: Vec<(usize, usize)> =
        (0..graph.node_count()).filter_map(|id| Some((schedule.first_write[id]?, id))).collect();
    stored.sort_unstable();
    let mut rows = vec![Layout::POSITION; graph.node_count()];
    let mut height = layout.temporaries();
    // Only an array of the same length takes a gap: models repeat a few lengths many times.
    let mut free: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    let mut in_use: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (stage, id) in stored {
        while let Some(entry) = in_use.first_entry().filter(|entry| *entry.key() < stage) {
            for dead in entry.remove() {
                free.entry(schedule.heights[dead]).or_default().push(rows[dead]);
            }
        }
        let len = schedule.heights[id];
        rows[id] = free.get_mut(&len).and_then(Vec::pop).unwrap_or_else(|| {
            height += len;
            height - len
        });
        in_use.entry(schedule.last_read[id].max(stage)).or_default().push(id);
    }
    (rows, height)
}
