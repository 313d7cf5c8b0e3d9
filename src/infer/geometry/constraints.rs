//! Gaussian terms that tie very many variables together, as a spatial field's soft sum to zero does.
//!
//! One would make the precision dense. So the factor is taken without it, and the standardised variables are then
//! pinched along the one direction that it constrains, which gives the same Gaussian.

use super::elimination::{Conditional, Gaussian};
use super::forms::{OFFSET, by_variable};
use super::monomials::Monomials;
use super::sites::{Bend, Quadratic, Site};
use crate::graph::scalars::{Scalar, Scalars};
use crate::graph::{Binary, Unary};

const MAX_CONSTRAINTS: usize = 4;
/// A narrower term costs little in the factor.
const MIN_WIDTH: usize = 32;
/// Without its constraint a field is improper, so this share is added to its diagonal.
const RIDGE: f64 = 1e-3;

/// `-curvature (offset + the sum of coefficient times variable)^2 / 2`
pub(super) struct Constraint {
    curvature: Scalar,
    offset: Scalar,
    coefficients: Vec<(usize, Scalar)>,
}

/// `w = y + direction (shift - squeeze direction'y)`, which leaves `shrink` of the spread along the direction.
pub(super) struct Pinch {
    /// By variable.
    direction: Vec<(usize, Scalar)>,
    squared_length: Scalar,
    shift: Scalar,
    squeeze: Scalar,
    shrink: Scalar,
}

/// Takes out the few squares that each have more products than all the narrower sites together.
pub(super) fn take<'a>(sites: &mut Vec<(&'a Site, Quadratic)>) -> Vec<(&'a Site, Quadratic)> {
    let is_wide = |(site, quadratic): &(&Site, Quadratic)| {
        matches!(site.bend, Bend::Square)
            && quadratic.curvature != 0.0
            && quadratic.slope == 0.0
            && site.width() >= MIN_WIDTH
    };
    let narrow: usize = sites
        .iter()
        .filter(|site| !is_wide(site) && site.1.curvature != 0.0)
        .map(|(site, _)| site.products())
        .sum();
    let wide = Vec::from_iter(sites.iter().copied().filter(is_wide));
    if wide.len() > MAX_CONSTRAINTS || wide.iter().any(|(site, _)| site.products() < narrow) {
        return Vec::new();
    }
    sites.retain(|site| !is_wide(site));
    wide
}

impl Constraint {
    /// Also adds the ridge to `gaussian`, which has the other sites.
    pub fn write(
        (site, quadratic): &(&Site, Quadratic),
        monomials: &Monomials,
        code: &mut Scalars,
        gaussian: &mut Gaussian,
    ) -> Self {
        let curvature = monomials.write_sum(code, [(quadratic.curvature, quadratic.scale)]);
        let mut constraint = Self {
            curvature: code.unary(Unary::Abs, curvature),
            offset: code.constant(0.0),
            coefficients: Vec::new(),
        };
        for own in by_variable(&site.form) {
            let coefficient = monomials.write_sum(code, own.iter().map(|term| (term.factor, term.monomial)));
            if own[0].variable == OFFSET {
                constraint.offset = coefficient;
                continue;
            }
            let variable = own[0].variable as usize % gaussian.linear.len();
            constraint.coefficients.push((variable, coefficient));
            if let Some(diagonal) = gaussian.precision.get_mut(&(variable, variable)) {
                *diagonal = code.sum(0.0, [(1.0 + RIDGE, *diagonal)]);
            }
        }
        constraint
    }

    /// Its form in the standardised variables of the `conditionals`: a coefficient for each, and an offset. The other
    /// variables have the values `given`.
    fn standardised(
        &self,
        code: &mut Scalars,
        conditionals: &[Conditional],
        given: &[Scalar],
    ) -> (Vec<(usize, Scalar)>, Scalar) {
        let (mut terms, mut offsets) = (vec![Vec::new(); given.len()], vec![(1.0, self.offset)]);
        self.coefficients
            .iter()
            .for_each(|&(variable, coefficient)| terms[variable].push((1.0, coefficient)));
        let mut direction = Vec::new();
        for own in conditionals {
            let coefficient = code.sum(0.0, std::mem::take(&mut terms[own.variable]));
            for &(multiple, other) in &own.others {
                terms[other].push((-1.0, code.mul(multiple, coefficient)));
            }
            offsets.push((1.0, code.mul(coefficient, own.intercept)));
            direction.push((own.variable, code.mul(coefficient, own.sd)));
        }
        for (terms, &value) in terms.into_iter().zip(given).filter(|(terms, _)| !terms.is_empty()) {
            let coefficient = code.sum(0.0, terms);
            offsets.push((1.0, code.mul(coefficient, value)));
        }
        (direction, code.sum(0.0, offsets))
    }
}

/// One for each constraint. The last is applied first.
pub(super) fn pinches(
    code: &mut Scalars,
    constraints: &[Constraint],
    conditionals: &[Conditional],
    given: &[Scalar],
) -> Vec<Pinch> {
    let mut pinches: Vec<Pinch> = Vec::new();
    for constraint in constraints {
        let (mut direction, mut offset) = constraint.standardised(code, conditionals, given);
        let mut values = vec![code.constant(0.0); given.len()];
        direction.iter().for_each(|&(variable, value)| values[variable] = value);
        for earlier in &pinches {
            let along = earlier.along(code, &values);
            let (moved, squeezed) = (code.mul(earlier.shift, along), code.mul(earlier.squeeze, along));
            offset = code.binary(Binary::Add, offset, moved);
            earlier.add(code, -1.0, squeezed, &mut values);
        }
        direction.iter_mut().for_each(|(variable, value)| *value = values[*variable]);
        let squares =
            Vec::from_iter(direction.iter().map(|&(_, value)| (1.0, code.unary(Unary::Square, value))));
        let (squared_length, curvature, one) =
            (code.sum(0.0, squares), constraint.curvature, code.constant(1.0));
        let (gain, pull) = (code.mul(curvature, squared_length), code.mul(curvature, offset));
        let precision = code.sum(1.0, [(1.0, gain)]);
        let root = code.unary(Unary::Sqrt, precision);
        let (push, both) = (code.unary(Unary::Neg, pull), code.binary(Binary::Add, precision, root));
        let [shift, squeeze, shrink] = [(push, precision), (curvature, both), (one, root)]
            .map(|(above, below)| code.binary(Binary::Div, above, below));
        pinches.push(Pinch { direction, squared_length, shift, squeeze, shrink });
    }
    pinches
}

impl Pinch {
    /// Returns the log of its Jacobian's determinant.
    pub fn apply(&self, code: &mut Scalars, values: &mut [Scalar]) -> Scalar {
        let along = self.along(code, values);
        let step = self.step(code, along);
        self.add(code, 1.0, step, values);
        code.unary(Unary::Log, self.shrink)
    }

    pub fn undo(&self, code: &mut Scalars, values: &mut [Scalar]) {
        let (after, moved) = (self.along(code, values), code.mul(self.shift, self.squared_length));
        let shrunk = code.binary(Binary::Sub, after, moved);
        let along = code.binary(Binary::Div, shrunk, self.shrink);
        let step = self.step(code, along);
        self.add(code, -1.0, step, values);
    }

    fn along(&self, code: &mut Scalars, values: &[Scalar]) -> Scalar {
        let products = Vec::from_iter(
            self.direction.iter().map(|&(variable, own)| (1.0, code.mul(own, values[variable]))),
        );
        code.sum(0.0, products)
    }

    /// The multiple of the direction that is added to a vector whose product with it is `along`.
    fn step(&self, code: &mut Scalars, along: Scalar) -> Scalar {
        let squeezed = code.mul(self.squeeze, along);
        code.binary(Binary::Sub, self.shift, squeezed)
    }

    fn add(&self, code: &mut Scalars, sign: f64, multiple: Scalar, values: &mut [Scalar]) {
        for &(variable, own) in &self.direction {
            let change = code.mul(multiple, own);
            values[variable] = code.sum(0.0, [(1.0, values[variable]), (sign, change)]);
        }
    }
}
