//! From a model's structure and a few draws to the map that takes its funnels away.

use rustc_hash::FxHashMap;

use super::Change;
use super::constraints::{self, Constraint};
use super::elimination::{self, Conditional, Gaussian};
use super::forms::{Forms, OFFSET, Term};
use super::monomials::{Monomial, ONE};
use super::roles;
use super::sites::{self, Quadratic, Sighting, Site};
use super::skew;
use super::surrogate::{Draw, Surrogate};
use crate::base::numeric::robust_sd;
use crate::base::parallel::{in_parts, map_among};
use crate::base::profile::stage;
use crate::graph::map::Map;
use crate::graph::scalar_values::{POINTS, at_point};
use crate::graph::scalars::{Scalar, Scalars};
use crate::graph::{Binary, Unary};
use crate::model::Model;

/// The largest density, in scalar operands, that is looked into.
const MAX_OPERANDS: usize = 8_000_000;
/// The operands that a fit may evaluate over all its draws, and the fewest draws that it takes anyway.
const FIT_OPERANDS: usize = 4_000_000;
const MIN_DRAWS: usize = 16;
const OPERANDS_FOR_A_THREAD: usize = 1_000_000;
/// The most products of two terms that summing the sites may take.
const MAX_PRODUCTS: usize = 5_000_000;
/// There is a funnel if the variances of the latent parameters' log scales add up to this. J groups
/// tell the log of their sd to a variance of 1 / 2J at best, so they reach 1/2 even in draws that
/// missed the neck. A regression of K coefficients on N rows reaches only K / 2N.
const FUNNEL: f64 = 0.2;
/// With fewer operands a map's fits cost little, so there is no need to ask whether the data pin the scales down.
const LARGE_OPERANDS: usize = 100_000;
/// The terms and multiplications that a map may have: some, more for each latent parameter, and more
/// for each operation of the model's gradient. One costs about 64 such operations. A map that leaves
/// variables out leaves their funnels in, which costs far more, so the first part is generous.
const BUDGET: (usize, usize, f64) = (60_000, 32, 1.0 / 32.0);
/// The most steps that wait for each other. Each is a node of the graph, and a dispatch on a GPU.
const MAX_DEPTH: usize = 400;
/// What is tried, until a map is within the budget: the widest site that ties its variables together, the weakest tie
/// that the factor keeps, and the share of the variables, those with most neighbours, that are left as they are.
const RETREATS: [(usize, f64, f64); 7] = [
    (usize::MAX, 0.0, 0.0),
    (usize::MAX, 0.005, 0.0),
    (usize::MAX, 0.0, 0.03),
    (usize::MAX, 0.0, 0.2),
    (16, 0.0, 0.0),
    (4, 0.0, 0.0),
    (2, 0.0, 0.2),
];
/// A variable that the others determine this closely has no scale of its own to be mapped to.
const SINGULAR: f64 = 1e-10;

pub(crate) struct Structure {
    forms: Forms,
    sites: Vec<Site>,
    /// Code for the factors of the monomials alone, and where each of those is in the density and in it.
    scales: (Scalars, Vec<(Scalar, Scalar)>),
    root: Scalar,
    latents: Vec<bool>,
    logits: Vec<usize>,
    operands: usize,
    budget: usize,
}

impl Structure {
    /// `None` if the model has no latent parameters, or cannot be looked into. `work` is its gradient's.
    pub fn read(model: &Model, work: f64) -> Option<Self> {
        let _stage = stage("reading the model's structure");
        let unrolled = (model.operand_count() <= MAX_OPERANDS).then(|| model.unroll())??;
        let latents = roles::find_latents(&unrolled.code, model.dim());
        let count = latents.iter().filter(|&&latent| latent).count();
        if count == 0 {
            return None;
        }
        let operands = unrolled.code.steps().map(|(_, step)| step.operands().count()).sum::<usize>().max(1);
        let logits = skew::logits(&unrolled.code);
        let mut forms = Forms::find(unrolled.code, &latents, &unrolled.loop_states)?;
        let sites = sites::find(&mut forms, unrolled.root);
        for (monomial, power) in sites.iter().map(Site::curvature_scale) {
            forms.monomials.times(ONE, monomial, power);
        }
        let budget = BUDGET.0 + BUDGET.1 * count + (BUDGET.2 * work) as usize;
        let (mut code, atoms) = (Scalars::default(), forms.monomials.atoms());
        let copies = code.copy(&forms.code, &atoms, Scalars::input);
        let scales = (code, atoms.into_iter().zip(copies).collect());
        Some(Self { forms, sites, scales, root: unrolled.root, latents, logits, operands, budget })
    }

    /// Whether a model has effects by group, and is too large to be read.
    pub fn is_too_large(model: &Model) -> bool {
        model.has_gathers() && model.operand_count() > MAX_OPERANDS
    }

    /// Whether anything but the noise of data is scaled. If not, draws that are still on their way show a
    /// funnel in any regression.
    pub fn has_effects(&self) -> bool {
        self.sites.iter().any(|site| {
            let (variables, offset) =
                site.form.split_at(site.form.partition_point(|term| term.variable != OFFSET));
            let is_scaled_prior = site.curvature_scale().0 != ONE && offset.is_empty();
            is_scaled_prior || variables.iter().any(|term| term.monomial != ONE)
        })
    }

    /// The largest sd of a log scale among these rough draws, if the scales vary enough to make a funnel. In a small
    /// model it counts as infinite.
    pub fn funnel_depth(&self, points: &[Vec<f64>]) -> Option<f64> {
        let variances = self.scale_variances(points);
        let least = if self.operands > LARGE_OPERANDS { 0.0 } else { f64::INFINITY };
        (variances.iter().sum::<f64>() >= FUNNEL).then(|| variances.into_iter().fold(least, f64::max).sqrt())
    }

    /// The map for a posterior of which `points` are rough draws. `None` if none is within the budget.
    pub fn fit(&self, points: &[Vec<f64>], threads: usize) -> Option<Change> {
        let points = &points[..points.len().min(MIN_DRAWS.max(FIT_OPERANDS / self.operands))];
        let threads = threads.min(points.len() * self.operands / OPERANDS_FOR_A_THREAD + 1);
        let survey =
            |part: &[Vec<f64>]| Vec::from_iter(part.chunks(POINTS).flat_map(|points| self.sight(points)));
        let (draws, sightings): (Vec<Draw>, Vec<Vec<Sighting>>) =
            in_parts(threads, points, POINTS, survey).into_iter().flatten().unzip();
        let mut monomials = self.forms.monomials.clone();
        let scale = |(scale, power)| monomials.times(ONE, scale, power);
        let scales = Vec::from_iter(self.sites.iter().map(Site::curvature_scale).map(scale).enumerate());
        let fit = |&(index, scale): &(usize, Monomial)| {
            let (site, own) = (&self.sites[index], Vec::from_iter(sightings.iter().map(|all| all[index])));
            (site, site.quadratic(&own, scale, &draws[0].monomials))
        };
        let mut sites = map_among(threads, &scales, 1, fit);
        let constraints = constraints::take(&mut sites);
        RETREATS.chunk_by(|a, b| a.0 == b.0).find_map(|retreats| {
            let widest = retreats[0].0;
            let is_whole = |(site, quadratic): &&(&Site, Quadratic)| {
                quadratic.curvature != 0.0 && site.width() <= widest
            };
            if sites.iter().filter(is_whole).map(|(site, _)| site.products()).sum::<usize>() > MAX_PRODUCTS {
                return None;
            }
            let surrogate = Surrogate::sum(&self.forms, &sites, &draws, widest, self.budget)?;
            retreats.iter().find_map(|&(_, weakest, left_out)| {
                self.change(&surrogate, &constraints, [weakest, left_out], &points[0])
                    .filter(|change| change.to_model.depth() <= MAX_DEPTH)
            })
        })
    }

    /// A `change` from [`fit`](Self::fit), with its hubs straightened. The `points` must be draws of chains that have arrived.
    pub fn straightened(&self, change: Change, points: &[Vec<f64>]) -> Change {
        match skew::straighten(points, &change.hubs, &self.logits) {
            Some(of_hubs) => change.then(of_hubs),
            None => change,
        }
    }

    /// What each site shows at each of up to [`POINTS`] points.
    fn sight(&self, points: &[Vec<f64>]) -> Vec<(Draw, Vec<Sighting>)> {
        let Forms { code, monomials, states, .. } = &self.forms;
        let values = code.evaluate(points);
        let adjoints = code.adjoints(&values, self.root);
        let at = |(index, point): (usize, &Vec<f64>)| {
            let [value, adjoint] =
                [&values, &adjoints].map(|all| move |scalar: Scalar| all[scalar as usize][index]);
            let (monomials, mut variables) = (monomials.evaluate(value), point.clone());
            states.iter().for_each(|state| variables[state.parameter] = value(state.scalar));
            let sightings =
                self.sites.iter().map(|site| site.sight(code, value, adjoint, &monomials)).collect();
            (Draw { variables, monomials }, sightings)
        };
        points.iter().enumerate().map(at).collect()
    }

    /// For each variable, the variance of the log of its most varying scale.
    fn scale_variances(&self, points: &[Vec<f64>]) -> Vec<f64> {
        let (code, places) = &self.scales;
        let mut draws = Vec::new();
        let mut values = vec![0.0; places.last().map_or(0, |last| last.0 as usize + 1)];
        for points in points.chunks(POINTS) {
            let all = code.evaluate(points);
            for own in (0..points.len()).map(|point| at_point(&all, point)) {
                places.iter().for_each(|&(atom, copy)| values[atom as usize] = own[copy as usize]);
                draws.push(self.forms.monomials.evaluate(|atom| values[atom as usize]));
            }
        }
        let (mut known, mut largest) = (FxHashMap::default(), vec![0.0f64; self.latents.len()]);
        for site in &self.sites {
            let (scale, power) = site.curvature_scale();
            for term in site
                .form
                .iter()
                .filter(|term| term.variable != OFFSET && (scale, term.monomial) != (ONE, ONE))
            {
                let variance = known.entry((scale, power, term.monomial)).or_insert_with(|| {
                    let log = |draw: &Vec<f64>, monomial| draw[monomial as usize].abs().ln();
                    let log_scale =
                        |draw| log(draw, scale) * f64::from(power) / 2.0 + log(draw, term.monomial);
                    robust_sd(draws.iter().map(log_scale)).powi(2)
                });
                let own = &mut largest[term.variable as usize % self.latents.len()];
                *own = own.max(*variance);
            }
        }
        largest
    }

    fn change(
        &self,
        surrogate: &Surrogate,
        constraints: &[(&Site, Quadratic)],
        [weakest, left_out]: [f64; 2],
        point: &[f64],
    ) -> Option<Change> {
        let mut code = self.forms.code.clone();
        let mut gaussian = surrogate.write(&mut code);
        let constraints = Vec::from_iter(
            constraints
                .iter()
                .map(|own| Constraint::write(own, &surrogate.monomials, &mut code, &mut gaussian)),
        );
        let inputs: Vec<Scalar> = (0..self.latents.len()).map(|index| code.input(index)).collect();
        let mut free = self.free_variables(&gaussian, left_out);
        // Only a factor that leaves out weak ties needs their sizes.
        let scalars = Vec::from_iter(gaussian.precision.values().copied());
        let sizes = if weakest > 0.0 { code.values_at(&scalars, point) } else { vec![1.0; scalars.len()] };
        let entries = Vec::from_iter(gaussian.precision.keys().copied().zip(sizes));
        // Leaving out a singular variable can show another one.
        loop {
            let order = elimination::order(&entries, &free, weakest, self.budget - surrogate.len())?;
            let conditionals = elimination::factor(&mut code, &gaussian, &order, &inputs);
            let alone_and_given =
                |own: &Conditional| [gaussian.precision[&(own.variable, own.variable)], own.sd];
            let values =
                code.values_at(&Vec::from_iter(conditionals.iter().flat_map(alone_and_given)), point);
            let is_regular =
                |[precision, sd]: [f64; 2]| (0.0..SINGULAR.recip()).contains(&(precision * sd.powi(2)));
            let singular = Vec::from_iter(
                conditionals.iter().zip(values.as_chunks().0).filter(|(_, own)| !is_regular(**own)),
            );
            if self.forms.states.iter().any(|state| !free[state.parameter]) || order.is_empty() {
                return None;
            }
            if singular.is_empty() {
                return Some(self.both_ways(code, &inputs, &conditionals, &constraints));
            }
            singular.iter().for_each(|(own, _)| free[own.variable] = false);
        }
    }

    /// The variables with a curvature, less the share `left_out` of them.
    fn free_variables(&self, gaussian: &Gaussian, left_out: f64) -> Vec<bool> {
        let mut free =
            Vec::from_iter((0..self.latents.len()).map(|at| gaussian.precision.contains_key(&(at, at))));
        let mut degrees = vec![0; free.len()];
        gaussian.precision.keys().flat_map(|&(row, column)| [row, column]).for_each(|at| degrees[at] += 1);
        let mut busiest = Vec::from_iter((0..free.len()).filter(|&at| free[at]));
        busiest.sort_by_key(|&at| std::cmp::Reverse(degrees[at]));
        busiest[..(left_out * busiest.len() as f64) as usize].iter().for_each(|&at| free[at] = false);
        free
    }

    fn both_ways(
        &self,
        mut code: Scalars,
        inputs: &[Scalar],
        conditionals: &[Conditional],
        constraints: &[Constraint],
    ) -> Change {
        let (code, mut variables, mut log_scales) = (&mut code, inputs.to_vec(), Vec::new());
        let (pinches, mut standard) =
            (constraints::pinches(code, constraints, conditionals, inputs), inputs.to_vec());
        for pinch in pinches.iter().rev() {
            log_scales.push((1.0, pinch.apply(code, &mut standard)));
        }
        for own in conditionals.iter().rev() {
            let mut terms = own.mean(code, &variables);
            terms.push((1.0, code.mul(own.sd, standard[own.variable])));
            variables[own.variable] = code.sum(0.0, terms);
            log_scales.push((1.0, code.unary(Unary::Log, own.sd)));
        }
        let mut parameters = variables.clone();
        for state in &self.forms.states {
            let mut coefficient = |term: &Term| self.forms.monomials.write(code, term.monomial);
            let coefficients: Vec<Scalar> = state.definition.iter().map(&mut coefficient).collect();
            let term = |(term, &coefficient): (&Term, &Scalar)| match term.variable {
                OFFSET => (term.factor, coefficient),
                variable => (term.factor, code.mul(coefficient, variables[variable as usize % inputs.len()])),
            };
            let terms: Vec<(f64, Scalar)> = state.definition.iter().zip(&coefficients).map(term).collect();
            parameters[state.parameter] = code.sum(0.0, terms);
            // The state itself is the definition's first term.
            let size = code.unary(Unary::Abs, coefficients[0]);
            log_scales.push((1.0, code.unary(Unary::Log, size)));
            log_scales.push((1.0, code.constant(state.definition[0].factor.abs().ln())));
        }
        let log_jacobian = code.sum(0.0, log_scales);

        let (mut variables, mut standard) = (inputs.to_vec(), inputs.to_vec());
        self.forms.states.iter().for_each(|state| variables[state.parameter] = state.scalar);
        for own in conditionals {
            let mean = own.mean(code, &variables).into_iter().map(|(sign, term)| (-sign, term));
            let deviation = code.sum(0.0, mean.chain([(1.0, variables[own.variable])]));
            standard[own.variable] = code.binary(Binary::Div, deviation, own.sd);
        }
        pinches.iter().for_each(|pinch| pinch.undo(code, &mut standard));
        let mut latents: Vec<usize> = conditionals.iter().map(|own| own.variable).collect();
        latents.sort_unstable();
        let scales = code.needed_for(&[log_jacobian]);
        let hubs = (0..inputs.len()).filter(|&at| scales[inputs[at] as usize]).collect();
        let unused = code.constant(0.0);
        let (to_model, from_model) =
            (Map::new(code, &parameters, log_jacobian), Map::new(code, &standard, unused));
        Change { to_model, from_model, latents, hubs, stretched: Vec::new() }
    }
}
