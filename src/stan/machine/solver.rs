//! Hands a solver its problem, with the program's function traced on a tape of its own.

use rustc_hash::FxHashMap;

use super::call::{Argument, Usage};
use super::{Machine, full_tape};
use crate::graph::tape::roll;
use crate::stan::check::Callee;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::host::{Effort, one_by_one, with_slopes};
use crate::stan::library::{Functional, Stiffness};
use crate::stan::solve::{Routine, Slot, Tolerances, ode, quadrature, root};
use crate::stan::source::Span;

use crate::graph::tape::trace::{Real, Tape, Term};
use crate::stan::value::{Value, element_count};

/// Stan's defaults.
const LOOSE: Tolerances = Tolerances { relative: 1e-6, absolute: 1e-6, steps: MAX_STEPS };
const TIGHT: Tolerances = Tolerances { relative: 1e-10, absolute: 1e-10, steps: MAX_STEPS };
const ROOT: Tolerances = Tolerances { relative: 1e-10, absolute: 1e-6, steps: 1000 };
const INTEGRAL: Tolerances = Tolerances { relative: 1.49e-8, absolute: 0.0, steps: 1 };
/// From one time to the next, whatever the program allows, so that no lane stalls the run.
const MAX_STEPS: usize = 1_000_000;
/// Rounding would keep a solver from meeting a tighter one.
const TIGHTEST: f64 = 1e-13;
/// The most equations whose Jacobian is factored.
const MAX_IMPLICIT_ORDER: usize = 1000;

/// A call of a solver.
pub(super) struct Request<'a, 't> {
    function: &'a Callee,
    /// The solver's own arguments: states, times or limits.
    leading: &'a [Argument<'t>],
    controls: &'a [Argument<'t>],
    /// Those that it passes on to the function.
    passed: &'a [Argument<'t>],
    span: Span,
}

/// The distinct numbers of a request that depend on the parameters.
#[derive(Default)]
struct Inputs<'t> {
    numbers: Vec<Real<'t>>,
    places: FxHashMap<(u32, u64), usize>,
}

impl<'t> Inputs<'t> {
    fn slot(&mut self, number: Real<'t>) -> Slot {
        let Term { scale, node } = number.term();
        number.known().map(Slot::Constant).unwrap_or_else(|| {
            Slot::Input(*self.places.entry((node, scale.to_bits())).or_insert_with(|| {
                self.numbers.push(number);
                self.numbers.len() - 1
            }))
        })
    }

    fn slots(&mut self, argument: &Argument<'t>) -> Vec<Slot> {
        argument
            .value
            .leaves()
            .into_iter()
            .flat_map(Value::elements)
            .map(|&number| self.slot(number))
            .collect()
    }
}

impl<'a, 't> Request<'a, 't> {
    /// `fixed` arguments belong to the solver's signature, and the first `leading` of them are its own.
    pub fn new(
        functional: &Functional,
        fixed: usize,
        leading: usize,
        function: &'a Callee,
        arguments: &'a [Argument<'t>],
        span: Span,
    ) -> Self {
        let (own, rest) = arguments.split_at(leading);
        let (controls, passed) = match functional.is_variadic {
            true => rest.split_at(fixed - leading),
            // The parameters, the reals and the ints come first.
            false => (&rest[3..], &rest[..3]),
        };
        Self { function, leading: own, controls, passed, span }
    }

    fn tolerances(&self, default: Tolerances) -> OrHalt<Tolerances> {
        // The adjoint solver has a vector of absolute tolerances, and others for its backward pass.
        let places = if self.controls.len() > 3 { [0, 1, 6] } else { [0, 1, 2] };
        let least = |control: &Argument| {
            control.value.elements().iter().map(|number| number.known().unwrap_or(f64::NAN)).reduce(f64::min)
        };
        let [relative, absolute, steps] = places.map(|place| self.controls.get(place).and_then(least));
        let tolerances = Tolerances {
            relative: relative.unwrap_or(default.relative),
            absolute: absolute.unwrap_or(default.absolute),
            steps: steps.map_or(default.steps, |steps| MAX_STEPS.min(steps as usize)),
        };
        let absolute_is_valid = tolerances.absolute > 0.0 || tolerances.absolute == default.absolute;
        if !(tolerances.relative > 0.0 && absolute_is_valid && tolerances.steps > 0) {
            return Err(Halt::rejection("the tolerances and the number of steps must be positive"));
        }
        Ok(Tolerances { relative: tolerances.relative.max(TIGHTEST), ..tolerances })
    }
}

impl<'t> Machine<'_, 't> {
    pub(super) fn ode(&mut self, request: &Request<'_, 't>, stiffness: Stiffness) -> OrHalt<Value<'t>> {
        let state = &request.leading[0].value;
        let own = [Value::Real(Real::ZERO), state.clone()];
        let tolerances = request.tolerances(if stiffness == Stiffness::None { LOOSE } else { TIGHT })?;
        let form = if stiffness == Stiffness::Stiff { ode::Form::Stiff } else { ode::Form::Ordinary };
        self.integrate(request, &own, tolerances, |_| form)
    }

    pub(super) fn dae(&mut self, request: &Request<'_, 't>) -> OrHalt<Value<'t>> {
        let [state, slope] = [0, 1].map(|place| request.leading[place].value.clone());
        let order = state.elements().len();
        if slope.elements().len() != order {
            return Err(Halt::new(format!(
                "the state is {}, but its slope is {}",
                state.describe(),
                slope.describe()
            )));
        }
        let form = |inputs: &mut Inputs<'t>| ode::Form::Algebraic(inputs.slots(&request.leading[1]));
        self.integrate(request, &[Value::Real(Real::ZERO), state, slope], request.tolerances(TIGHT)?, form)
    }

    fn integrate(
        &mut self,
        request: &Request<'_, 't>,
        own: &[Value<'t>],
        tolerances: Tolerances,
        form: impl FnOnce(&mut Inputs<'t>) -> ode::Form,
    ) -> OrHalt<Value<'t>> {
        let [first, .., start, times] = request.leading else { unreachable!("the signatures have these") };
        let mut inputs = Inputs::default();
        let (state, form) = (inputs.slots(first), form(&mut inputs));
        let sizes = vec![times.value.elements().len(), state.len()];
        if sizes.contains(&0) {
            return Err(Halt::new("it needs at least one state and one time"));
        }
        let effort = match form {
            ode::Form::Stiff | ode::Form::Algebraic(_) => check_order(state.len()).map(|()| Effort::Stiff)?,
            ode::Form::Ordinary => Effort::Usual,
        };
        self.locate(request.span);
        let is_later = start.value.scalar()?.less(times.value.elements()[0]);
        self.context.require(is_later, || "the first time must come after the initial time".into())?;
        let (start, times) = (inputs.slots(start)[0], inputs.slots(times));
        let routine = self.routine(request, own, state.len(), &mut inputs)?;
        let problem = ode::Problem { routine, form, state, start, times, tolerances };
        let states = with_slopes(
            &mut self.context,
            &inputs.numbers,
            element_count(&sizes)?,
            effort,
            move |sets: &[&[f64]]| problem.solve(sets),
        )?;
        self.collect_requirements();
        Ok(Value::new(first.value.kind(), sizes, states.into_iter().map(Real::roughened).collect()))
    }

    pub(super) fn root(&mut self, request: &Request<'_, 't>) -> OrHalt<Value<'t>> {
        let (mut inputs, first) = (Inputs::default(), &request.leading[0]);
        let guess = inputs.slots(first);
        check_order(guess.len())?;
        let (order, tolerances) = (guess.len(), request.tolerances(ROOT)?);
        let routine = self.routine(request, std::slice::from_ref(&first.value), order, &mut inputs)?;
        let problem = root::Problem { routine, guess, tolerances };
        self.locate(request.span);
        let root = with_slopes(
            &mut self.context,
            &inputs.numbers,
            order,
            Effort::Usual,
            one_by_one(move |inputs| problem.solve(inputs)),
        )?;
        self.collect_requirements();
        Ok(Value::vector(root))
    }

    pub(super) fn integral(&mut self, request: &Request<'_, 't>) -> OrHalt<Value<'t>> {
        let mut inputs = Inputs::default();
        let limits = [0, 1].map(|place| inputs.slots(&request.leading[place])[0]);
        let routine = self.routine(request, &[Real::ZERO; 2].map(Value::Real), 1, &mut inputs)?;
        let problem = quadrature::Problem { routine, limits, tolerances: request.tolerances(INTEGRAL)? };
        self.locate(request.span);
        let integral = with_slopes(
            &mut self.context,
            &inputs.numbers,
            1,
            Effort::Usual,
            one_by_one(move |inputs| problem.solve(inputs)),
        )?;
        self.collect_requirements();
        Ok(Value::Real(integral[0].roughened()))
    }

    /// Traces the function, which gives `count` numbers, and whose first arguments have the shapes of `own`.
    /// It adds the last of the inputs.
    fn routine(
        &mut self,
        request: &Request<'_, 't>,
        own: &[Value<'t>],
        count: usize,
        inputs: &mut Inputs<'t>,
    ) -> OrHalt<Routine> {
        request.passed.iter().for_each(|argument| drop(inputs.slots(argument)));
        let variables = own.iter().map(Value::number_count).sum::<usize>();
        let tape = Tape::new(inputs.numbers.len() + variables);
        let mut variables = (inputs.numbers.len()..).map(|index| tape.parameter(index));
        let mut variable = || variables.next().expect("they never end");
        let mut arguments: Vec<Argument> = own
            .iter()
            .map(|value| Argument { value: value.carried(&mut |_| variable()), is_data: false })
            .collect();
        for &Argument { ref value, is_data } in request.passed {
            let value = value.carried(&mut |number| match inputs.slot(number) {
                Slot::Constant(constant) => constant.into(),
                Slot::Input(index) => tape.parameter(index),
            });
            arguments.push(Argument { value, is_data });
        }
        let mut machine = Machine {
            depth: self.depth,
            work: self.work,
            ..Machine::new(self.checked, Some(&tape), Vec::new())
        };
        let value = machine.value_of(request.function, arguments, Usage::Other, request.span)?;
        if value.elements().len() != count {
            return Err(Halt::new(format!(
                "{} gives {}, where {count} numbers are needed",
                request.function.name,
                value.describe()
            )));
        }
        let rejected = Real::sum(machine.rejections.drain(..)).select(f64::NAN.into(), Real::ZERO);
        let mut results = Vec::from_iter(value.elements().iter().map(|&element| (rejected + element).term()));
        self.work = machine.work;
        if tape.is_full() {
            return Err(full_tape());
        }
        drop((machine, value));
        let recording = roll::pruned(&tape.finish(), &mut results);
        element_count(&[recording.node_count(), 1 + inputs.numbers.len() + 2 * count])?;
        Ok(Routine { recording, results })
    }
}

fn check_order(order: usize) -> OrHalt<()> {
    if order > MAX_IMPLICIT_ORDER {
        return Err(Halt::new(format!("its {order} equations pass the limit of {MAX_IMPLICIT_ORDER}")));
    }
    Ok(())
}
