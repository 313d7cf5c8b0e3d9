//! One kernel for the inner leap-frog steps of a model too small to fill a dispatch per step.

use super::dispatch::{Dispatch, MAX_LOOP_TURNS};
use super::load::{ELEMENT_COST, Load};
use super::planner::segment_table;
use super::sequence;
use super::shaders::{self, MapFrame, word};
use crate::backend::program::{Destination, Layout, Product, Program, Step};

/// Beyond these, a lane's rows no longer fit near its registers, and its serial work outlasts
/// the dispatches that it saves.
const MAX_ROWS: usize = 256;
const MAX_TURNS_A_STEP: usize = 1024;

/// Dispatches of 1, 2, 4, ... steps, if the model is small.
pub(super) fn inner_steps(program: &Program, layout: Layout) -> Option<Vec<Vec<Dispatch>>> {
    let turns = layout.dimension + 2 + program.steps.iter().map(loop_turns).sum::<usize>();
    if program.rows > MAX_ROWS || turns > MAX_TURNS_A_STEP {
        return None;
    }
    let (mut functions, mut calls, mut constants) = (String::new(), String::new(), Vec::new());
    for (index, step) in program.steps.iter().enumerate() {
        let table = constants.len();
        calls += &match step {
            Step::Map(map) => {
                let sum = |destination| {
                    if let Destination::Sum(row) = destination { Some((destination, row)) } else { None }
                };
                let sums: Vec<_> = map.sinks.iter().filter_map(|sink| sum(sink.destination)).collect();
                let name = &format!("elements{index}");
                functions += &shaders::map_function(
                    map,
                    &MapFrame { name, memory: "own", tables: table, sums: &sums },
                );
                constants.extend(shaders::map_tables(map, 0..map.len));
                format!("    {name}(0u, 0u, {0}u, {0}u, 0u);\n", map.len)
            }
            Step::Product(Product { matrix, input, output }) => {
                constants.extend(matrix.view().iter().map(|&entry| word(entry)));
                format!(
                    "    small_product({table}u, {}u, {}u, {input}u, {output}u);\n",
                    matrix.rows(),
                    matrix.columns()
                )
            }
            Step::Segments(segments) => {
                let rows = segments.starts.len() - 1;
                constants.extend(segment_table(segments, 0..rows));
                format!("    small_segments({table}u, {rows}u, {}u, {}u);\n", segments.input, segments.output)
            }
            Step::Sequence { sequence, array, lookups } => {
                functions += &sequence::function(sequence, &format!("turns{index}"), "own");
                constants.extend(sequence.turns().flat_map(|turn| sequence::words(turn, *array, *lookups)));
                format!("    turns{index}({table}u, {}u);\n", constants.len())
            }
            Step::Strips(_) | Step::Callback { .. } => return None,
        };
    }
    let sizes = [
        ("ROWS", program.rows),
        ("DIMENSION", layout.dimension),
        ("MOMENTUM", layout.momentum()),
        ("STEP_SIZE", layout.step_size()),
    ];
    let sizes = shaders::constants(&sizes);
    let kernel = format!("{sizes}\n{}\n{functions}\nfn leap() {{\n{calls}}}\n", shaders::SMALL_MODEL);
    let single = Dispatch::of_lanes(&kernel, vec![1, 1], constants, 4 * layout.dimension);
    let values = turns + program.steps.iter().map(further_values).sum::<usize>();
    let repeated = |power: u32| {
        let load = Load { operations: (values * ELEMENT_COST) << power, ..single.load };
        vec![Dispatch { job: vec![1, 1 << power], load, ..single.clone() }]
    };
    Some((0..=(MAX_LOOP_TURNS / turns).ilog2()).map(repeated).collect())
}

/// What a step computes beyond one value a turn.
fn further_values(step: &Step) -> usize {
    match step {
        Step::Map(map) => map.len * map.values.len(),
        Step::Sequence { sequence, .. } => sequence.work(),
        _ => 0,
    }
}

/// Each loop also counts the turn on which it ends.
fn loop_turns(step: &Step) -> usize {
    match step {
        Step::Map(map) => map.len + 1,
        Step::Product(Product { matrix, .. }) => matrix.rows() * (matrix.columns() + 2) + 1,
        Step::Segments(segments) => 2 * segments.starts.len() + segments.members.len(),
        Step::Sequence { sequence, .. } => sequence.turns().count() + 1,
        Step::Strips(_) | Step::Callback { .. } => 0,
    }
}
