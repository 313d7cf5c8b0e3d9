//! A tuned run, wherever its blocks are: which blocks it needs, and which it accepts.

use std::path::Path;

use super::block_file::{self, Label};
use super::folder::{Folder, MANIFEST, PLAN};
use super::manifest::damaged;
use super::{Manifest, Request, Tuned};
use crate::backend::{Backend, Device};
use crate::base::error::{Error, Result};
use crate::base::text::read_text;
use crate::infer::estimate::{BLOCK_LEN, Block, Pair, Window, block_len};
use crate::infer::plan::Contents;

#[derive(Clone)]
pub(crate) struct Run {
    pub request: Request,
    pub tuned: Tuned,
    /// With the replicates and the iteration cap of `tuned`.
    pub plan: Contents,
}

/// Why a block is still to be computed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Lack {
    Absent,
    Damaged,
    /// It was right until the run was given more replicates, a higher cap or more precision.
    Outdated,
}

impl Run {
    /// `directory` is only for messages.
    pub fn new(request: Request, tuned: Tuned, plan_text: &str, directory: &Path) -> Result<Self> {
        if request.run_id(plan_text) != tuned.id {
            return Err(Error::input(format!(
                "{}: {PLAN}, or the seed in {MANIFEST}, is not as the run saved it; restore them, or start a new run",
                directory.display()
            )));
        }
        let plan = Contents::from_json(plan_text, &directory.join(PLAN))?;
        let (replicates, max_iterations) = (tuned.replicates, tuned.max_iterations);
        let mut run = Self { request, tuned, plan };
        let raised = run.raise(Some(replicates), Some(max_iterations));
        raised.map_err(|cause| damaged(&directory.join(MANIFEST), cause)).map(|()| run)
    }

    pub fn read(folder: &Folder, request: Request, tuned: Tuned) -> Result<Self> {
        Self::new(request, tuned, &read_text(&folder.file(PLAN))?, folder.path())
    }

    /// The manifest goes last, so that it never names a plan that is not there.
    pub fn write_with_plan(&self, folder: &Folder, plan_text: &str) -> Result<()> {
        folder.write(PLAN, plan_text)?;
        self.manifest().write(folder)
    }

    pub(super) fn manifest(&self) -> Manifest {
        Manifest::new(self.request.clone(), Some(self.tuned.clone()))
    }

    pub fn raise(&mut self, replicates: Option<usize>, max_iterations: Option<usize>) -> Result<()> {
        let at_least = |name: &str, given: Option<usize>, now: usize| match given {
            Some(given) if given < now => Err(Error::input(format!(
                "the run's {name} is {now}, and can only be raised; give at least that, not {given}"
            ))),
            _ => Ok(given.unwrap_or(now)),
        };
        self.tuned.replicates = at_least("number of replicates", replicates, self.plan.replicates)?;
        self.tuned.max_iterations = at_least("iteration cap", max_iterations, self.plan.max_iterations)?;
        self.plan.replicates = self.tuned.replicates;
        self.plan.set_iteration_cap(self.tuned.max_iterations);
        self.plan.validate_counts()
    }

    /// `None` if pairs only meet.
    pub fn window(&self) -> Option<Window> {
        self.request.estimates.then(|| self.plan.window())
    }

    /// The numbers of this shard's blocks.
    pub fn blocks(&self) -> impl Iterator<Item = usize> + use<> {
        self.request.shard.blocks(self.plan.replicates)
    }

    pub fn encode(&self, block: Block, device: &Device) -> Vec<u8> {
        let label = Label {
            run_id: self.tuned.id.clone(),
            max_iterations: self.plan.max_iterations,
            device: device_label(device.backend(), &device.describe()),
            double_precision: !device.is_single_precision(),
        };
        block_file::encode(label, block)
    }

    /// The block and its device, if the bytes are a block that the run as it now stands would make.
    pub fn decode(&self, bytes: &[u8]) -> Result<(Block, String), Lack> {
        let (label, block) = block_file::decode(bytes).ok_or(Lack::Damaged)?;
        if label.run_id != self.tuned.id || !self.has_shape(&block) {
            return Err(Lack::Damaged);
        }
        let cap = self.plan.max_iterations;
        let stands = |pair: &Pair| {
            if pair.meeting.met { pair.meeting.time <= cap } else { label.max_iterations == cap }
        };
        let current = block.pairs.len() == block_len(block.number, self.plan.replicates)
            && block.pairs.iter().all(stands)
            && (label.double_precision || !self.tuned.double_precision);
        if current { Ok((block, label.device)) } else { Err(Lack::Outdated) }
    }

    fn has_shape(&self, block: &Block) -> bool {
        let quantities = self.window().map_or(0, |_| self.plan.names.len());
        let draws =
            |number| self.window().map_or(0, |_| self.plan.kept_times(number).len() * self.plan.draw_len());
        let fits = |(place, pair): (usize, &Pair)| {
            let number = block.number.saturating_mul(BLOCK_LEN).saturating_add(place);
            (pair.moments.len(), pair.draws.len()) == (quantities, draws(number))
                && pair.meeting.time >= self.plan.lag
        };
        block.bins.len() == quantities && block.pairs.iter().enumerate().all(fits)
    }
}

pub(super) fn device_label(backend: Backend, device: &str) -> String {
    format!("{} ({device})", format!("{backend:?}").to_lowercase())
}
