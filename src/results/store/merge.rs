//! Joining shards into the directory of the single run.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use super::folder::PLAN;
use super::run::Lack;
use super::{Folder, Likeness, Run, Saved, Shard};
use crate::base::error::{Error, Result};
use crate::base::text::read_text;
use crate::results::summary::{Provenance, Summary};

/// Missing shards beyond this many are only counted.
const NAMED_SHARDS: usize = 50;

/// Joins all the [shards](crate::Sampler::shard) of a run in the new directory `output`. The result
/// is that of the single run. It needs no model, and leaves the shards as they are.
pub fn merge(
    shards: impl IntoIterator<Item = impl AsRef<Path>>,
    output: impl AsRef<Path>,
) -> Result<Summary> {
    let started = Instant::now();
    let mut shards = shards.into_iter().map(|path| Saved::open(path.as_ref()));
    let first = shards.next().ok_or_else(|| Error::input("there is nothing to merge; name the shards"))??;
    let mut parts = BTreeMap::from([(first.run.request.shard.index, first.path().to_owned())]);
    let mut whole = first.run.clone();
    for shard in shards {
        let shard = shard?;
        check_fit(&first, &shard)?;
        if let Some(other) = parts.insert(shard.run.request.shard.index, shard.path().to_owned()) {
            return Err(Error::input(format!(
                "{} and {} overlap: both are shard {}; name each shard once",
                other.display(),
                shard.path().display(),
                shard.run.request.shard
            )));
        }
        absorb(&mut whole, shard.run)?;
    }
    let count = std::mem::take(&mut whole.request.shard).count;
    check_all_present(count, |index| parts.contains_key(&index))?;

    // Each shard is read as a part of the whole run. A plan can be large, so one serves them all.
    let mut part = Saved::new(Folder::open(first.path())?, whole.clone());
    let mut for_each_part = |work: &dyn Fn(&Saved) -> Result<()>| {
        parts.iter().try_for_each(|(&index, path)| {
            (part.folder, part.run.request.shard) = (Folder::open(path)?, Shard { index, count });
            work(&part)
        })
    };
    for_each_part(&check_finished)?;
    let merged = first.begin_copy(whole, output.as_ref())?;
    for_each_part(&|part| part.copy_blocks(&merged))?;
    merged.close(started, |_, _| Vec::new())
}

fn check_fit(first: &Saved, other: &Saved) -> Result<()> {
    let (one, two) = (&first.run, &other.run);
    let problem = if one.request.seed != two.request.seed {
        format!("have different seeds, {} and {}", one.request.seed, two.request.seed)
    } else if one.tuned.id != two.tuned.id {
        "have different plans or settings".into()
    } else if one.tuned.fingerprint.compare(&two.tuned.fingerprint) == Likeness::Different {
        "have different models or data".into()
    } else if one.request.shard.count != two.request.shard.count {
        format!(
            "overlap: they are shards {} and {} of different splits",
            one.request.shard, two.request.shard
        )
    } else {
        return Ok(());
    };
    Err(Error::input(format!(
        "{} and {} {problem}; run every shard with the same model, `plan` and options",
        first.path().display(),
        other.path().display()
    )))
}

/// A shard may have been resumed with a higher cap or more replicates; the whole has the highest.
fn absorb(whole: &mut Run, shard: Run) -> Result<()> {
    let (own, other) = (&mut whole.tuned, shard.tuned);
    own.seconds += other.seconds;
    own.double_precision &= other.double_precision;
    let Provenance { notes, warnings, losses, .. } = &mut own.provenance;
    losses.extend(other.provenance.losses);
    for (own, others) in [(notes, other.provenance.notes), (warnings, other.provenance.warnings)] {
        let new: Vec<String> = others.into_iter().filter(|other| !own.contains(other)).collect();
        own.extend(new);
    }
    let (replicates, cap) =
        (own.replicates.max(other.replicates), own.max_iterations.max(other.max_iterations));
    whole.raise(Some(replicates), Some(cap))
}

fn check_all_present(count: usize, is_present: impl Fn(usize) -> bool) -> Result<()> {
    let mut missing = (0..count).filter(|&index| !is_present(index));
    let named: Vec<String> =
        missing.by_ref().take(NAMED_SHARDS).map(|index| Shard { index, count }.to_string()).collect();
    let more = match missing.count() {
        _ if named.is_empty() => return Ok(()),
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    Err(Error::input(format!(
        "shards are missing: {}{more}; run them, and name all {count}",
        named.join(", ")
    )))
}

fn check_finished(part: &Saved) -> Result<()> {
    let Some((number, lack)) = part.run.blocks().find_map(|number| Some((number, part.get(number).err()?)))
    else {
        return Ok(());
    };
    let (name, whole) = (part.path().display(), &part.run.tuned);
    let own = Saved::open(part.path())?.run.tuned;
    let mut options = String::new();
    if own.replicates < whole.replicates {
        options += &format!(", with `replicates` {}", whole.replicates);
    }
    if own.max_iterations < whole.max_iterations {
        options += &format!(", with `max_iterations` {}", whole.max_iterations);
    }
    let state = match lack {
        Lack::Absent => "is not there",
        Lack::Damaged => "is damaged",
        Lack::Outdated => "is out of date",
    };
    Err(Error::input(format!(
        "{name}: shard {} is not finished (block {number} {state}); first finish it with `resume`{options}",
        part.run.request.shard
    )))
}

impl Saved {
    /// A new directory for `run`, which has this one's plan.
    fn begin_copy(&self, run: Run, output: &Path) -> Result<Self> {
        let plan_text = read_text(&self.folder.file(PLAN))?;
        let folder = Folder::create(output)?;
        run.write_with_plan(&folder, &plan_text).map(|()| Self::new(folder, run))
    }

    fn copy_blocks(&self, copy: &Self) -> Result<()> {
        let mut present = self.run.blocks().filter_map(|number| Some((number, self.bytes(number).ok()?)));
        present.try_for_each(|(number, bytes)| copy.put(number, &bytes))
    }

    /// Copies the run as far as it has come to the new directory `output`.
    #[cfg(feature = "python")]
    pub fn copy(&self, output: &Path) -> Result<()> {
        let copy = self.begin_copy(self.run.clone(), output)?;
        self.copy_blocks(&copy)?;
        copy.close(Instant::now(), |_, _| Vec::new()).map(drop)
    }
}
