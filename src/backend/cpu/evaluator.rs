//! Runs a function of a state in `f64`, on one group of lanes at a time.

use std::sync::{Mutex, PoisonError};

use super::interpret::{Block, CpuProgram, Packed};
use crate::backend::LANE_GROUP;
use crate::backend::program::{FewerRows, Layout, LongLoops, Pieces, Program, shorten};
use crate::base::error::Result;
use crate::base::real::Aligned;
use crate::graph::{Function, Graph, Target};

pub(crate) struct Evaluator {
    program: CpuProgram<f64>,
    layout: Layout,
    rows: usize,
    /// Work areas that no thread is using.
    idle: Mutex<Vec<Aligned<f64>>>,
}

impl Evaluator {
    /// For a function whose arguments have these lengths.
    pub fn new(function: &Function, lens: &[usize]) -> Result<Self> {
        let (mut graph, len) = (Graph::default(), lens.iter().sum());
        let (input, mut start) = (graph.argument(0, len), 0);
        let argument = |&len: &usize| {
            start += len;
            graph.slice(input, start - len, len)
        };
        let arguments = Vec::from_iter(lens.iter().map(argument));
        let (outputs, zero) = (graph.inline(function, &arguments), graph.literal(0.0));
        let flat = graph.broadcast(zero, len);
        let target = Target::new(graph, input, zero, flat, outputs);
        let (layout, program) = (Layout::of(&target), Program::complete(&target, LongLoops::InStrips));
        let outputs = layout.outputs()..layout.record_len();
        let Pieces { pieces, rows } = shorten(program, layout, &[outputs], &FewerRows);
        let program = CpuProgram::new(pieces, LANE_GROUP, &mut Packed::new())?;
        Ok(Self { program, layout, rows, idle: Mutex::default() })
    }

    /// Appends the results for each of `inputs`, the arguments joined, to its own entry of `results`.
    pub fn append(&self, inputs: &[Vec<f64>], results: &mut [Vec<f64>]) -> Result<()> {
        let (registers, sums) = CpuProgram::needs([&self.program].into_iter(), LANE_GROUP);
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (used, work_len) = (idle().pop(), self.rows * LANE_GROUP);
        let mut memory = used.map_or_else(|| Aligned::new(work_len + registers, "derived quantities"), Ok)?;
        let totals = &mut vec![0.0; (sums + 1) * LANE_GROUP];
        for (inputs, results) in inputs.chunks(LANE_GROUP).zip(results.chunks_mut(LANE_GROUP)) {
            let (rows, live) = (memory.as_chunks_mut::<LANE_GROUP>().0, inputs.len());
            for (element, row) in rows[..self.layout.dimension].iter_mut().enumerate() {
                *row = std::array::from_fn(|lane| inputs[lane.min(live - 1)][element]);
            }
            let mut block = Block {
                memory: &mut memory,
                registers: work_len,
                totals,
                width: LANE_GROUP,
                live,
                kick: 0.0,
            };
            self.program.run(pulp::Arch::new(), &mut block, 1)?;
            let rows = &memory.as_chunks::<LANE_GROUP>().0[self.layout.outputs()..self.layout.record_len()];
            // In strips that stay in the first-level cache while every lane reads them.
            for strip in rows.chunks(128) {
                for (lane, result) in results.iter_mut().enumerate() {
                    result.extend(strip.iter().map(|row| row[lane]));
                }
            }
        }
        idle().push(memory);
        Ok(())
    }
}
