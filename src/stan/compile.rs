//! From a program with its data to a model.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;

use super::context::IDENTITY_TOLERANCE;
use super::fault::{Fault, Outcome};
use super::instance::{Instance, declarations, run_block};
use super::json::Values;
use super::machine::{Machine, full_tape};
use super::roll;
use super::selection::{Chooser, Output};
use super::trace::{Real, Recording, Tape, Term};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::model::{Generator, Model};
use crate::sampler::{Law, Purpose, Stream, stream};

/// Points at which checks that need one are tried.
const PROBES: usize = 16;

/// What one pass through the program has shown.
struct Trace {
    recording: Recording,
    total: Term,
    is_smooth: bool,
    reported: Vec<Term>,
    identities: Vec<(Term, Fault)>,
    /// Whether the generated quantities are wanted, and are not among `reported`.
    needs_host: bool,
}

pub(super) fn compile(instance: Instance, init: Option<&Values>, wanted: Option<&[String]>) -> Result<Model> {
    let instance = Arc::new(instance);
    let mut chooser = Chooser::new(&instance.linked, wanted)?;
    build(&instance, init, &mut chooser).map_err(|fault| instance.linked.error(fault))
}

fn build(instance: &Arc<Instance>, init: Option<&Values>, chooser: &mut Chooser) -> Outcome<Model> {
    let dimension = instance.coordinate_names.len();
    let start = init.map(|values| instance.starts(values)).transpose()?.map(Law::Points);
    let mut stream = stream(0, Purpose::Compile, 2);
    let probes: Vec<Vec<f64>> =
        (0..PROBES).map(|_| start.as_ref().unwrap_or(&Law::DISPERSED).draw(dimension, &mut stream)).collect();

    let trace = trace(instance, chooser)?;
    check_identities(&trace.recording, trace.identities, &probes)?;
    let generator = trace.needs_host.then(|| generator(instance, chooser, &probes)).transpose()?;
    if chooser.names.is_empty() {
        return Err(Fault::new("the chosen variables have no elements; choose others"));
    }
    let mut graph = Graph::default();
    let point = graph.argument(0, dimension);
    let log_density = roll::density(&trace.recording, trace.total, &mut graph, point);
    let reported = (!trace.reported.is_empty())
        .then(|| roll::array(&trace.recording, &trace.reported, &mut graph, point));

    let mut model = Model::new(graph, point, log_density, reported, std::mem::take(&mut chooser.names));
    model.notes = std::mem::take(&mut chooser.notes);
    model.parameter_names = instance.coordinate_names[..].into();
    (model.start, model.generator, model.is_continuous) = (start, generator, trace.is_smooth);
    let instance = instance.clone();
    model.explain =
        Some(Arc::new(move |point| instance.fault_at(point).map(|fault| failed_start(&instance, fault))));
    Ok(model)
}

fn failed_start(instance: &Instance, mut fault: Fault) -> Error {
    fault.0.message = format!(
        "the log density is not finite at the starting values: {}; check the parameters' bounds and the data, or give --init",
        fault.0.message
    );
    instance.linked.error(fault)
}

fn values<'t>(machine: &Machine<'_, 't>, outputs: &[Output]) -> Vec<Real<'t>> {
    outputs
        .iter()
        .flat_map(|output| output.places.iter().map(|&place| machine.value(output.symbol).elements()[place]))
        .collect()
}

/// `value` where one of `rejections` holds, else 0.
fn penalty<'t>(rejections: Vec<Real<'t>>, value: f64) -> Real<'t> {
    Real::sum(rejections).select(value.into(), Real::ZERO)
}

fn trace(instance: &Instance, chooser: &mut Chooser) -> Outcome<Trace> {
    let (program, tape) = (&instance.linked.program, Tape::new(instance.coordinate_names.len()));
    let mut machine = instance.machine(Some(&tape));
    let outcome = instance
        .transform(&mut machine, |index| tape.parameter(index))
        .and_then(|()| machine.run_scoped(&program.model));
    outcome.map_err(|mut fault| {
        if fault.0.rejects {
            fault.0.message = format!(
                "the log density is not finite for any parameters: {}; check the program and the data",
                fault.0.message
            );
        }
        fault
    })?;
    tape.locate(0);
    let rejected = penalty(std::mem::take(&mut machine.rejections), f64::NEG_INFINITY);
    let total = Real::sum(machine.target.drain(..).filter(|term| term.known().is_none()).chain([rejected]));
    if tape.is_full() {
        return Err(full_tape());
    }
    let mut outputs = chooser.choose(&machine, &program.parameters, false)?;
    outputs.extend(chooser.choose(&machine, &program.transformed_parameters, true)?);
    let mut reported = values(&machine, &outputs);

    // Random draws, and sizes or loops that depend on the parameters, have no place in the graph.
    let (block, identities) = (&program.generated_quantities, machine.identities.len());
    let mut needs_host = chooser.wants_any_of(block);
    if needs_host && run_block(&mut machine, block).is_ok() && !tape.is_full() {
        tape.locate(1);
        let (outputs, undefined) = (
            chooser.choose(&machine, block, true)?,
            penalty(std::mem::take(&mut machine.rejections), f64::NAN),
        );
        reported.extend(values(&machine, &outputs).into_iter().map(|value| value + undefined));
        needs_host = false;
    } else {
        machine.identities.truncate(identities);
    }
    let identities = machine.identities.drain(..).map(|(gap, fault)| (gap.term(), fault)).collect();
    let (total, is_smooth, reported) =
        (total.term(), !total.is_rough(), reported.into_iter().map(Real::term).collect());
    drop(machine);
    Ok(Trace { recording: tape.finish(), total, is_smooth, reported, identities, needs_host })
}

/// Refuses a program with an equation that holds at none of the probes where it is defined.
fn check_identities(
    recording: &Recording,
    identities: Vec<(Term, Fault)>,
    probes: &[Vec<f64>],
) -> Outcome<()> {
    let mut open: Vec<(Term, Fault, bool)> =
        identities.into_iter().map(|(gap, fault)| (gap, fault, false)).collect();
    for probe in probes {
        if open.is_empty() {
            break;
        }
        let values = recording.evaluate(probe);
        open.retain_mut(|(gap, _, failed)| {
            let gap = (gap.scale * values[gap.node as usize]).abs();
            *failed |= gap.is_finite();
            gap.is_nan() || gap > IDENTITY_TOLERANCE
        });
    }
    open.into_iter().find(|identity| identity.2).map_or(Ok(()), |identity| Err(identity.1))
}

/// Runs the generated quantities on the host, state by state.
fn generator(instance: &Arc<Instance>, chooser: &mut Chooser, probes: &[Vec<f64>]) -> Outcome<Generator> {
    fn generate<'a>(instance: &'a Instance, point: &[f64], noise: u64) -> Outcome<Machine<'a, 'static>> {
        let mut machine = instance.machine(None);
        machine.context.stream = Some(Stream::seed_from_u64(noise));
        instance.transform(&mut machine, |index| point[index].into())?;
        run_block(&mut machine, &instance.linked.program.generated_quantities).map(|()| machine)
    }
    let block = &instance.linked.program.generated_quantities;
    // A probe may be far from the posterior, where a rejection says nothing of the program.
    let tried = probes
        .iter()
        .map(|probe| generate(instance, probe, 0))
        .find(|outcome| !outcome.as_ref().is_err_and(|fault| fault.0.rejects));
    tried.transpose()?;
    // Which elements have values is known only state by state, so all are chosen.
    let mut machine = instance.machine(None);
    let program = &instance.linked.program;
    for declaration in [&program.parameters, &program.transformed_parameters, block]
        .into_iter()
        .flat_map(|block| declarations(block))
    {
        machine.define_blank(declaration)?;
    }
    let outputs = chooser.choose(&machine, block, true)?;
    let (instance, broken) = (instance.clone(), AtomicBool::new(false));
    let len = outputs.iter().map(|output| output.places.len()).sum();
    Ok(Arc::new(move |point, noise, quantities| {
        // After an error the estimates are lost, and an endless loop should not be run again.
        match (!broken.load(Ordering::Relaxed)).then(|| generate(&instance, point, noise)) {
            Some(Ok(machine)) => {
                quantities.extend(values(&machine, &outputs).into_iter().filter_map(Real::known))
            }
            failed => {
                broken.fetch_or(matches!(failed, Some(Err(fault)) if !fault.0.rejects), Ordering::Relaxed);
                quantities.extend(std::iter::repeat_n(f64::NAN, len));
            }
        }
    }))
}
