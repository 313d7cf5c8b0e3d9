//! Generated quantities that have no place in the graph, interpreted on the host state by state.

use std::sync::Arc;

use rand::SeedableRng;

use super::halt::OrHalt;
use super::instance::{Instance, run_block};
use super::machine::Machine;
use super::selection::{Chooser, output_values};
use super::trace::Real;
use crate::base::random::Stream;
use crate::model::Generator;

/// Errors that the block shows at the `probes` are reported now, before any sampling.
pub(super) fn generator(
    instance: &Arc<Instance>,
    chooser: &mut Chooser,
    probes: &[Vec<f64>],
) -> OrHalt<Generator> {
    let program = &instance.linked.program;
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
    let outputs = chooser.choose(&machine, &program.generated_quantities, true)?;
    let (instance, len) = (instance.clone(), outputs.iter().map(|output| output.places.len()).sum());
    let append = move |point: &[f64], noise, quantities: &mut Vec<f64>| {
        match generate(&instance, point, noise) {
            Ok(machine) => {
                quantities.extend(output_values(&machine, &outputs).into_iter().filter_map(Real::known))
            }
            Err(halt) if halt.0.rejects => {}
            Err(halt) => return Err(instance.linked.error(halt)),
        }
        Ok(())
    };
    Ok(Generator { len, append: Arc::new(append) })
}

fn generate<'a>(instance: &'a Instance, point: &[f64], noise: u64) -> OrHalt<Machine<'a, 'static>> {
    let mut machine = instance.machine(None);
    machine.context.stream = Some(Stream::seed_from_u64(noise));
    instance.transform(&mut machine, |index| point[index].into())?;
    run_block(&mut machine, &instance.linked.program.generated_quantities).map(|()| machine)
}
