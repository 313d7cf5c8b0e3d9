//! From a program with its data to a model.

use std::sync::Arc;

use super::context::IDENTITY_TOLERANCE;
use super::generator::{explainer, generator};
use super::halt::{Halt, OrHalt};
use super::instance::Instance;
use super::machine::full_tape;
use super::selection::{Chooser, output_spans, output_values};
use super::source::printable;
use super::syntax::{Action, Program};
use crate::base::error::{Error, Result};
use crate::base::numeric::all_finite;
use crate::base::random::{Purpose, stream};
use crate::graph::tape::roll;
use crate::graph::tape::trace::{LongSum, Real, Recording, Tape, Term};
use crate::graph::{Graph, Op};
use crate::model::{Guard, Inverse, Law, Model, Normalisation, central_row};

/// Points at which checks that need one are tried.
const PROBES: usize = 16;

/// The sampler needs something to move. A program with no parameters gets one standard normal.
const STAND_IN: &str = "the stand-in for a parameter";

const HOST_NOTE: &str =
    "the program calls a solver, or another function that no GPU runs, so the run is on the cpu in f64";

/// What one pass through the program has shown.
pub(super) struct Trace {
    recording: Recording,
    total: Term,
    /// The rest of the log density.
    pub long_sums: Vec<LongSum>,
    is_smooth: bool,
    /// Whether some points reach a `fatal_error`.
    has_guard: bool,
    reported: Vec<Term>,
    /// How many of those are parameters.
    leading_len: usize,
    identities: Vec<(Term, Halt)>,
    /// Whether the generated quantities are wanted, and are not among `reported`.
    needs_host: bool,
}

pub(super) fn compile(instance: Instance, start: Option<Law>, wanted: Option<&[String]>) -> Result<Model> {
    let instance = Arc::new(instance);
    let mut chooser = Chooser::new(&instance.checked, wanted)?;
    let differing = instance.varying.differing.join(", ");
    build(&instance, start, &mut chooser).map_err(|mut halt| {
        if !differing.is_empty() {
            halt.0.message += &format!(" (the given data {differing} count as parameters here)");
        }
        instance.checked.error(halt)
    })
}

fn build(instance: &Arc<Instance>, start: Option<Law>, chooser: &mut Chooser) -> OrHalt<Model> {
    let (dimension, rows) = (dimension(instance), &instance.varying.rows);
    let usual = if instance.varying.len() > 0 { central_row(rows).to_vec() } else { Vec::new() };
    let (law, mut stream) = (start.as_ref().unwrap_or(&Law::DISPERSED), stream(0, Purpose::Compile, 2));
    let probes = Vec::from_iter(
        (0..PROBES).map(|_| [law.draw(instance.dimension(), &mut stream), usual.clone()].concat()),
    );
    let trace = trace(instance, chooser)?;
    check_identities(&trace.recording, trace.identities, &probes)?;
    let generator = trace.needs_host.then(|| generator(instance, chooser, &probes)).transpose()?;
    if chooser.names.is_empty() {
        return Err(Halt::new(match instance.checked.program.outputs().next() {
            Some(_) => "the chosen variables have no elements; choose others",
            None => {
                "the program has no parameters and no generated quantities; declare something to estimate"
            }
        }));
    }
    let mut graph = Graph::default();
    let point = graph.argument(0, dimension);
    let mut log_density = roll::density(&trace.recording, trace.total, &mut graph, point);
    for sum in trace.long_sums {
        let sum = roll::long_sum(&trace.recording, sum, &mut graph, point);
        log_density = graph.add(log_density, sum);
    }
    // Apart, so that the derived ones can be left out of the sampler's graph.
    let (leading, derived) = trace.reported.split_at(trace.leading_len);
    let parts = [leading, derived].into_iter().filter(|part| !part.is_empty());
    let parts = Vec::from_iter(parts.map(|part| roll::array(&trace.recording, part, &mut graph, point)));
    let reported = (!parts.is_empty()).then(|| graph.concat(&parts));

    if (0..graph.node_count()).any(|id| matches!(graph.node(id).op, Op::Callback(_))) {
        chooser.notes.push(HOST_NOTE.into());
    }
    let mut model = Model::new(graph, point, log_density, reported, std::mem::take(&mut chooser.names));
    model.notes = [printed(instance, &probes[0]), std::mem::take(&mut chooser.notes)].concat();
    model.parameter_names = instance.coordinate_names[..].into();
    model.spans = chooser.spans[..].into();
    if instance.coordinate_names.is_empty() {
        model.parameter_names = [STAND_IN.to_owned()].into();
        model.notes.push("the program has no parameters, so its generated quantities are simulated".into());
    }
    let explain = explainer(instance.clone(), std::mem::take(&mut chooser.outputs));
    let held = usual.clone();
    model.explain_quantity = Some(Arc::new(move |quantity, points| {
        explain(quantity, &Vec::from_iter(points.iter().map(|point| [&point[..], &held].concat())))
    }));
    (model.start, model.generator, model.is_continuous) = (start, generator, trace.is_smooth);
    (model.leading_len, model.source_key) = (trace.leading_len, Some(instance.key));
    let (names, own) = (instance.parameter_elements()?, instance.clone());
    let apply = move |values: &[f64]| own.unconstrain(values).map_err(|halt| own.checked.error(halt));
    model.inverse = Some(Arc::new(Inverse { names, apply: Box::new(apply) }));
    let (own, held) = (instance.clone(), usual.clone());
    model.explain = Some(Arc::new(move |point| {
        own.halt_at(&[point, &held].concat()).map(|halt| failed_start(&own, halt))
    }));
    let own = instance.clone();
    let guard =
        move |point: &[f64]| match own.halt_at(point).filter(|halt| !halt.0.rejects && all_finite(point)) {
            Some(halt) => Err(own.checked.error(halt)),
            None => Ok(()),
        };
    model.guard = trace.has_guard.then(|| Arc::new(guard) as Guard);
    model.normalisation = Normalisation::Program(instance.clone());
    if usual.is_empty() {
        return Ok(model);
    }
    model.notes.push(format!(
        "each pair has one of {} given values of {}. The errors are those of the average over these values, and do not \
         include the error of whatever made them",
        rows.len(),
        instance.varying.differing.join(", ")
    ));
    Ok(model.holding(rows[..].into(), usual))
}

/// With the data that differ from pair to pair.
fn dimension(instance: &Instance) -> usize {
    instance.dimension() + instance.varying.len()
}

/// The sampler never runs the program's statements, so `print` speaks once, while compiling.
fn printed(instance: &Instance, point: &[f64]) -> Vec<String> {
    let Program { functions, transformed_parameters, model, generated_quantities, .. } =
        &instance.checked.program;
    let blocks = functions.iter().map(|function| &function.body).chain([
        transformed_parameters,
        model,
        generated_quantities,
    ]);
    let prints = blocks
        .flatten()
        .flat_map(|statement| statement.all())
        .any(|statement| matches!(statement.action, Action::Print(_)));
    let later = if prints { instance.printed_at(point) } else { Vec::new() };
    let from_data = instance.printed.iter().map(|line| format!("the program prints: {}", printable(line)));
    from_data
        .chain(
            later.iter().map(|line| format!("at a starting point, the program prints: {}", printable(line))),
        )
        .collect()
}

fn failed_start(instance: &Instance, mut halt: Halt) -> Error {
    halt.0.message = format!(
        "the log density is not finite at the starting values: {}; check the parameters' bounds and the data, or give `init`",
        halt.0.message
    );
    instance.checked.error(halt)
}

/// `value` where one of `rejections` holds, else 0.
fn penalty<'t>(rejections: Vec<Real<'t>>, value: f64) -> Real<'t> {
    Real::sum(rejections).select(value.into(), Real::ZERO)
}

pub(super) fn trace(instance: &Instance, chooser: &mut Chooser) -> OrHalt<Trace> {
    let (program, tape) = (&instance.checked.program, Tape::new(dimension(instance)));
    let mut machine = instance.machine(Some(&tape));
    machine.long_sums = (!instance.checked.reads_target).then(Vec::new);
    machine.has_guard = Some(false);
    let outcome =
        instance.transform(&mut machine, |index| tape.parameter(index)).and_then(|()| {
            match instance.coordinate_names.is_empty() {
                true => {
                    machine.target = vec![-0.5 * tape.parameter(0).square()];
                    Ok(())
                }
                false => machine.run_scoped(&program.model),
            }
        });
    outcome.map_err(|mut halt| {
        if halt.0.rejects {
            halt.0.message = format!(
                "the log density is not finite for any parameters: {}; check the program and the data",
                halt.0.message
            );
        }
        halt
    })?;
    tape.locate(0);
    let (long_sums, has_guard) =
        (machine.long_sums.take().unwrap_or_default(), machine.has_guard.take() == Some(true));
    let rejected = penalty(std::mem::take(&mut machine.rejections), f64::NEG_INFINITY);
    let total = Real::sum(machine.target.drain(..).filter(|term| term.known().is_none()).chain([rejected]));
    if tape.is_full() {
        return Err(full_tape());
    }
    let mut outputs = chooser.choose(&mut machine, &program.parameters, false)?;
    let leading_len = chooser.names.len();
    outputs.extend(chooser.choose(&mut machine, &program.transformed_parameters, true)?);
    let mut reported = output_values(&machine, &outputs);
    chooser.spans = output_spans(&machine, &outputs, Real::span);

    // Random draws, and sizes or loops that depend on the parameters, have no place in the graph.
    // A solver there would take the whole run off the GPU.
    let (block, identities) = (&program.generated_quantities, machine.identities.len());
    let mut needs_host = chooser.wants_any_of(block);
    let calls = tape.call_count();
    if needs_host && machine.run_forgiving(block).is_ok() && !tape.is_full() && tape.call_count() == calls {
        tape.locate(1);
        let (outputs, undefined) = (
            chooser.choose(&mut machine, block, true)?,
            penalty(std::mem::take(&mut machine.rejections), f64::NAN),
        );
        reported.extend(output_values(&machine, &outputs).into_iter().map(|value| value + undefined));
        chooser.spans.extend(output_spans(&machine, &outputs, Real::span));
        needs_host = false;
    } else {
        machine.identities.truncate(identities);
    }
    let identities = machine.identities.drain(..).map(|(gap, halt)| (gap.term(), halt)).collect();
    let (total, is_smooth, reported) =
        (total.term(), !total.is_rough(), reported.into_iter().map(Real::term).collect());
    drop(machine);
    Ok(Trace {
        recording: tape.finish(),
        total,
        long_sums,
        is_smooth,
        has_guard,
        reported,
        leading_len,
        identities,
        needs_host,
    })
}

/// Refuses a program with an equation that holds at none of the probes where it is defined.
fn check_identities(recording: &Recording, identities: Vec<(Term, Halt)>, probes: &[Vec<f64>]) -> OrHalt<()> {
    // With each equation, whether it has been defined at a probe.
    let mut open: Vec<(Term, Halt, bool)> =
        identities.into_iter().map(|(gap, halt)| (gap, halt, false)).collect();
    for probe in probes {
        if open.is_empty() {
            break;
        }
        let values = recording.evaluate(probe);
        open.retain_mut(|(gap, _, was_defined)| {
            let gap = (gap.scale * values[gap.node as usize]).abs();
            *was_defined |= gap.is_finite();
            gap.is_nan() || gap > IDENTITY_TOLERANCE
        });
    }
    open.into_iter().find(|&(.., was_defined)| was_defined).map_or(Ok(()), |(_, halt, _)| Err(halt))
}
