//! Reading a saved run's draws back.

use super::Saved;
use crate::base::error::{Error, Result};
use crate::infer::estimate::{BLOCK_LEN, DRAW_CHAINS, SAMPLER_COLUMNS};
use crate::results::summary::Summary;

/// The draws of the finished pairs, in order, as far as they make chains of equal length.
pub(crate) struct SavedDraws<'a> {
    saved: &'a Saved,
    pub summary: Summary,
    pub per_chain: usize,
}

impl<'a> SavedDraws<'a> {
    pub fn open(saved: &'a Saved) -> Result<Self> {
        Self::of(saved, saved.summarise(|_| Ok(()))?)
    }

    /// For a run that has been summed up already.
    pub fn of(saved: &'a Saved, summary: Summary) -> Result<Self> {
        let (count, request) = (summary.draws.count, &saved.run.request);
        let remedy = match count {
            DRAW_CHAINS.. => return Ok(Self { saved, summary, per_chain: count / DRAW_CHAINS }),
            _ if !request.estimates => "its pairs only met, so start a new one with `run`",
            _ if summary.partial => "finish it with `resume`",
            _ if request.shard.count > 1 => "join the shards with `merge`",
            _ => "start a new one with more `draws`",
        };
        Err(Error::input(format!(
            "{}: the run has {count} draws, which is too few; {remedy}",
            saved.path().display()
        )))
    }

    /// None in a run of format 1.
    pub fn sampler_columns(&self) -> &'static [&'static str] {
        if self.saved.run.plan.draws.is_some() { &SAMPLER_COLUMNS } else { &[] }
    }

    pub fn run_id(&self) -> &str {
        &self.saved.run.tuned.id
    }

    pub fn names(&self) -> &[String] {
        &self.saved.run.plan.names
    }

    /// Gives each draw's sampler values and quantities to `visit`, with one block in memory at a time.
    pub fn each(&self, mut visit: impl FnMut(&[f64], &[f64]) -> Result<()>) -> Result<()> {
        let (own, mut left) = (self.sampler_columns().len(), DRAW_CHAINS * self.per_chain);
        for number in self.saved.run.blocks() {
            if left == 0 {
                break;
            }
            let (block, _) = self.saved.get(number).map_err(|_| {
                Error::failure(format!(
                    "{}: the run changed while it was read; try again",
                    self.saved.path().display()
                ))
            })?;
            let pairs = block.pairs.iter().zip(number * BLOCK_LEN..);
            for draw in pairs
                .flat_map(|(pair, number)| self.saved.run.plan.draws_among(number, &pair.draws))
                .take(left)
            {
                visit(&draw[..own], &draw[own..])?;
                left -= 1;
            }
        }
        Ok(())
    }
}
