//! The random draws of one site, as one call of the host.

use rand::{RngExt, SeedableRng};

use super::{Cell, Roller};
use crate::base::random::{NOISE_LEN, Stream, join_noise};
use crate::graph::tape::trace::{DRAW_PARAMETERS, Draw, ONE};
use crate::graph::{HostCall, NodeId};

/// Beyond this many numbers, a stream jumps ahead sooner than it steps.
const LONG_SKIP: usize = 64;

struct Member {
    draw: Draw,
    /// The parameters, of which those that vary are replaced at each state.
    parameters: [f64; DRAW_PARAMETERS],
    place: usize,
}

impl Roller<'_> {
    pub(super) fn draws(&mut self, nodes: &[u32]) {
        let (recording, count) = (self.recording, nodes.len());
        let parameter = |node: u32, slot: usize| recording.operands(node)[1 + slot];
        let varies = |&slot: &usize| nodes.iter().any(|&node| parameter(node, slot).node != ONE);
        let varying: Vec<usize> = (0..DRAW_PARAMETERS).filter(varies).collect();
        let mut operands: Vec<NodeId> = vec![self.graph.argument(1, NOISE_LEN)];
        for &slot in &varying {
            operands.push(self.column(&Vec::from_iter(nodes.iter().map(|&node| parameter(node, slot)))));
        }
        let member = |(place, &node): (usize, &u32)| Member {
            draw: recording.draw(node),
            parameters: std::array::from_fn(|slot| parameter(node, slot).scale),
            place,
        };
        let mut members: Vec<Member> = nodes.iter().enumerate().map(member).collect();
        members.sort_by_key(|member| member.draw.source);
        let takes = NOISE_LEN + varying.len() * count;
        let run = move |_, inputs: &[f64], results: &mut [f64]| {
            for (inputs, results) in inputs.chunks(takes).zip(results.chunks_mut(count)) {
                draw_all(&members, &varying, inputs, results);
            }
            Ok(())
        };
        let operand = self.graph.concat(&operands);
        // Work counts only toward a gradient, and no gradient reads a draw.
        let array = self.graph.host_call(
            HostCall { run: Box::new(run), is_density: false, work: 0.0 },
            operand,
            count,
        );
        for (index, &node) in nodes.iter().enumerate() {
            self.cells[node as usize] = Cell { array, index: index as u32 };
        }
    }
}

/// At one state. Source number i is seeded by the i-th number of the state's stream, as in the interpreter.
fn draw_all(members: &[Member], varying: &[usize], inputs: &[f64], results: &mut [f64]) {
    let (noise, columns) = inputs.split_first_chunk().expect("the noise comes first");
    let (mut parent, mut taken, mut seed) = (Stream::seed_from_u64(join_noise(*noise)), 0, 0);
    for &Member { draw, mut parameters, place } in members {
        if draw.source > taken + LONG_SKIP {
            parent.advance((draw.source - taken) as u128);
            taken = draw.source;
        }
        while taken <= draw.source {
            (seed, taken) = (parent.random(), taken + 1);
        }
        for (column, &slot) in varying.iter().enumerate() {
            parameters[slot] = columns[column * results.len() + place];
        }
        // A method that rejects and retries might never end on anything else.
        let is_finite = parameters.iter().all(|parameter| parameter.is_finite());
        results[place] =
            if is_finite { (draw.method)(&mut Stream::seed_from_u64(seed), parameters) } else { f64::NAN };
    }
}
