//! The dispatches of a target. No device is needed to plan them.
//!
//! Large products and long loops get kernels of their own. One script does all the rest, pausing for those, and also
//! adds up their partial sums.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::context::Gpu;
use super::library::{Constants, Library};
use super::load::{Grid, Load};
use super::passes::Pass;
use super::rounds::Rounds;
use super::shaders;
use super::shape::Shape;
use super::table::{Layers, MAX_ADDRESS, Table};
use crate::backend::program::{
    Destination, Layout, LongLoops, Map, Piece, Program, Role, Scatter, Script, Scripting, Segments, Sink,
    Step, Strips, Value, has_function, is_long_for_a_gpu, overlap, shorten,
};
use crate::base::error::{Error, Result};
use crate::base::parallel::both;
use crate::graph::Target;

/// The most text in one shader, about 30,000 operations, which bounds a driver's work in compiling it.
const MAX_SHADER_BYTES: usize = 1 << 20;
/// The most operations of sequential loops in one gradient. Each becomes an entry of the script's table.
const MAX_LOOP_WORK: usize = 1 << 24;
/// A product with up to so many entries that are not zero costs a script less than two more dispatches would.
const SCRIPTED_ENTRIES: usize = 8192;
/// So does one with up to so many for each coordinate, since its workgroup is then a large one.
const SCRIPTED_RANK: usize = 4;
/// The turns that one worker may spend on the ends of a move, beside those of a script.
const MESSAGE_TURNS: usize = 24_000;
/// The arrays that a metric adds to the work area, at most.
const METRIC_ARRAYS: usize = 3;

#[derive(Clone)]
pub(super) struct Dispatch {
    pub shader: Arc<str>,
    /// The words of the shader's `job`.
    pub job: Vec<u32>,
    pub constants: Arc<Constants>,
    pub grid: Grid,
    pub load: Load,
}

pub(super) enum Work {
    Pass(Pass),
    Kernel(Dispatch),
}

/// All that does not depend on a metric.
pub(in crate::backend) struct ModelKernels {
    pub(super) shape: Shape,
    /// Its job is still to be written.
    pub(super) script: Dispatch,
    pub(super) workers: usize,
    /// For an inner leap-frog step.
    pub(super) gradient: Vec<Work>,
    /// The last gradient, with the log density and the outputs.
    pub(super) complete: Vec<Work>,
    pub(super) layout: Layout,
    /// The words of the work area for each lane.
    pub(super) rows: usize,
    pub(super) registers: usize,
}

/// Writes a program again, with an [`Step::Apart`] for each step that has a kernel of its own.
pub(super) struct Planner<'a> {
    pub shape: Shape,
    pub library: &'a Library,
    /// The height of the work area so far.
    height: usize,
    steps: Vec<Step>,
    kernels: VecDeque<Vec<Dispatch>>,
}

/// A program's script, and before each of its parts and after the last, the kernels that run there.
struct Planned {
    rounds: Rounds,
    kernels: Vec<Vec<Dispatch>>,
    height: usize,
}

struct AllButKernels;

impl Scripting<f32> for AllButKernels {
    fn role(&self, step: &Step) -> Role {
        if let Step::Apart { .. } = step { Role::Pause } else { Role::TakenIn }
    }

    fn prefers(&self, _: &[Script<f32>], _: &[&Step]) -> bool {
        true
    }
}

fn too_large(what: String) -> Error {
    Error::input(format!("one step of this model needs {what}; use `backend` cpu"))
}

impl ModelKernels {
    pub(in crate::backend) fn on(gpu: &Gpu, target: &Target) -> Result<Self> {
        Self::new(target, gpu.shape, &gpu.library)
    }

    pub(super) fn new(target: &Target, shape: Shape, library: &Library) -> Result<Self> {
        let layout = Layout::of(target);
        let [gradient, complete] =
            both(2, [false, true], |&is_complete| plan_program(target, is_complete, shape, library));
        let (gradient, complete) = (gradient?, complete?);

        let team = shape.team(complete.rounds.operand_count(), complete.rounds.len(), layout.record_len());
        let rows = gradient.height.max(complete.height);
        let [(first, gradient), (second, complete)] =
            both(2, [gradient, complete], |Planned { rounds, kernels, .. }| {
                let (table, parts) = Table::new(rounds, team.workers, shape.script_turns);
                (table, (kernels.clone(), parts))
            });
        let (gradient, complete) = (in_order(gradient, 0), in_order(complete, first.layer_count()));

        let (registers, workers) = (first.registers.max(second.registers), team.workers);
        let height = rows + registers + METRIC_ARRAYS * layout.dimension;
        // A departure, the kinetic energy and the saving of a state each go through the position, and then the outputs are copied.
        if height >= MAX_ADDRESS || 3 * layout.dimension + layout.record_len() > MESSAGE_TURNS * workers {
            return Err(too_large(format!(
                "{height} working values, which is more than a GPU's script can reach"
            )));
        }
        let longest = gradient
            .iter()
            .chain(&complete)
            .map(|work| if let Work::Kernel(own) = work { own.shader.len() } else { 0 });
        if let Some(bytes) = longest.max().filter(|&bytes| bytes > MAX_SHADER_BYTES) {
            return Err(too_large(format!(
                "a shader of {} KiB, and the limit is {}",
                bytes >> 10,
                MAX_SHADER_BYTES >> 10
            )));
        }
        let (functions, workgroup) = (first.functions.iter().chain(&second.functions), team.lanes * workers);
        let script = Dispatch {
            shader: shaders::script(team, &functions.map(|(&number, &finish)| (number, finish)).collect())
                .into(),
            job: Vec::new(),
            constants: Constants::new(Table::joined(&[&first, &second]), 0),
            grid: Grid { items: workgroup, lanes_each: team.lanes, workgroup },
            load: Load::default(),
        };
        Ok(Self { shape, script, workers, gradient, complete, layout, rows, registers })
    }
}

/// A program's kernels, with the parts of its script between them. Its layers follow so many `earlier` ones.
fn in_order((kernels, parts): (Vec<Vec<Dispatch>>, Vec<Vec<Layers>>), earlier: u32) -> Vec<Work> {
    let (mut parts, mut works) = (parts.into_iter(), Vec::new());
    let pass = |Layers { range, load }| {
        Work::Pass(Pass::of_layers(earlier + range.start..earlier + range.end, load))
    };
    for dispatches in kernels {
        works.extend(dispatches.into_iter().map(Work::Kernel));
        works.extend(parts.next().into_iter().flatten().map(pass));
    }
    works
}

/// The program of a trajectory's end if it `is_complete`, and else of an inner step.
fn plan_program(target: &Target, is_complete: bool, shape: Shape, library: &Library) -> Result<Planned> {
    let (layout, lower) =
        (Layout::of(target), if is_complete { Program::complete } else { Program::gradient });
    let Program { rows, steps } = lower(target, LongLoops::InRuns);
    let loop_work =
        |step: &Step| if let Step::Sequence { sequence, .. } = step { sequence.work() } else { 0 };
    if let work @ MAX_LOOP_WORK.. = steps.iter().map(loop_work).sum() {
        return Err(too_large(format!(
            "{work} operations one after another, and the limit is {MAX_LOOP_WORK}"
        )));
    }
    let mut planner = Planner { shape, library, height: rows, steps: Vec::new(), kernels: VecDeque::new() };
    steps.into_iter().for_each(|step| planner.add(step, layout.dimension));
    let Planner { height, steps, kernels: mut waiting, .. } = planner;
    let results = if is_complete { layout.outputs() } else { layout.gradient() }..layout.momentum();
    let scripted = shorten(Program { rows: height, steps }, layout, &[results], &AllButKernels);
    let (mut parts, mut kernels) = (Vec::new(), vec![Vec::new()]);
    for piece in scripted.pieces {
        match piece {
            Piece::Script(part) => {
                parts.push(part);
                kernels.push(Vec::new());
            }
            Piece::Step(_) => {
                kernels[parts.len()].extend(waiting.pop_front().expect("each pause has its kernels"))
            }
        }
    }
    Ok(Planned { rounds: Rounds::new(&parts), kernels, height: scripted.rows })
}

/// The map that sends `rows` on as they are.
fn passing_on(rows: Range<usize>, destination: Destination) -> Map {
    Map {
        len: rows.len(),
        values: vec![Value::Rows(rows.start)],
        sinks: vec![Sink { value: 0, destination }],
    }
}

impl Planner<'_> {
    fn add(&mut self, step: Step, dimension: usize) {
        let alone = |map, scatters| Strips { before: Vec::new(), map, after: Vec::new(), scatters };
        match step {
            Step::Strips(strips) => self.rows(&strips),
            Step::Map(map)
                if is_long_for_a_gpu(map.len, dimension, || map.values.iter().any(has_function)) =>
            {
                self.rows(&alone(map, Vec::new()))
            }
            Step::Segments(Segments { input, output, starts, members })
                if is_long_for_a_gpu(members.len(), dimension, || false) =>
            {
                let mut index = vec![0; members.len()];
                for (bounds, sum) in starts.windows(2).zip(0..) {
                    let own = &members[bounds[0] as usize..bounds[1] as usize];
                    own.iter().for_each(|&member| index[member as usize] = sum);
                }
                // A row that nothing reads names the array between the map and its scatter.
                let (between, outputs) = (self.scratch(1), output..output + starts.len() - 1);
                let scatter = Scatter { input: between, outputs, index: index.into_iter().collect() };
                self.rows(&alone(
                    passing_on(input..input + members.len(), Destination::Rows(between)),
                    vec![scatter],
                ))
            }
            Step::Product(product)
                if product.has_more_entries_than(SCRIPTED_ENTRIES.max(SCRIPTED_RANK * dimension)) =>
            {
                self.product(&product)
            }
            Step::Callback { .. } => unreachable!("callback models are kept off the GPU"),
            step => self.steps.push(step),
        }
    }

    /// The first of so many new `rows`.
    pub fn scratch(&mut self, rows: usize) -> usize {
        self.height += rows;
        self.height - rows
    }

    /// The kernel goes ahead of the script's steps since the last one, if none of those is in its way. That saves a dispatch.
    pub fn apart(&mut self, dispatches: Vec<Dispatch>, reads: Vec<Range<usize>>, writes: Vec<Range<usize>>) {
        let first =
            self.steps.iter().rposition(|step| matches!(step, Step::Apart { .. })).map_or(0, |last| last + 1);
        let meet = |some: &[Range<usize>], others: &[Range<usize>]| {
            some.iter().any(|one| others.iter().any(|other| overlap(one, other)))
        };
        let is_in_the_way = |step: &Step| {
            let written = step.writes();
            meet(&step.reads(), &writes) || meet(&written, &reads) || meet(&written, &writes)
        };
        let place = if self.steps[first..].iter().any(is_in_the_way) { self.steps.len() } else { first };
        self.steps.insert(place, Step::Apart { reads, writes });
        self.kernels.push_back(dispatches);
    }

    /// Has the script add `count` arrays, which lie one after another from row `input` on.
    pub fn add_up(&mut self, input: usize, count: usize, outputs: Range<usize>) {
        let (count, height) = (count as u32, outputs.len() as u32);
        let members = (0..height).flat_map(|row| (0..count).map(move |array| array * height + row)).collect();
        let starts = (0..=height).map(|row| row * count).collect();
        self.steps.push(Step::Segments(Segments { input, output: outputs.start, starts, members }));
    }

    pub fn add_to_density(&mut self, rows: Range<usize>) {
        self.steps.push(Step::Map(passing_on(rows, Destination::Density)));
    }
}
