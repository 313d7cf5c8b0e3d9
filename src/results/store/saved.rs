//! A tuned run in its directory: its blocks, and the summary of them.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::time::Instant;

use super::folder::{BLOCKS, write_error};
use super::run::{Lack, device_label};
use super::tables::{self, ReplicateTables};
use super::{Folder, Manifest, Run};
use crate::base::draft::Draft;
use crate::base::error::{Error, Result};
use crate::infer::estimate::{BLOCK_LEN, Block, Totals, block_len};
use crate::infer::plan::Contents;
use crate::results::summary::{Scope, Summary};

const SUMMARY: &str = "summary.json";
/// Damaged blocks beyond this many are only counted.
const NAMED_BLOCKS: usize = 10;

pub(crate) struct Saved {
    pub(super) folder: Folder,
    pub run: Run,
    /// As in the summary.
    pub repairs: Vec<String>,
}

impl Saved {
    pub fn new(folder: Folder, run: Run) -> Self {
        Self { folder, run, repairs: Vec::new() }
    }

    /// To read only. Files appear whole, so the run may still be going.
    pub fn open(path: &Path) -> Result<Self> {
        let folder = Folder::open(path)?;
        let Manifest { request, tuned, .. } = Manifest::read(&folder)?;
        let tuned = tuned.ok_or_else(|| {
            let name = path.display();
            Error::input(format!("{name}: tuning has not ended; wait for it, or go on with `resume`"))
        })?;
        Run::read(&folder, request, tuned).map(|run| Self::new(folder, run))
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The manifest and the plan, from which another process can make the [`Run`].
    #[cfg(feature = "python")]
    pub fn texts(&self) -> Result<(String, String)> {
        let read = |name| crate::base::text::read_text(&self.folder.file(name));
        Ok((read(super::folder::MANIFEST)?, read(super::folder::PLAN)?))
    }

    pub fn write_manifest(&self) -> Result<()> {
        self.run.manifest().write(&self.folder)
    }

    pub fn put(&self, number: usize, bytes: &[u8]) -> Result<()> {
        let path = self.folder.block_file(number);
        let write = || {
            std::fs::create_dir_all(self.folder.file(BLOCKS))?;
            let mut draft = Draft::new(&path)?;
            draft.writer.write_all(bytes)?;
            draft.commit_unsynced()
        };
        write().map_err(|cause| write_error(&path, &cause))
    }

    pub(super) fn bytes(&self, number: usize) -> Result<Vec<u8>, Lack> {
        let lack = |kind| if kind == ErrorKind::NotFound { Lack::Absent } else { Lack::Damaged };
        std::fs::read(self.folder.block_file(number)).map_err(|cause| lack(cause.kind()))
    }

    /// The block, and the device that made it.
    pub(super) fn get(&self, number: usize) -> Result<(Block, String), Lack> {
        let found = self.run.decode(&self.bytes(number)?)?;
        if found.0.number == number { Ok(found) } else { Err(Lack::Damaged) }
    }

    /// The blocks that are still to be computed.
    pub fn missing(&mut self) -> Vec<usize> {
        // Trying to open a million files that are not there takes seconds, and far longer over a network.
        let listed = self.folder.listed_blocks();
        let lack = |number| match &listed {
            Some(listed) if !listed.contains(&number) => Some(Lack::Absent),
            _ => self.get(number).err(),
        };
        let lacks: Vec<(usize, Lack)> =
            self.run.blocks().filter_map(|number| Some((number, lack(number)?))).collect();
        let mut damaged = lacks.iter().filter(|(_, lack)| *lack == Lack::Damaged);
        for (number, _) in damaged.by_ref().take(NAMED_BLOCKS) {
            let path = self.folder.block_file(*number);
            self.repairs.push(format!("{} was damaged, and so was run again", path.display()));
        }
        if let more @ 1.. = damaged.count() {
            self.repairs.push(format!("{more} more blocks were damaged, and so were run again"));
        }
        lacks.into_iter().map(|(number, _)| number).collect()
    }

    /// Sums up the unbroken prefix of the blocks, one in memory at a time. `visit` sees each of them.
    pub fn summarise(&self, mut visit: impl FnMut(&Block) -> Result<()>) -> Result<Summary> {
        let Run { request, tuned, plan } = &self.run;
        let (mut totals, mut devices, mut draws) = (Totals::default(), BTreeSet::new(), 0);
        // Without the directory's name, so that a copy has the same summary.
        let mut remedy = String::from("`resume` finishes it");
        for number in self.run.blocks() {
            let (block, device) = match self.get(number) {
                Ok(found) => found,
                Err(Lack::Absent | Lack::Outdated) => break,
                Err(Lack::Damaged) => {
                    remedy = format!("block {number} is damaged, and `resume` computes it again");
                    break;
                }
            };
            visit(&block)?;
            devices.insert(device);
            draws += block
                .pairs
                .iter()
                .zip(number * BLOCK_LEN..)
                .map(|(pair, number)| plan.draws_among(number, &pair.draws).len())
                .sum::<usize>();
            totals.append(Totals::of(plan.sampled(block), &plan.guides, plan.draw_len()));
        }
        let mut provenance = tuned.provenance.clone();
        if devices.iter().any(|device| *device != device_label(provenance.backend, &provenance.device)) {
            provenance.notes.push(format!(
                "the blocks ran on {}; the estimates hold, but a run on one device has other bits",
                Vec::from_iter(devices).join(" and ")
            ));
        }
        let replicates = self.run.blocks().map(|number| block_len(number, plan.replicates)).sum();
        if request.shard.count > 1 {
            provenance.notes.push(format!(
                "this is shard {}, with {replicates} of the run's {} pairs; `merge` joins the shards",
                request.shard, plan.replicates
            ));
        }
        let scope = Scope {
            plan,
            seed: request.seed,
            estimates: request.estimates,
            replicates,
            draws,
            remedy: &remedy,
            threads: 1,
        };
        Ok(Summary::new(&scope, provenance, &totals, tuned.seconds))
    }

    /// Writes the files that are made from the blocks, at the end of the command begun at `started`.
    /// `explain` says why some quantities have no finite mean, where it can.
    pub fn close(
        mut self,
        started: Instant,
        explain: impl Fn(&Contents, &[usize]) -> Vec<(usize, String)>,
    ) -> Result<Summary> {
        let mut replicates = ReplicateTables::new(&self.folder, &self.run)?;
        let mut summary = self.summarise(|block| replicates.add(block))?;
        // The summary goes first and comes back last: where it is, the tables agree with it.
        drop(std::fs::remove_file(self.folder.file(SUMMARY)));
        replicates.commit()?;
        let losses = explain(&self.run.plan, &summary.losses(&self.run.plan));
        if !losses.is_empty() {
            self.run.tuned.provenance.losses = losses;
            summary = self.summarise(|_| Ok(()))?;
        }
        tables::write_summary(&self.folder, &self.run, &summary)?;
        let seconds = started.elapsed().as_secs_f64();
        self.run.tuned.seconds += seconds;
        summary.seconds = self.run.tuned.seconds;
        self.write_manifest()?;
        self.renew_report(&summary)?;
        self.folder
            .write(SUMMARY, &(serde_json::to_string(&summary).expect("all keys are strings") + "\n"))?;
        (summary.seconds, summary.repairs) = (seconds, self.repairs);
        Ok(summary)
    }
}

impl Summary {
    /// The summary of the run saved in `directory`, from its blocks as they are now. It needs no model.
    pub fn load(directory: impl AsRef<Path>) -> Result<Self> {
        Saved::open(directory.as_ref())?.summarise(|_| Ok(()))
    }
}
