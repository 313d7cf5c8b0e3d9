//! Ends a gradient's program with the leap-frog step, so that the gradient need not be stored.

use std::ops::Range;

use super::{Destination, Layout, Leap, Map, Sink, Step, Strips, Value};

/// Each part of the gradient moves its coordinates at once, unless they have yet to be read.
pub(super) fn append(steps: &mut Vec<Step>, layout: Layout) {
    let (mut read_later, mut waiting) = (vec![false; layout.dimension], Vec::new());
    for step in steps.iter_mut().rev() {
        let reads = step.reads();
        match step {
            Step::Map(map) => {
                for index in 0..map.sinks.len() {
                    let Some(part) = part(&map.sinks[index], map.len, layout) else { continue };
                    if read_later[part.clone()].contains(&true) || reads_across_elements(map, &part) {
                        waiting.push(part);
                    } else {
                        map.sinks[index].destination = leap(part.start, layout);
                    }
                }
            }
            Step::Strips(Strips { map, .. }) => {
                waiting.extend(map.sinks.iter().filter_map(|sink| part(sink, map.len, layout)))
            }
            _ => {}
        }
        mark(&mut read_later, reads);
    }
    waiting.sort_by_key(|part| part.start);
    let runs = waiting.chunk_by(|before, after| before.end == after.start);
    steps.extend(runs.map(|run| from_stored(run[0].start..run[run.len() - 1].end, layout)));
}

/// Moves `coordinates` by the gradient in its rows.
pub(super) fn from_stored(coordinates: Range<usize>, layout: Layout) -> Step {
    Step::Map(Map {
        len: coordinates.len(),
        values: vec![Value::Rows(layout.gradient() + coordinates.start)],
        sinks: vec![Sink { value: 0, destination: leap(coordinates.start, layout) }],
    })
}

fn leap(position: usize, layout: Layout) -> Destination {
    Destination::Leap(Leap {
        position,
        momentum: layout.momentum() + position,
        step_size: layout.step_size(),
    })
}

/// The coordinates whose gradient the sink writes.
fn part(sink: &Sink, len: usize, layout: Layout) -> Option<Range<usize>> {
    let Destination::Rows(row) = sink.destination else { return None };
    let first = row.checked_sub(layout.gradient()).filter(|&first| first < layout.dimension)?;
    Some(first..first + len)
}

/// Whether one element of the map reads a coordinate that another would move.
fn reads_across_elements(map: &Map, part: &Range<usize>) -> bool {
    let mut others =
        map.values.iter().filter(|value| !matches!(value, Value::Rows(row) if *row == part.start));
    map.len > 1 && others.any(|value| super::overlap(&value.reads(map.len), part))
}

fn mark(read: &mut [bool], reads: Vec<Range<usize>>) {
    let dimension = read.len();
    reads.into_iter().for_each(|rows| read[rows.start.min(dimension)..rows.end.min(dimension)].fill(true));
}
