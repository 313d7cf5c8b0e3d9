//! The dispatches of a target. No device is needed to plan them.
//!
//! Large products and long loops get kernels of their own. One script does all the rest, pausing for those, and also
//! adds up their partial sums.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::library::{Constants, Library};
use super::load::{Grid, Load};
use super::rounds::Rounds;
use super::shaders;
use super::shape::Shape;
use super::table::{Layers, MAX_ADDRESS, Table};
use crate::backend::program::{
    Destination, Layout, LongLoops, Map, Piece, Program, Role, Scatter, Script, Scripting, Segments, Sink,
    Step, Strips, Value, has_function, is_long_for_a_gpu, shorten,
};
use crate::base::error::{Error, Result};
use crate::base::parallel::both;
use crate::graph::{Binary, Target};

/// The most text in one shader, about 30,000 operations, which bounds a driver's work in compiling it.
const MAX_SHADER_BYTES: usize = 1 << 20;
/// The most operations of sequential loops in one gradient. Each becomes an entry of the script's table.
const MAX_LOOP_WORK: usize = 1 << 24;
/// A product with up to so many entries that are not zero costs a script less than two more dispatches would.
const SCRIPTED_ENTRIES: usize = 8192;
/// So does one with up to so many for each coordinate, as a low-rank metric has, since its workgroup is then a large one.
const SCRIPTED_RANK: usize = 4;
/// The turns that one worker may spend on the ends of a move, beside those of a script.
const MESSAGE_TURNS: usize = 8000;

pub(super) struct Dispatch {
    pub shader: Arc<str>,
    /// The words of the shader's `job`.
    pub job: Vec<u32>,
    pub constants: Arc<Constants>,
    pub grid: Grid,
    pub load: Load,
}

pub(super) enum Stage {
    Script(Layers),
    /// By its place among the dispatches.
    Kernel(usize, Load),
}

pub(super) struct Kernels {
    /// The first is the script's.
    pub dispatches: Vec<Dispatch>,
    /// An inner leap-frog step.
    pub leap: Vec<Stage>,
    /// The last gradient, with the log density and the outputs.
    pub complete: Vec<Stage>,
    pub layout: Layout,
    /// The words of the work area for each lane: its rows and its registers.
    pub height: usize,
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

impl Stage {
    pub fn load(&self) -> Load {
        match self {
            Self::Script(layers) => layers.load,
            Self::Kernel(_, load) => *load,
        }
    }
}

fn too_large(what: String) -> Error {
    Error::input(format!("one step of this model needs {what}; use `backend` cpu"))
}

pub(super) fn plan(target: &Target, shape: Shape, library: &Library) -> Result<Kernels> {
    library.begin_engine();
    let layout = Layout::of(target);
    let [leap, complete] = both(2, [true, false], |&leaps| plan_program(target, leaps, shape, library));
    let (leap, complete) = (leap?, complete?);

    let has_kernels = leap.kernels.iter().any(|kernels| !kernels.is_empty());
    let team =
        shape.team(complete.rounds.operand_count(), complete.rounds.len(), layout.record_len(), has_kernels);
    let rows = leap.height.max(complete.height);
    let (mut table, mut dispatches) = (Table::new(team.workers, shape.script_turns), Vec::new());
    let [leap, complete] = [leap, complete].map(|Planned { rounds, kernels, .. }| {
        let (mut parts, mut stages) = (table.add(rounds).into_iter(), Vec::new());
        for dispatches_here in kernels {
            for dispatch in dispatches_here {
                stages.push(Stage::Kernel(1 + dispatches.len(), dispatch.load));
                dispatches.push(dispatch);
            }
            stages.extend(parts.next().into_iter().flatten().map(Stage::Script));
        }
        stages
    });

    let height = rows + table.registers;
    if height >= MAX_ADDRESS || layout.record_len() > MESSAGE_TURNS * team.workers {
        return Err(too_large(format!(
            "{height} working values, which is more than a GPU's script can reach"
        )));
    }
    let Layout { dimension, .. } = layout;
    let job = [
        dimension,
        layout.record_len(),
        layout.gradient(),
        layout.momentum(),
        layout.step_size(),
        rows,
        table.registers,
    ];
    let workgroup = team.lanes * team.workers;
    let script = Dispatch {
        shader: shaders::script(team, &table.functions).into(),
        job: job.map(|field| field as u32).into(),
        constants: Constants::new(table.into_words(), 0),
        grid: Grid { items: workgroup, lanes_each: team.lanes, workgroup },
        load: Load::default(),
    };
    dispatches.insert(0, script);
    match dispatches.iter().map(|dispatch| dispatch.shader.len()).find(|&bytes| bytes > MAX_SHADER_BYTES) {
        Some(bytes) => Err(too_large(format!(
            "a shader of {} KiB, and the limit is {}",
            bytes >> 10,
            MAX_SHADER_BYTES >> 10
        ))),
        None => Ok(Kernels { dispatches, leap, complete, layout, height }),
    }
}

/// The program of an inner step if it `leaps`, and else of a trajectory's end.
fn plan_program(target: &Target, leaps: bool, shape: Shape, library: &Library) -> Result<Planned> {
    let (layout, lower) = (Layout::of(target), if leaps { Program::gradient } else { Program::complete });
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
    let Planner { height, mut steps, kernels: mut waiting, .. } = planner;
    let results = match leaps {
        true => [0..layout.dimension, layout.momentum()..layout.step_size()],
        false => [layout.outputs()..layout.gradient(), layout.gradient()..layout.momentum()],
    };
    steps.extend(leaps.then(|| leap(layout)));

    let scripted = shorten(Program { rows: height, steps }, layout, &results, &AllButKernels);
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

/// The gradient moves the momentum, and that the position.
fn leap(layout: Layout) -> Step {
    let values = vec![
        Value::Scalar(layout.step_size()),
        Value::Rows(layout.gradient()),
        Value::Rows(layout.momentum()),
        Value::Rows(Layout::POSITION),
        Value::Binary(Binary::Mul, 0, 1),
        Value::Binary(Binary::Add, 2, 4),
        Value::Binary(Binary::Mul, 0, 5),
        Value::Binary(Binary::Add, 3, 6),
    ];
    let sink = |(value, row)| Sink { value, destination: Destination::Rows(row) };
    let sinks = [(5, layout.momentum()), (7, Layout::POSITION)].map(sink).into();
    Step::Map(Map { len: layout.dimension, values, sinks })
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

    pub fn apart(&mut self, dispatches: Vec<Dispatch>, reads: Vec<Range<usize>>, writes: Vec<Range<usize>>) {
        self.steps.push(Step::Apart { reads, writes });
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
