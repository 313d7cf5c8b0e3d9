//! The interpreter. With a tape it traces the program; without one it computes at a single point.
//!
//! Both sides of a branch on a parameter are run, each under a condition, `active`, that says
//! where it counts. `break`, `continue` and `return` only narrow that condition.

mod assign;
mod call;
mod declare;
mod expression;
mod functional;
mod index;
mod loss;
mod print;
mod rows;
mod solver;
mod statement;
mod tilde;

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

pub(super) use self::call::DensityCall;
pub(super) use self::loss::Watch;
#[cfg(test)]
pub(super) use self::rows::MIN_ROWS;
use super::check::Checked;
use super::context::Context;
use super::halt::{Halt, OrHalt};
use super::source::Span;
use super::syntax::{Symbol, Type};
use super::value::Value;
use crate::graph::tape::trace::{LongSum, MAX_TERMS, Real, Tape};

/// The most statements, and elements of values made, in one pass through a program.
const MAX_WORK: u64 = 400_000_000;
/// The most statements and expressions that may be under way at once, through all calls.
const MAX_DEPTH: usize = 1000;

#[derive(Clone)]
pub(super) struct Variable<'t> {
    pub value: Value<'t>,
    /// Whether Stan's types say that no parameter can affect it.
    is_data: bool,
    /// The condition that it was declared under. Outside that, it is never read.
    scope: Real<'t>,
    /// The first failure that has left, or may have left, NaN in it.
    pub loss: Option<Halt>,
}

/// By symbol. Stan lets no name hide another, except across a call.
pub(super) type Variables<'t> = Vec<Option<Variable<'t>>>;

/// Where the function and the loop under way have been left early.
#[derive(Clone)]
struct Exits<'t> {
    returned: Real<'t>,
    /// The type that the function gives.
    returns: Option<Type>,
    result: Option<Value<'t>>,
    broken: Real<'t>,
    continued: Real<'t>,
}

pub(super) struct Machine<'p, 't> {
    checked: &'p Checked,
    tape: Option<&'t Tape>,
    pub variables: Variables<'t>,
    /// What each declaration in scope has replaced.
    hidden: Vec<(Symbol, Option<Variable<'t>>)>,
    pub context: Context<'t>,
    active: Real<'t>,
    exits: Exits<'t>,
    /// The terms of the log density.
    pub target: Vec<Real<'t>>,
    /// Further terms of it, if they may be kept so.
    pub long_sums: Option<Vec<LongSum>>,
    /// Where these hold, the point is rejected.
    pub rejections: Vec<Real<'t>>,
    /// Equations that the program's checks need, and what to say if one fails.
    pub identities: Vec<(Real<'t>, Halt)>,
    /// Whether real variables declared now are data.
    pub declares_data: bool,
    /// Whether `_lupdf` drops constants now.
    pub may_drop_constants: bool,
    /// While the density is traced: whether a `fatal_error` that only some points reach has been taken for a rejection.
    pub has_guard: Option<bool>,
    /// If present, densities are noted here in place of being computed.
    pub densities: Option<Vec<DensityCall<'t>>>,
    /// Whether a statement that rejects loses only what it assigns.
    forgives: bool,
    pub watch: Option<Watch>,
    /// The lines that `print` has written, if they are wanted.
    pub printed: Option<Vec<String>>,
    /// The chain of calls under way, hashed.
    path: u64,
    statement: Span,
    depth: usize,
    work: u64,
}

impl Exits<'_> {
    const NONE: Self =
        Self { returned: Real::ZERO, returns: None, result: None, broken: Real::ZERO, continued: Real::ZERO };
}

impl<'p, 't> Machine<'p, 't> {
    pub fn new(checked: &'p Checked, tape: Option<&'t Tape>, mut variables: Variables<'t>) -> Self {
        variables.resize(checked.program.names.len(), None);
        Self {
            checked,
            tape,
            variables,
            hidden: Vec::new(),
            context: Context::default(),
            active: Real::ONE,
            exits: Exits::NONE,
            target: Vec::new(),
            long_sums: None,
            rejections: Vec::new(),
            identities: Vec::new(),
            declares_data: false,
            may_drop_constants: true,
            has_guard: None,
            densities: None,
            forgives: false,
            watch: None,
            printed: None,
            path: 0,
            statement: Span::default(),
            depth: 0,
            work: 0,
        }
    }

    /// The checker has seen that the name is in scope.
    pub fn value(&self, symbol: Symbol) -> &Value<'t> {
        &self.variable(symbol).value
    }

    pub fn variable(&self, symbol: Symbol) -> &Variable<'t> {
        self.variables[symbol].as_ref().expect("the checker has seen it declared")
    }

    fn variable_mut(&mut self, symbol: Symbol) -> &mut Variable<'t> {
        self.variables[symbol].as_mut().expect("the checker has seen it declared")
    }

    fn bind(&mut self, symbol: Symbol, value: Value<'t>, is_data: bool) {
        let replaced =
            self.variables[symbol].replace(Variable { value, is_data, scope: self.active, loss: None });
        self.hidden.push((symbol, replaced));
    }

    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> OrHalt<T>) -> OrHalt<T> {
        let mark = self.hidden.len();
        let outcome = work(self);
        while self.hidden.len() > mark {
            let (symbol, replaced) = self.hidden.pop().expect("it is longer than the mark");
            self.variables[symbol] = replaced;
        }
        outcome
    }

    fn nested<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> OrHalt<T>) -> OrHalt<T> {
        if self.depth == MAX_DEPTH {
            let problem = format!(
                "calls and expressions nest more than {MAX_DEPTH} deep here; check that the recursion ends, or use a loop"
            );
            return Err(Halt::new(problem).at(span));
        }
        self.depth += 1;
        let outcome = work(self);
        self.depth -= 1;
        outcome.map_err(|halt| halt.at(span))
    }

    fn charge(&mut self, work: usize) -> OrHalt<()> {
        self.work += work as u64;
        if self.work > MAX_WORK {
            return Err(Halt::new(format!(
                "one pass through the program takes more than {MAX_WORK} steps; check that its loops end, or use less data"
            )));
        }
        if work > 0 && (work > 64 || self.work.is_multiple_of(64)) && self.tape.is_some_and(Tape::is_full) {
            return Err(full_tape());
        }
        Ok(())
    }

    /// Gives the operations that follow a site of their own.
    fn locate(&self, span: Span) {
        if let Some(tape) = self.tape {
            tape.locate(self.place(span));
        }
    }

    fn place(&self, span: Span) -> u64 {
        FxBuildHasher.hash_one((self.path, span))
    }

    fn set_active(&mut self, active: Real<'t>) {
        if let Some(tape) = self.tape.filter(|_| active.term() != self.active.term()) {
            tape.set_active(active);
        }
        self.active = active;
    }

    /// Runs `work` where `condition` holds, and returns the condition under which it reached its end.
    /// `None` if it rejects wherever it runs: what follows may then count there or not.
    fn under(
        &mut self,
        condition: Real<'t>,
        work: impl FnOnce(&mut Self) -> OrHalt<()>,
    ) -> OrHalt<Option<Real<'t>>> {
        let outer = self.active;
        self.set_active(condition);
        let outcome = work(self);
        let (last, survived) = (self.active, self.survive(outcome));
        self.set_active(outer);
        Ok(if survived? { Some(last) } else { (last.term() != condition.term()).then_some(Real::ZERO) })
    }

    /// A rejection that only some points reach does not stop the trace. Returns whether there was none.
    fn survive(&mut self, outcome: OrHalt<()>) -> OrHalt<bool> {
        match outcome {
            Err(halt) if halt.0.rejects && self.active.known().is_none() => {
                self.rejections.push(self.active);
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    /// Takes over what a library function, or a constraint, has required.
    fn collect_requirements(&mut self) {
        for holds in self.context.conditions.drain(..) {
            let rejected = self.active.and(holds.not());
            if self.rejections.last().is_none_or(|last| last.term() != rejected.term()) {
                self.rejections.push(rejected);
            }
        }
        for (gap, problem) in self.context.identities.drain(..) {
            self.identities
                .push((self.active.select(gap, Real::ZERO), Halt::rejection(problem).at(self.statement)));
        }
    }

    fn add_to_target(&mut self, term: Real<'t>) -> OrHalt<()> {
        if let Some(value) = term.known().filter(|value| !value.is_finite()) {
            return Err(Halt::rejection(format!("this adds {value} to the target")));
        }
        self.target.push(self.active.select(term, Real::ZERO));
        Ok(())
    }
}

pub(super) fn full_tape() -> Halt {
    Halt::new(format!("the program does more than {MAX_TERMS} operations on its parameters; use less data"))
}
