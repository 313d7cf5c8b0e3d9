//! The draws that the pairs plot shows.

use serde::Serialize;

use crate::base::error::Result;
use crate::infer::estimate::{DIVERGENT_COLUMN, DRAW_CHAINS, Estimate};
use crate::results::store::SavedDraws;

const MAX_QUANTITIES: usize = 5;
/// Of each kind of draw. More would only fill the picture in.
const MAX_POINTS: usize = 1000;

#[derive(Default, Serialize)]
pub(crate) struct Pairs {
    /// Their places among the estimates.
    pub(super) quantities: Vec<usize>,
    pub(super) plain: Vec<Vec<f64>>,
    /// The draws at which a trajectory had just diverged.
    pub(super) divergent: Vec<Vec<f64>>,
}

impl Pairs {
    pub fn of(draws: &SavedDraws) -> Result<Self> {
        let mut pairs = Self { quantities: choose(&draws.summary.estimates), ..Self::default() };
        let (stride, mut number) = ((DRAW_CHAINS * draws.per_chain).div_ceil(MAX_POINTS), 0usize);
        draws.each(|sampler_values, quantities| {
            let point = Vec::from_iter(pairs.quantities.iter().map(|&quantity| quantities[quantity]));
            if sampler_values.get(DIVERGENT_COLUMN) == Some(&1.0) {
                pairs.divergent.extend((pairs.divergent.len() < MAX_POINTS).then_some(point));
            } else if number.is_multiple_of(stride) {
                pairs.plain.push(point);
            }
            number += 1;
            Ok(())
        })?;
        Ok(pairs)
    }
}

/// The least precise element of each of the first variables, and if those are few, the next least.
fn choose(estimates: &[Estimate]) -> Vec<usize> {
    let varying = Vec::from_iter((0..estimates.len()).filter(|&quantity| estimates[quantity].sd != 0.0));
    let variable = |quantity: usize| estimates[quantity].name.split('[').next();
    let mut ranked = Vec::new();
    for elements in varying.chunk_by(|&one, &other| variable(one) == variable(other)) {
        let mut elements = elements.to_vec();
        elements.sort_by(|&a, &b| {
            estimates[a].effective_sample_size.total_cmp(&estimates[b].effective_sample_size)
        });
        ranked.extend(elements.into_iter().take(MAX_QUANTITIES).enumerate());
    }
    ranked.sort_unstable();
    let mut chosen = Vec::from_iter(ranked.into_iter().take(MAX_QUANTITIES).map(|(_, quantity)| quantity));
    chosen.sort_unstable();
    chosen
}
