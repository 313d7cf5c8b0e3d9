//! What to say of the quantities whose errors the spread of the replicates does not show in full.

use crate::infer::estimate::{Doubt, ENOUGH_SIGHTINGS, Estimate, Harm, LEAST_DRAWS, Rarity, Totals};
use crate::infer::geometry::variables;

/// Beyond this many in one message, quantities are counted, and only their variables are named.
const NAMED_QUANTITIES: usize = 20;
const FALSE_ALARMS: f64 = 0.01;

#[derive(Default)]
pub(super) struct Doubts {
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

impl Doubts {
    /// The tails of a run that is not trusted say nothing of the posterior's.
    pub fn new(estimates: &[Estimate], totals: &Totals, is_trusted: bool) -> Self {
        let mut doubts = Self::default();
        if is_trusted && !estimates.is_empty() {
            doubts.of_tails(estimates, totals.draws_read());
            doubts.of_rare_events(estimates);
        }
        doubts.warnings.extend(of_one_replicate(estimates, totals.replicates()));
        doubts
    }

    fn of_tails(&mut self, estimates: &[Estimate], draws: usize) {
        if draws < LEAST_DRAWS {
            self.notes.push(format!(
                "with only {draws} states to read, heavy tails cannot be detected, and quantiles are little finer than the histogram's \
                 bins; use more `replicates`"
            ));
        }
        let (for_the_mean, for_the_sd) = (
            "the mean and sd cannot be relied on, whatever their errors say",
            "the sd cannot be relied on, whatever its error says",
        );
        for (harm, finding) in [(Harm::MeanAndSd, for_the_mean), (Harm::Sd, for_the_sd)] {
            let mut heavy = Vec::from_iter(estimates.iter().filter_map(|estimate| match estimate.doubt {
                Some(Doubt::HeavyTail(tail)) if tail.harm == harm => Some((tail.pareto_k, estimate)),
                _ => None,
            }));
            heavy.sort_by(|a, b| b.0.total_cmp(&a.0));
            if let Some(&(pareto_k, _)) = heavy.first() {
                let up_to = if heavy.len() > 1 { "up to " } else { "" };
                self.warnings.push(format!(
                    "a heavy tail (Pareto k {up_to}{pareto_k:.2}) was seen in {}: {finding}; report the quantiles, which stand",
                    list(heavy.iter().map(|heavy| heavy.1))
                ));
            }
        }
    }

    fn of_rare_events(&mut self, estimates: &[Estimate]) {
        let named = |wanted: Rarity| {
            let found = estimates
                .iter()
                .filter(|estimate| matches!(estimate.doubt, Some(Doubt::Rare(rarity)) if rarity == wanted));
            Some(list(found)).filter(|names| !names.is_empty())
        };
        self.notes.extend(named(Rarity::Allowed).map(|names| {
            format!(
                "a rare event was seen fewer than {ENOUGH_SIGHTINGS} times, or never, in {names}: the errors are as wide as so few \
                 sightings call for; to narrow them, use more `replicates`"
            )
        }));
        self.warnings.extend(named(Rarity::Unbounded).map(|names| {
            format!(
                "only one value was ever seen of {names}: if a rare event can give another, the errors allow only for a \
                 change of 1; to look further, use more `replicates`"
            )
        }));
    }
}

fn of_one_replicate(estimates: &[Estimate], replicates: usize) -> Option<String> {
    let shares = estimates
        .iter()
        .map(|estimate| (estimate.largest_share, &estimate.name))
        .filter(|(share, _)| share.is_finite());
    let (share, name) = shares.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (share > unusual_share(replicates as f64, estimates.len())).then(|| {
        format!(
            "one replicate carries {:.0}% of the variance of the mean of {name}, so its error is uncertain; use more replicates or a larger k",
            100.0 * share
        )
    })
}

/// The share of a mean's variance that one replicate reaches by chance in about [`FALSE_ALARMS`] of sound runs.
///
/// Corrections and skewed quantities give sound replicates tails like those of Student's t with 4
/// degrees of freedom, whose square passes s times its mean with probability 1.5 / s^2.
fn unusual_share(replicates: f64, quantities: usize) -> f64 {
    let square = (1.5 * replicates * quantities as f64 / FALSE_ALARMS).sqrt();
    // Below a half, the error would be off by less than a third even so.
    (square / (square + replicates)).max(0.5)
}

fn list<'a>(estimates: impl Iterator<Item = &'a Estimate>) -> String {
    let mut names = Vec::from_iter(estimates.map(|estimate| estimate.name.clone()));
    let mut rest = names.split_off(names.len().min(NAMED_QUANTITIES));
    rest.sort_unstable();
    match rest.len() {
        0 => names.join(", "),
        more => {
            format!("{} and {more} more of {}", names.join(", "), variables(&Vec::from_iter(0..more), &rest))
        }
    }
}
