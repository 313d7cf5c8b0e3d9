//! Generated quantities that have no place in the density's graph: compiled on their own where they can
//! be traced, and else interpreted state by state.

use std::sync::Arc;

use rand::SeedableRng;

use super::halt::{Halt, OrHalt};
use super::instance::Instance;
use super::machine::{Machine, Watch};
use super::on_large_stack;
use super::randomness::Randomness;
use super::selection::{Chooser, Output, output_spans, output_values};
use super::syntax::declarations;
use crate::base::random::Stream;
use crate::graph::tape::roll;
use crate::graph::tape::trace::{Real, Tape};
use crate::graph::{Function, Graph};
use crate::model::{ExplainQuantity, Generator};

/// How often the program is run in search of a state where a quantity is not finite.
const SEARCHES: usize = 64;
/// Such a state is often far out, so every so many searches the typical points lie one spread further.
const SEARCHES_PER_SPREAD: usize = 16;
/// A trace longer than this takes more time and memory than interpreting would.
const MAX_TRACED_TERMS: usize = 8_000_000;

/// Errors that the block shows at the `probes` are reported now, before any sampling.
pub(super) fn generator(
    instance: &Arc<Instance>,
    chooser: &mut Chooser,
    probes: &[Vec<f64>],
) -> OrHalt<Generator> {
    let program = &instance.checked.program;
    // A probe may be far from the posterior, where a rejection says nothing of the program.
    let tried = probes
        .iter()
        .map(|probe| generate(instance, probe, 0))
        .find(|outcome| !outcome.as_ref().is_err_and(|halt| halt.0.rejects));
    tried.transpose()?;
    // Which elements have values is known only state by state, so all are chosen.
    let mut machine = instance.machine(None);
    for declaration in program.outputs() {
        machine.define_blank(declaration)?;
    }
    let outputs = chooser.choose(&mut machine, &program.generated_quantities, true)?;
    let untraced_spans = output_spans(&machine, &outputs, |_| f64::INFINITY);
    let (instance, len) = (instance.clone(), outputs.iter().map(|output| output.places.len()).sum());
    let (compiled, spans) =
        (len > 0).then(|| compile(&instance, &outputs, probes[0].len())).flatten().unzip();
    chooser.spans.extend(spans.unwrap_or(untraced_spans));
    let append = move |point: &[f64], noise, quantities: &mut Vec<f64>| {
        match generate(&instance, point, noise) {
            Ok(machine) => {
                quantities.extend(output_values(&machine, &outputs).into_iter().filter_map(Real::known))
            }
            Err(halt) if halt.0.rejects => {}
            Err(halt) => return Err(instance.checked.error(halt)),
        }
        Ok(())
    };
    Ok(Generator { len, append: Arc::new(append), compiled: compiled.map(Arc::new) })
}

/// The outputs as a function, and their spans. `None` if a size or a loop depends on the state, or a solver is called.
fn compile(instance: &Instance, outputs: &[Output], dimension: usize) -> Option<(Function, Vec<f64>)> {
    let tape = Tape::holding(dimension, MAX_TRACED_TERMS);
    let mut machine = instance.machine(Some(&tape));
    instance.transform(&mut machine, |index| tape.parameter(index)).ok()?;
    // A chain's state has passed these checks already.
    machine.rejections.clear();
    machine.context.randomness = Randomness::Traced(&tape, 0);
    machine.run_forgiving(&instance.checked.program.generated_quantities).ok()?;
    tape.locate(1);
    let undefined = Real::sum(machine.rejections.drain(..)).select(f64::NAN.into(), Real::ZERO);
    let values =
        Vec::from_iter(output_values(&machine, outputs).into_iter().map(|value| (value + undefined).term()));
    let spans = output_spans(&machine, outputs, Real::span);
    drop(machine);
    if tape.is_full() || tape.call_count() > 0 {
        return None;
    }
    let mut graph = Graph::default();
    let point = graph.argument(0, dimension);
    let results = vec![roll::array(&tape.finish(), &values, &mut graph, point)];
    Some((Function { graph, results }, spans))
}

fn generate<'a>(instance: &'a Instance, point: &[f64], noise: u64) -> OrHalt<Machine<'a, 'static>> {
    let mut machine = instance.machine(None);
    run(instance, &mut machine, point, noise).map(|()| machine)
}

fn run(instance: &Instance, machine: &mut Machine, point: &[f64], noise: u64) -> OrHalt<()> {
    machine.context.randomness = Randomness::Drawn(Stream::seed_from_u64(noise));
    instance.transform(machine, |index| point[index].into())?;
    machine.run_forgiving(&instance.checked.program.generated_quantities)
}

/// Says which statement leaves a quantity without a finite value, and why.
pub(super) fn explainer(instance: Arc<Instance>, outputs: Vec<Output>) -> ExplainQuantity {
    let explain = move |quantity: usize, points: &[Vec<f64>]| {
        let mut elements =
            outputs.iter().flat_map(|output| output.places.iter().map(move |&place| (output, place)));
        let (&Output { symbol, leaf, .. }, place) = elements.nth(quantity)?;
        let declared =
            instance.checked.program.outputs().find(|output| output.name.symbol == symbol)?.name.span;
        let (mut nearby, mut last_change) = (None, declared);
        for (noise, point) in points.iter().cycle().take(SEARCHES).enumerate() {
            let further = |(value, other): (&f64, &f64)| {
                value + (noise / SEARCHES_PER_SPREAD) as f64 * (value - other) / 2.0
            };
            let point = &Vec::from_iter(point.iter().zip(&points[(noise + 1) % points.len()]).map(further));
            let mut machine = instance.machine(None);
            machine.watch = Some(Watch { symbol, leaf, place, value: f64::NAN, statement: declared });
            if let Err(halt) = run(&instance, &mut machine, point, noise as u64) {
                // The transformed parameters have their values, whatever happens after them.
                if declarations(&instance.checked.program.generated_quantities)
                    .any(|each| each.name.symbol == symbol)
                {
                    return Some(instance.checked.locate(halt));
                }
            }
            let (Watch { value, statement, .. }, variable) =
                (machine.watch.take()?, machine.variables[symbol].take());
            let loss = variable.and_then(|variable| variable.loss);
            if !value.is_finite() {
                let plain = || Halt::new(format!("this statement gives {value}")).at(statement);
                return Some(instance.checked.locate(loss.filter(|_| value.is_nan()).unwrap_or_else(plain)));
            }
            (nearby, last_change) = (nearby.or(loss), statement);
        }
        let rare =
            || Halt::new("this statement fails, overflows or gives NaN at a few states").at(last_change);
        Some(instance.checked.locate(nearby.unwrap_or_else(rare)))
    };
    Arc::new(move |quantity, points| on_large_stack(|| Ok(explain(quantity, points))).ok()?)
}
