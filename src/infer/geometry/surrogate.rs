//! The Gaussian that stands in for the latent parameters' law given the hubs: the sum of every
//! site's quadratic.

use rustc_hash::FxHashMap;

use super::elimination::Gaussian;
use super::forms::{Forms, OFFSET, Term, Variable, by_variable};
use super::monomials::{Monomial, Monomials, ONE};
use super::sites::{Bend, Quadratic, Site};
use crate::base::numeric::mean;
use crate::graph::scalars::Scalars;

/// What the sums need to know of a draw.
pub(super) struct Draw {
    /// By [`Variable`], less the dimension for a state.
    pub variables: Vec<f64>,
    pub monomials: Vec<f64>,
}

pub(super) struct Surrogate<'a> {
    pub monomials: Monomials,
    draws: &'a [Draw],
    dimension: usize,
    /// The coefficient of each monomial in an entry of the precision, or with `OFFSET` in the linear term.
    entries: FxHashMap<(Variable, Variable, Monomial), f64>,
    /// The mean over the draws of a variable times a monomial.
    usual: FxHashMap<(Variable, Monomial), f64>,
}

impl<'a> Surrogate<'a> {
    /// A site of more than `widest` variables ties none of them together. `None` if the rest have more
    /// than `budget` terms.
    pub fn sum(
        forms: &Forms,
        sites: &[(&Site, Quadratic)],
        draws: &'a [Draw],
        widest: usize,
        budget: usize,
    ) -> Option<Self> {
        let (monomials, dimension) = (forms.monomials.clone(), draws[0].variables.len());
        let mut sum =
            Self { monomials, draws, dimension, entries: FxHashMap::default(), usual: FxHashMap::default() };
        // A few rows of many predictors pin down combinations of them, and leave each one about as its prior has it.
        let widths =
            Vec::from_iter(sites.iter().map(|(site, _)| site.width()).filter(|&width| width > widest));
        let tell_each = widths.iter().all(|&width| width <= 2 * widths.len());
        for (site, quadratic) in sites {
            let Quadratic { curvature, scale, slope, .. } = *quadratic;
            match &site.bend {
                Bend::Product(other) => {
                    sum.add_product(curvature / 2.0, scale, &site.form, other);
                    sum.add_product(curvature / 2.0, scale, other, &site.form);
                }
                _ if curvature == 0.0 => sum.add_slope(slope, ONE, &site.form),
                _ if site.width() > widest => {
                    if tell_each {
                        sum.add_apart(*quadratic, &site.form)
                    }
                }
                _ if site.width().pow(2) / 2 > budget => return None,
                _ => {
                    sum.add_slope(slope, ONE, &site.form);
                    sum.add_product(curvature, scale, &site.form, &site.form);
                }
            }
            if sum.entries.len() > budget {
                return None;
            }
        }
        Some(sum)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn write(&self, code: &mut Scalars) -> Gaussian {
        let mut entries = Vec::from_iter(self.entries.iter().map(|(key, factor)| (*key, *factor)));
        entries.sort_unstable_by_key(|entry| entry.0);
        let mut gaussian = Gaussian { precision: Default::default(), linear: vec![None; self.dimension] };
        for terms in entries.chunk_by(|a, b| (a.0.0, a.0.1) == (b.0.0, b.0.1)) {
            let (row, column, _) = terms[0].0;
            let entry = self
                .monomials
                .write_sum(code, terms.iter().map(|((.., monomial), factor)| (*factor, *monomial)));
            let [first, second] = [row, column].map(|variable| variable as usize % self.dimension);
            match column {
                OFFSET => gaussian.linear[first] = Some(entry),
                _ => _ = gaussian.precision.insert((first.max(second), first.min(second)), entry),
            }
        }
        gaussian
    }

    fn add_slope(&mut self, factor: f64, scale: Monomial, form: &[Term]) {
        for term in form.iter().filter(|term| term.variable != OFFSET && factor != 0.0) {
            let monomial = self.monomials.times(scale, term.monomial, 1);
            *self.entries.entry((term.variable, OFFSET, monomial)).or_default() += factor * term.factor;
        }
    }

    /// The upper triangle of the outer product, whose last column is minus the linear term.
    fn add_product(&mut self, factor: f64, scale: Monomial, rows: &[Term], columns: &[Term]) {
        for row in rows.iter().filter(|term| term.variable != OFFSET) {
            let scale = self.monomials.times(scale, row.monomial, 1);
            for column in &columns[columns.partition_point(|column| column.variable < row.variable)..] {
                let key = (row.variable, column.variable, self.monomials.times(scale, column.monomial, 1));
                let sign = if column.variable == OFFSET { -1.0 } else { 1.0 };
                *self.entries.entry(key).or_default() += sign * factor * row.factor * column.factor;
            }
        }
    }

    /// Each variable's part of the form gets the quadratic that it has when the others are as usual.
    fn add_apart(&mut self, Quadratic { curvature, scale, usual_slope, .. }: Quadratic, form: &[Term]) {
        for own in by_variable(form).filter(|own| own[0].variable != OFFSET) {
            let usual: f64 = own.iter().map(|term| term.factor * self.usual(term)).sum();
            self.add_slope(usual_slope, ONE, own);
            self.add_slope(curvature * usual, scale, own);
            self.add_product(curvature, scale, own, own);
        }
    }

    fn usual(&mut self, term: &Term) -> f64 {
        let at = |draw: &Draw| {
            draw.variables[term.variable as usize % self.dimension] * draw.monomials[term.monomial as usize]
        };
        let average = || mean(&self.draws.iter().map(at).collect::<Vec<_>>());
        *self.usual.entry((term.variable, term.monomial)).or_insert_with(average)
    }
}
