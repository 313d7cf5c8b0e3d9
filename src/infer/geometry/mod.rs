//! Learning a change of coordinates that takes a posterior's funnels and heavy tails away.
//!
//! Call the scale and correlation parameters *hubs*, h. Given h, the *latent* parameters x are close
//! to Gaussian, with precision P(h) and linear term b(h). Chains move h and z, where
//!
//! ```text
//! x = P(h)^-1 b(h) + chol(P(h))^-T z
//! ```
//!
//! Any P and b give an exact sampler, and good ones make z standard normal whether the model was
//! written centred or not. See Kleppe, *Dynamically rescaled Hamiltonian Monte Carlo*, and Osmundsen,
//! Kleppe and Liesenfeld, *Importance sampling-based transport map Hamiltonian Monte Carlo*. They take
//! P from the user or from Newton steps. Here it is read from the model's graph.
//!
//! In order: `roles` finds the latent parameters, `forms` the values that are linear in them, and
//! `sites` where those are bent. `surrogate` adds up P and b, `elimination` factors P, `constraints` adds
//! the few terms that would make P dense, and `structure` drives them. `skew` then straightens the hubs, and `tails`
//! pulls in what is left with polynomial tails.

mod axes;
mod constraints;
mod elimination;
mod forms;
mod monomials;
mod roles;
mod sites;
mod skew;
mod structure;
mod surrogate;
mod tails;
#[cfg(test)]
mod tests;

pub(crate) use axes::{Axes, FIRST_LOOK};
pub(crate) use structure::Structure;
pub(crate) use tails::{Lack, missing_moments, stretch};

use crate::graph::map::Map;
use crate::graph::scalars::{Scalar, Scalars};

/// The most variables that a note names.
const MAX_NAMES: usize = 4;

/// A change of coordinates, both ways, and what it does to which parameter.
#[derive(Clone)]
pub(crate) struct Change {
    pub to_model: Map,
    /// Its Jacobian is not filled in.
    pub from_model: Map,
    /// The parameters that are measured from their mean, in units of their sd, given the `hubs`.
    pub latents: Vec<usize>,
    pub hubs: Vec<usize>,
    /// The coordinates whose tails are pulled in.
    pub stretched: Vec<usize>,
}

impl Change {
    /// Of some coordinates, each by a curve of its own. `write` gives the curve at an input, the log of its slope there, and
    /// its inverse there.
    fn of_each<T>(
        dimension: usize,
        curves: &[(usize, T)],
        write: impl Fn(&T, &mut Scalars, Scalar) -> [Scalar; 3],
    ) -> Self {
        let mut code = Scalars::default();
        let mut outward = Vec::from_iter((0..dimension).map(|index| code.input(index)));
        let (mut inward, mut log_slopes) = (outward.clone(), Vec::new());
        for (coordinate, curve) in curves {
            let log_slope;
            [outward[*coordinate], log_slope, inward[*coordinate]] =
                write(curve, &mut code, outward[*coordinate]);
            log_slopes.push((1.0, log_slope));
        }
        let (log_jacobian, unused) = (code.sum(0.0, log_slopes), code.constant(0.0));
        Self {
            to_model: Map::new(&code, &outward, log_jacobian),
            from_model: Map::new(&code, &inward, unused),
            latents: Vec::new(),
            hubs: Vec::new(),
            stretched: Vec::new(),
        }
    }

    /// This change, and then `further` of its coordinates.
    pub fn then(self, further: Self) -> Self {
        Self {
            to_model: self.to_model.after(&further.to_model),
            from_model: further.from_model.after(&self.from_model),
            stretched: further.stretched,
            ..self
        }
    }

    /// One line for the user. `names` are the parameters'.
    pub fn describe(&self, names: &[String]) -> String {
        let mut parts = Vec::new();
        if !self.latents.is_empty() {
            let (latents, hubs) = (variables(&self.latents, names), variables(&self.hubs, names));
            parts.push(match self.hubs.is_empty() {
                true => format!("{latents} measured from a conditional mean"),
                false => format!("{latents} standardised given {hubs}, to remove a funnel"),
            });
        }
        if !self.stretched.is_empty() {
            parts.push(format!("{} transformed to have lighter tails", variables(&self.stretched, names)));
        }
        format!("reparameterised for sampling, which changes no answer: {}", parts.join(", and "))
    }
}

/// The variables that these elements of `names` belong to.
pub(crate) fn variables(elements: &[usize], names: &[String]) -> String {
    let mut stems: Vec<&str> = elements.iter().filter_map(|&index| names[index].split('[').next()).collect();
    stems.dedup();
    let more = stems.len().saturating_sub(MAX_NAMES);
    stems.truncate(MAX_NAMES);
    stems.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}
