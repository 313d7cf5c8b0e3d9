//! The places where a density bends a linear form, and a quadratic for each.
//!
//! A square is its own quadratic, with whatever scales the hubs give it, so the Gaussian parts of a
//! model are exact at any hubs, however deep in a funnel's neck. Any other function is replaced by the
//! line that best fits its slope over some draws, much as in expectation propagation (Minka, 2001).

use super::forms::{Dependence, Form, Forms, OFFSET, by_variable};
use super::monomials::{Monomial, ONE};
use crate::graph::scalars::{Scalar, Scalars, Step};
use crate::graph::{Binary, Unary};

pub(super) struct Site {
    pub form: Form,
    pub bend: Bend,
    /// The step that bends the form.
    user: Scalar,
    /// What the hubs multiply that step by, on its way into the density.
    scale: Monomial,
}

pub(super) enum Bend {
    /// The form is added to the density as it is.
    None,
    Square,
    Abs,
    /// It is multiplied by this other form.
    Product(Form),
    /// It is the user's operand of this number.
    Operand(usize),
    /// It is these terms of a sum that is bent later.
    Terms(f64, Vec<(f64, Scalar)>),
}

/// `slope form - curvature scale form^2 / 2`, where the other form of a product stands in for one `form`.
#[derive(Clone, Copy)]
pub(super) struct Quadratic {
    pub curvature: f64,
    pub scale: Monomial,
    pub slope: f64,
    /// The derivative of the density with respect to the form, over the draws.
    pub usual_slope: f64,
}

/// How a curved step reaches the density.
#[derive(Clone, Copy)]
struct Path {
    scale: Monomial,
    /// Whether by sums and scales alone.
    direct: bool,
    /// Whether through an exponential, as in a mixture. A square there is one Gaussian of several.
    mixed: bool,
}

pub(super) fn find(forms: &mut Forms, root: Scalar) -> Vec<Site> {
    let (mut paths, mut sites) = (vec![None; root as usize + 1], Vec::new());
    paths[root as usize] = Some(Path { scale: ONE, direct: true, mixed: false });
    for user in (0..=root).rev() {
        let (Some(path), Dependence::Curved) = (paths[user as usize], &forms.dependences[user as usize])
        else {
            continue;
        };
        let step = forms.code.step(user).clone();
        let onward = onward(forms, &step, path);
        for operand in step.operands() {
            let known: &mut Option<Path> = &mut paths[operand as usize];
            *known = Some(known.map_or(onward, |known| Path {
                scale: if known.scale == onward.scale { known.scale } else { ONE },
                direct: known.direct && onward.direct && known.scale == onward.scale,
                mixed: known.mixed || onward.mixed,
            }));
        }
        for (form, bend) in bends(forms, &step, path) {
            sites.push(Site { form: forms.in_states(form), bend, user, scale: path.scale });
        }
    }
    sites
}

/// The path of the step's operands.
fn onward(forms: &mut Forms, step: &Step, path: Path) -> Path {
    let (scale, power) = match *step {
        Step::Sum(..) => return path,
        Step::Binary(Binary::Mul, [scale, _] | [_, scale]) if forms.is_hubs_only(scale) => (scale, 1),
        Step::Binary(Binary::Div, [_, scale]) if forms.is_hubs_only(scale) => (scale, -1),
        Step::Unary(Unary::Exp | Unary::Softplus, _) | Step::Binary(Binary::LogAddExp, _) => {
            return Path { direct: false, mixed: true, ..path };
        }
        _ => return Path { direct: false, ..path },
    };
    let (_, monomial) = forms.monomials.of(&forms.code, scale);
    Path { scale: forms.monomials.times(path.scale, monomial, power), ..path }
}

fn bends(forms: &mut Forms, step: &Step, Path { direct, mixed, .. }: Path) -> Vec<(Form, Bend)> {
    let linear: Vec<(usize, Scalar)> =
        step.operands().enumerate().filter(|(_, operand)| forms.is_linear(*operand)).collect();
    let mut form = |scalar| forms.sum(0.0, &[(1.0, scalar)]);
    match (step, &linear[..]) {
        (_, []) | (Step::Binary(Binary::Less, _), _) => Vec::new(),
        (Step::Unary(Unary::Square, operand), _) if !mixed => vec![(form(*operand), Bend::Square)],
        (Step::Unary(Unary::Abs, operand), _) if !mixed => vec![(form(*operand), Bend::Abs)],
        (Step::Binary(Binary::Mul, [left, right]), [_, _]) if direct => {
            let (left, right) = (form(*left), form(*right));
            vec![(left, Bend::Product(forms.in_states(right)))]
        }
        (Step::Sum(_, terms), _) if direct => {
            let terms: Vec<(f64, Scalar)> = linear.iter().map(|&(slot, _)| terms[slot]).collect();
            vec![(forms.sum(0.0, &terms), Bend::None)]
        }
        (Step::Sum(constant, terms), _) => {
            let straight = |term: &(f64, Scalar)| forms.is_linear(term.1) || forms.is_hubs_only(term.1);
            let terms: Vec<(f64, Scalar)> = terms.iter().copied().filter(straight).collect();
            vec![(forms.sum(*constant, &terms), Bend::Terms(*constant, terms))]
        }
        _ => linear.iter().map(|&(slot, operand)| (form(operand), Bend::Operand(slot))).collect(),
    }
}

/// What a site shows at one draw.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    value: f64,
    slope: f64,
    /// The derivative with respect to the user, over its scale.
    weight: f64,
}

impl Site {
    /// The number of its variables.
    pub fn width(&self) -> usize {
        by_variable(&self.form).filter(|own| own[0].variable != OFFSET).count()
    }

    /// How many products of terms its quadratic has.
    pub fn products(&self) -> usize {
        match &self.bend {
            Bend::Product(other) => self.form.len() * other.len(),
            _ => self.form.len().pow(2) / 2,
        }
    }

    /// `at` gives each step's value at a draw, and `adjoint` the density's derivative with respect to it.
    pub fn sight(
        &self,
        code: &Scalars,
        at: impl Fn(Scalar) -> f64,
        adjoint: impl Fn(Scalar) -> f64,
        monomials: &[f64],
    ) -> Sighting {
        let adjoint = adjoint(self.user);
        let operand = |slot: usize| {
            let value = code.step(self.user).operands().nth(slot).map_or(0.0, &at);
            (value, adjoint * code.slope(&at, self.user, slot))
        };
        let (value, slope) = match &self.bend {
            Bend::None => (0.0, adjoint),
            Bend::Terms(constant, terms) => {
                (terms.iter().fold(*constant, |sum, term| sum + term.0 * at(term.1)), adjoint)
            }
            Bend::Operand(slot) => operand(*slot),
            Bend::Square | Bend::Abs | Bend::Product(_) => operand(0),
        };
        Sighting { value, slope, weight: adjoint / monomials[self.scale as usize] }
    }

    /// The scale of its curvature, as a monomial and a power of it.
    pub fn curvature_scale(&self) -> (Monomial, i32) {
        match self.bend {
            Bend::Square | Bend::Product(_) => (self.scale, 1),
            Bend::Abs => (self.scale, 2),
            _ => (ONE, 1),
        }
    }

    /// `scale` is the [`curvature_scale`](Self::curvature_scale), and `signs` are the monomials at any draw.
    pub fn quadratic(&self, sightings: &[Sighting], scale: Monomial, signs: &[f64]) -> Quadratic {
        let mean =
            |part: fn(&Sighting) -> f64| sightings.iter().map(part).sum::<f64>() / sightings.len() as f64;
        let (weight, usual_slope) = (mean(|at| at.weight), mean(|at| at.slope));
        let is_concave = weight * signs[self.scale as usize] < 0.0;
        let exact = |curvature| Quadratic { curvature, scale, slope: 0.0, usual_slope };
        let quadratic = match self.bend {
            Bend::Square if is_concave => exact(-2.0 * weight),
            // The Gaussian with the variance of this Laplace distribution.
            Bend::Abs if is_concave => exact(weight * weight / 2.0),
            Bend::Product(_) => exact(-2.0 * weight),
            _ => {
                let centre = mean(|at| at.value);
                let moment = |other: &dyn Fn(&Sighting) -> f64| {
                    sightings.iter().map(|at| (at.value - centre) * other(at)).sum::<f64>()
                };
                // A slope that does not vary then gives exactly 0.
                let first = sightings[0].slope;
                // `max` also turns the NaN of a value that did not vary into 0.
                let curvature = (-moment(&|at| at.slope - first) / moment(&|at| at.value - centre)).max(0.0);
                Quadratic { curvature, scale: ONE, slope: usual_slope + curvature * centre, usual_slope }
            }
        };
        let is_finite = (quadratic.curvature + quadratic.slope + usual_slope).is_finite();
        if is_finite {
            quadratic
        } else {
            Quadratic { curvature: 0.0, scale: ONE, slope: 0.0, usual_slope: 0.0 }
        }
    }
}
