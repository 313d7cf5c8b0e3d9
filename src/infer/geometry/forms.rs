//! The values of a density that are linear in the latent parameters, with coefficients that
//! depend on the hubs.

use rustc_hash::FxHashMap;

use super::monomials::{Monomial, Monomials, ONE};
use crate::graph::scalars::{Scalar, Scalars, Step};
use crate::graph::{Binary, Unary};

/// A latent parameter's index, or the dimension plus that index for the state that replaced it.
pub(super) type Variable = u32;

/// Stands for the number 1 in a form.
pub(super) const OFFSET: Variable = Variable::MAX;
/// More terms of one variable than this are added up into one coefficient.
const MAX_TERMS_EACH: usize = 8;
/// The most terms of all forms together.
const MAX_TERMS: usize = 20_000_000;

#[derive(Clone, Copy)]
pub(super) struct Term {
    pub variable: Variable,
    pub monomial: Monomial,
    pub factor: f64,
}

/// Terms in the order of their variables, so the offset comes last.
pub(super) type Form = Vec<Term>;

#[derive(Clone)]
pub(super) enum Dependence {
    HubsOnly,
    Linear(Form),
    Curved,
}

/// A linear value that takes the place of a parameter that went into it. In its innovations a time
/// series has a dense precision, and in its states a banded one.
pub(super) struct State {
    pub parameter: usize,
    pub scalar: Scalar,
    /// The parameter, in the state and in variables that came before.
    pub definition: Form,
}

pub(super) struct Forms {
    pub code: Scalars,
    pub monomials: Monomials,
    /// For each step that the density had.
    pub dependences: Vec<Dependence>,
    pub states: Vec<State>,
    dimension: usize,
    /// For a parameter that a state replaced, its number. `None` for one that a state only read.
    settled: FxHashMap<Variable, Option<usize>>,
}

pub(super) fn by_variable(form: &[Term]) -> impl Iterator<Item = &[Term]> {
    form.chunk_by(|a, b| a.variable == b.variable)
}

impl Forms {
    /// `None` if they are too many to hold.
    pub fn find(code: Scalars, latents: &[bool], loop_states: &[Scalar]) -> Option<Self> {
        let (len, dimension, mut terms) = (code.len() as Scalar, latents.len(), 0);
        let (monomials, settled) = (Monomials::new(), FxHashMap::default());
        let mut forms =
            Self { code, monomials, dependences: Vec::new(), states: Vec::new(), dimension, settled };
        for scalar in 0..len {
            let mut dependence = forms.dependence(scalar, latents);
            if let Dependence::Linear(form) = &mut dependence {
                if loop_states.binary_search(&scalar).is_ok() {
                    *form = forms.make_state(scalar, form);
                }
                terms += form.len();
            }
            if terms > MAX_TERMS {
                return None;
            }
            forms.dependences.push(dependence);
        }
        forms.uncentre();
        Some(forms)
    }

    /// Makes a state of each centred effect's deviation from its mean. Otherwise the pivot of that mean
    /// would be a small difference of huge numbers in the funnel's neck, which `f32` cannot compute.
    fn uncentre(&mut self) {
        let is_deviation = |form: &Form| {
            form.len() > 1 && form.iter().all(|term| term.monomial == ONE && term.variable != OFFSET)
        };
        let deviation = |(_, step): (usize, &Step)| match step {
            Step::Unary(Unary::Square, scalar) if (*scalar as usize) < self.dependences.len() => {
                let scalar = self.unscaled(*scalar);
                match &self.dependences[scalar as usize] {
                    Dependence::Linear(form) if is_deviation(form) => Some((scalar, form.clone())),
                    _ => None,
                }
            }
            _ => None,
        };
        let deviations: Vec<(Scalar, Form)> = self.code.steps().filter_map(deviation).collect();
        let mut uses = vec![0; 2 * self.dimension];
        deviations.iter().flat_map(|(_, form)| form).for_each(|term| uses[term.variable as usize] += 1);
        for (scalar, form) in deviations {
            // A neighbour in a random walk is in two deviations, and a group's own effect in one.
            let mut own =
                form.iter().filter(|term| uses[term.variable as usize] == 1 && self.is_new(term.variable));
            let is_settled = |term: &Term| matches!(self.settled.get(&term.variable), Some(Some(_)));
            if let (Some(&effect), None, false) = (own.next(), own.next(), form.iter().any(is_settled)) {
                self.replace(effect, scalar, &form);
            }
        }
    }

    /// The value that `scalar` is a multiple of, by a function of the hubs. A deviation may be scaled before it is squared.
    fn unscaled(&self, mut scalar: Scalar) -> Scalar {
        loop {
            scalar = match *self.code.step(scalar) {
                Step::Binary(Binary::Mul, [value, scale] | [scale, value]) if self.is_hubs_only(scale) => {
                    value
                }
                Step::Binary(Binary::Div, [value, scale]) if self.is_hubs_only(scale) => value,
                Step::Sum(0.0, ref terms) if terms.len() == 1 => terms[0].1,
                _ => return scalar,
            };
        }
    }

    pub fn is_hubs_only(&self, scalar: Scalar) -> bool {
        matches!(self.dependences[scalar as usize], Dependence::HubsOnly)
    }

    pub fn is_linear(&self, scalar: Scalar) -> bool {
        matches!(self.dependences[scalar as usize], Dependence::Linear(_))
    }

    /// A constant plus multiples of values, none of them curved.
    pub fn sum(&mut self, constant: f64, terms: &[(f64, Scalar)]) -> Form {
        let mut form = vec![Term { variable: OFFSET, monomial: ONE, factor: constant }];
        for &(factor, scalar) in terms {
            match &self.dependences[scalar as usize] {
                Dependence::Linear(inner) => {
                    form.extend(inner.iter().map(|term| Term { factor: factor * term.factor, ..*term }));
                }
                _ => self.add_offset(&mut form, factor, scalar),
            }
        }
        self.tidy(form)
    }

    /// The same form with no parameter that a state replaced.
    pub fn in_states(&mut self, form: Form) -> Form {
        if self.states.is_empty() {
            return form;
        }
        let mut terms = Vec::new();
        for term in form {
            match self.settled.get(&term.variable) {
                Some(&Some(state)) => {
                    let definition = self.states[state].definition.clone();
                    terms.extend(self.scaled(&definition, term.factor, term.monomial, 1));
                }
                _ => terms.push(term),
            }
        }
        self.tidy(terms)
    }

    fn dependence(&mut self, scalar: Scalar, latents: &[bool]) -> Dependence {
        let step = self.code.step(scalar).clone();
        let (value, scale, power) = match step {
            Step::Input(variable) if latents[variable as usize] => {
                return Dependence::Linear(vec![Term { variable, monomial: ONE, factor: 1.0 }]);
            }
            _ if step.operands().all(|operand| self.is_hubs_only(operand)) => return Dependence::HubsOnly,
            _ if !step.operands().all(|operand| self.is_hubs_only(operand) || self.is_linear(operand)) => {
                return Dependence::Curved;
            }
            Step::Sum(constant, terms) => return Dependence::Linear(self.sum(constant, &terms)),
            Step::Binary(Binary::Mul, [value, scale] | [scale, value]) if self.is_hubs_only(scale) => {
                (value, scale, 1)
            }
            Step::Binary(Binary::Div, [value, scale]) if self.is_hubs_only(scale) => (value, scale, -1),
            _ => return Dependence::Curved,
        };
        let (form, (factor, monomial)) =
            (self.sum(0.0, &[(1.0, value)]), self.monomials.of(&self.code, scale));
        Dependence::Linear(self.scaled(&form, factor.powi(power), monomial, power))
    }

    /// Short sums are opened, since rows often differ only in their constants.
    fn add_offset(&mut self, form: &mut Form, factor: f64, scalar: Scalar) {
        let terms = match self.code.step(scalar) {
            Step::Sum(constant, terms) if terms.len() <= MAX_TERMS_EACH => {
                form.push(Term { variable: OFFSET, monomial: ONE, factor: factor * constant });
                terms.clone()
            }
            _ => vec![(1.0, scalar)],
        };
        for (inner, scalar) in terms {
            let (own, monomial) = self.monomials.of(&self.code, scalar);
            form.push(Term { variable: OFFSET, monomial, factor: factor * inner * own });
        }
    }

    fn scaled(&mut self, form: &[Term], factor: f64, monomial: Monomial, power: i32) -> Form {
        let scale = |term: &Term| Term {
            variable: term.variable,
            monomial: self.monomials.times(term.monomial, monomial, power),
            factor: term.factor * factor,
        };
        form.iter().map(scale).collect()
    }

    fn tidy(&mut self, mut terms: Form) -> Form {
        terms.sort_by_key(|term| (term.variable, term.monomial));
        terms.dedup_by(|later, kept| {
            let alike = (later.variable, later.monomial) == (kept.variable, kept.monomial);
            if alike {
                kept.factor += later.factor;
            }
            alike
        });
        terms.retain(|term| term.factor != 0.0);
        let mut form = Vec::with_capacity(terms.len());
        for own in by_variable(&terms) {
            if own.len() <= MAX_TERMS_EACH {
                form.extend(own);
            } else {
                let sum = self
                    .monomials
                    .write_sum(&mut self.code, own.iter().map(|term| (term.factor, term.monomial)));
                form.push(Term {
                    variable: own[0].variable,
                    monomial: self.monomials.atom(sum),
                    factor: 1.0,
                });
            }
        }
        form
    }

    /// Makes `scalar` a variable, if it adds a new parameter to others.
    fn make_state(&mut self, scalar: Scalar, form: &[Term]) -> Form {
        let form = self.in_states(form.to_vec());
        let is_new = |own: &&[Term]| own.len() == 1 && self.is_new(own[0].variable);
        let variables = by_variable(&form).filter(|own| own[0].variable != OFFSET).count();
        match by_variable(&form).filter(is_new).last() {
            Some(&[new]) if variables > 1 => vec![self.replace(new, scalar, &form)],
            _ => form,
        }
    }

    fn is_new(&self, variable: Variable) -> bool {
        (variable as usize) < self.dimension && !self.settled.contains_key(&variable)
    }

    /// Lets `scalar`, whose `form` has the term `new`, take that parameter's place.
    fn replace(&mut self, new: Term, scalar: Scalar, form: &[Term]) -> Term {
        let state = Term { variable: self.dimension as Variable + new.variable, monomial: ONE, factor: 1.0 };
        let mut difference = vec![state];
        for term in form.iter().filter(|term| term.variable != new.variable) {
            difference.push(Term { factor: -term.factor, ..*term });
            self.settled.entry(term.variable).or_insert(None);
        }
        let definition = self.scaled(&difference, new.factor.recip(), new.monomial, -1);
        self.settled.insert(new.variable, Some(self.states.len()));
        self.states.push(State { parameter: new.variable as usize, scalar, definition });
        state
    }
}
