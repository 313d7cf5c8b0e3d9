//! Generated quantities that have no place in the graph, interpreted on the host state by state.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;

use super::fault::Outcome;
use super::instance::{Instance, run_block};
use super::machine::Machine;
use super::selection::{Chooser, output_values};
use super::trace::Real;
use crate::model::Generator;
use crate::sampler::Stream;

/// Errors that the block shows at the `probes` are reported now, before any sampling.
pub(super) fn generator(
    instance: &Arc<Instance>,
    chooser: &mut Chooser,
    probes: &[Vec<f64>],
) -> Outcome<Generator> {
    let program = &instance.linked.program;
    // A probe may be far from the posterior, where a rejection says nothing of the program.
    let tried = probes
        .iter()
        .map(|probe| generate(instance, probe, 0))
        .find(|outcome| !outcome.as_ref().is_err_and(|fault| fault.0.rejects));
    tried.transpose()?;
    // Which elements have values is known only state by state, so all are chosen.
    let mut machine = instance.machine(None);
    for declaration in program.outputs() {
        machine.define_blank(declaration)?;
    }
    let outputs = chooser.choose(&machine, &program.generated_quantities, true)?;
    let (instance, broken) = (instance.clone(), AtomicBool::new(false));
    let len = outputs.iter().map(|output| output.places.len()).sum();
    Ok(Arc::new(move |point, noise, quantities| {
        // After an error the estimates are lost, and an endless loop should not be run again.
        match (!broken.load(Ordering::Relaxed)).then(|| generate(&instance, point, noise)) {
            Some(Ok(machine)) => {
                quantities.extend(output_values(&machine, &outputs).into_iter().filter_map(Real::known))
            }
            failed => {
                broken.fetch_or(matches!(failed, Some(Err(fault)) if !fault.0.rejects), Ordering::Relaxed);
                quantities.extend(std::iter::repeat_n(f64::NAN, len));
            }
        }
    }))
}

fn generate<'a>(instance: &'a Instance, point: &[f64], noise: u64) -> Outcome<Machine<'a, 'static>> {
    let mut machine = instance.machine(None);
    machine.context.stream = Some(Stream::seed_from_u64(noise));
    instance.transform(&mut machine, |index| point[index].into())?;
    run_block(&mut machine, &instance.linked.program.generated_quantities).map(|()| machine)
}
