//! The dispatches of a batch, in order. Neighbouring parts of the script share one.

use std::ops::Range;

use super::framed::{Kernels, Stage};
use super::load::Load;

/// `Batch` in `common.wgsl`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Order {
    pub width: u32,
    pub live: u32,
    first_ticket: u32,
    departs: bool,
    arrives: bool,
    repeats: u32,
    first_passes: [u32; 2],
    second_passes: Option<[u32; 2]>,
}

pub(super) struct Leg {
    /// Its place among the engine's dispatches.
    pub dispatch: usize,
    pub order: Order,
    pub load: Load,
}

pub(super) struct Course<'a> {
    kernels: &'a Kernels,
    most_turns: usize,
    pub legs: Vec<Leg>,
    /// The gradients that wait for each other.
    pub depth: usize,
}

const SCRIPT: usize = 0;

impl Order {
    pub fn words(self) -> [u32; 10] {
        let Self { width, live, first_ticket, departs, arrives, repeats, first_passes: [first, end], .. } =
            self;
        let [second, second_end] = self.second_passes.unwrap_or_default();
        [width, live, first_ticket, departs.into(), arrives.into(), repeats, first, end, second, second_end]
    }
}

impl<'a> Course<'a> {
    pub fn new(kernels: &'a Kernels, most_turns: usize) -> Self {
        Self { kernels, most_turns, legs: Vec::new(), depth: 0 }
    }

    /// Moves the lanes of consecutive tickets, in rows of this `width`. They have so many `steps`, the most first.
    /// Lanes that have taken their inner steps wait for the others, and all take the last gradient together.
    pub fn add(&mut self, first_ticket: usize, steps: &[usize], width: usize) {
        let all = Order {
            width: width as u32,
            live: steps.len() as u32,
            first_ticket: first_ticket as u32,
            ..Order::default()
        };
        let Kernels { leap, complete, dimension, record_len, .. } = self.kernels;
        let ends = |words: usize| Load { own_words: words, operands: words, ..Load::default() };
        let departure = Order { departs: true, ..all };
        self.legs.push(Leg { dispatch: SCRIPT, order: departure, load: ends(5 * dimension) });
        for step in 1..steps[0] {
            self.run(leap, Order { live: steps.partition_point(|&own| own > step) as u32, ..all });
        }
        self.run(complete, all);
        let last = self.script_leg(all, |_| true);
        last.order.arrives = true;
        last.load += ends(2 * record_len + 4 * dimension);
        self.depth += steps[0].max(1);
    }

    fn run(&mut self, stages: &[Stage], order: Order) {
        for stage in stages {
            match *stage {
                Stage::Script(ref passes, load) => self.run_passes(passes, load, order),
                Stage::Kernel(dispatch, load) => self.legs.push(Leg { dispatch, order, load }),
            }
        }
    }

    fn run_passes(&mut self, passes: &Range<u32>, load: Load, order: Order) {
        let most_turns = self.most_turns;
        let leg = self.script_leg(order, |leg| {
            leg.order.second_passes.is_none() && leg.load.has_room_for(load, most_turns)
        });
        let range = [passes.start, passes.end];
        if leg.order.repeats == 0 || leg.order.first_passes == range {
            leg.order.first_passes = range;
            leg.order.repeats += 1;
        } else {
            leg.order.second_passes = Some(range);
        }
        leg.load += load;
    }

    /// The last leg, if it is the script's for the same lanes and `has_room`, or else a new one.
    fn script_leg(&mut self, order: Order, has_room: impl Fn(&Leg) -> bool) -> &mut Leg {
        if !self
            .legs
            .last()
            .is_some_and(|leg| leg.dispatch == SCRIPT && leg.order.live == order.live && has_room(leg))
        {
            self.legs.push(Leg { dispatch: SCRIPT, order, load: Load::default() });
        }
        self.legs.last_mut().expect("there is one now")
    }
}
