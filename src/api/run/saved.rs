//! Starting and resuming a run that is saved in a directory.

use std::path::Path;
use std::time::Instant;

use super::pairs::{Work, run_blocks, unless_interrupted};
use super::{Sampler, Setup};
use crate::backend::{Backend, Device, Placement};
use crate::base::error::{Error, ErrorKind, Result};
use crate::infer::job::Job;
use crate::infer::plan::{Contents, Settings};
use crate::results::store::{Fingerprint, Folder, Likeness, Manifest, Request, Run, Saved, Tuned};
use crate::results::summary::{Provenance, Summary};

/// Computes the blocks with these numbers, and puts them in the directory. The job is as the plan shapes it.
pub(crate) type Compute<'a> = dyn Fn(&Job, &Saved, &[usize]) -> Result<()> + 'a;

pub(crate) fn compute_here(job: &Job, saved: &Saved, blocks: &[usize]) -> Result<()> {
    encode_blocks(job, &saved.run, blocks, |number, bytes| saved.put(number, &bytes))
}

/// Gives each block's number and the bytes of its file to `finish`.
fn encode_blocks(
    job: &Job,
    run: &Run,
    blocks: &[usize],
    finish: impl Fn(usize, Vec<u8>) -> Result<()> + Sync,
) -> Result<()> {
    let (window, device) = (run.window(), job.device());
    let work = Work { plan: &run.plan, windows: window.as_slice(), blocks };
    run_blocks(job, &work, |block| finish(block.number, run.encode(block, device)))
}

pub(crate) fn start(sampler: &Sampler, path: &Path, estimates: bool, compute: &Compute) -> Result<Summary> {
    let (started, shard) = (Instant::now(), sampler.shard.unwrap_or_default());
    shard.validate()?;
    let job = sampler.open_for_pairs()?;
    let request = Request {
        seed: job.streams().seed,
        shard,
        estimates,
        model: sampler.model_line.clone(),
        fingerprint: Fingerprint::at_start(&job)?,
        settings: sampler.settings.clone(),
        backend: sampler.placement.backend,
        device: sampler.placement.adapter.clone(),
    };
    let folder = Folder::create(path)?;
    // Tuning can be done again from the request alone. A given plan is not in the request, so
    // that run exists only once its plan is saved.
    if sampler.plan.is_none() {
        Manifest::new(request.clone(), None).write(&folder)?;
    }
    match tune(sampler, job, &folder, request) {
        Ok((setup, run)) => finish(&setup, Saved::new(folder, run), compute, started),
        Err(error) => {
            if error.kind() == ErrorKind::Input || sampler.plan.is_some() {
                folder.discard();
            }
            Err(error)
        }
    }
}

/// Makes the plan, and saves it.
fn tune<'a>(sampler: &Sampler, job: Job<'a>, folder: &Folder, request: Request) -> Result<(Setup<'a>, Run)> {
    let (setup, plan) = sampler.prepare(job, request.estimates)?;
    let job = &setup.job;
    let text = plan.to_json();
    let tuned = Tuned {
        id: request.run_id(&text),
        fingerprint: Fingerprint::at(job, &plan.typical_parameters())?,
        replicates: plan.replicates,
        max_iterations: plan.max_iterations,
        double_precision: !job.device().is_single_precision(),
        adapter: adapter(job.device()),
        provenance: setup.provenance(),
        seconds: 0.0,
    };
    drop(plan);
    // The first command, too, uses the plan as it is read back.
    let run = Run::new(request, tuned, &text, folder.path())?;
    run.write_with_plan(folder, &text)?;
    Ok((setup, run))
}

pub(crate) fn resume(sampler: &Sampler, path: &Path, compute: &Compute) -> Result<Summary> {
    let started = Instant::now();
    let Settings { replicates, max_iterations, .. } = sampler.settings;
    let Sampler { seed, plan, output, shard, .. } = sampler;
    if sampler.settings != (Settings { replicates, max_iterations, ..Settings::default() })
        || [seed.is_some(), plan.is_some(), output.is_some(), shard.is_some()].contains(&true)
    {
        return Err(Error::input(
            "a saved run keeps its settings; give only replicates, max_iterations, backend, device and threads",
        ));
    }
    sampler.settings.validate()?;
    let folder = Folder::lock(path)?;
    let Manifest { request, tuned, .. } = Manifest::read(&folder)?;
    let mut run = match tuned {
        Some(tuned) => Run::read(&folder, request, tuned)?,
        None => {
            let mut sampler = placed(sampler, &request, request.backend, &request.device);
            sampler.settings = request.settings.clone();
            let job = sampler.open_for_pairs()?;
            refuse_changes(request.fingerprint.compare(&Fingerprint::at_start(&job)?), path)?;
            tune(&sampler, job, &folder, request)?.1
        }
    };
    run.raise(replicates, max_iterations)?;

    let sampler = placed(sampler, &run.request, run.tuned.provenance.backend, &run.tuned.adapter);
    let (setup, likeness) = rejoin(&sampler, &run, path)?;
    let mut saved = Saved::new(folder, run);
    if likeness == Likeness::Rounding {
        saved.repairs.push(
            "the model's values differ in their last digits from when the run began, as on another machine \
             or with rows reordered; the estimates hold, but may not have an unbroken run's bits"
                .into(),
        );
    }
    // More replicates can need more precision, and then the earlier blocks lack it too.
    if setup.exceeds_plan {
        saved.run.tuned.double_precision = true;
        saved.run.tuned.provenance.notes.extend(setup.precision_note());
        saved.repairs.push("the run now needs f64, so its blocks in f32 are computed again".into());
    }
    if sampler.model_line.is_some() {
        saved.run.request.model.clone_from(&sampler.model_line);
    }
    finish(&setup, saved, compute, started)
}

/// Some blocks of a run that another process saves.
#[cfg(feature = "python")]
pub(crate) fn compute_for(sampler: &Sampler, run: &Run, blocks: &[usize]) -> Result<Vec<Vec<u8>>> {
    use crate::infer::sampler::lockstep::locked;

    let sampler = placed(sampler, &run.request, run.tuned.provenance.backend, &None);
    let job = rejoin(&sampler, run, Path::new("on a worker"))?.0.shaped;
    let files = std::sync::Mutex::new(Vec::new());
    encode_blocks(&job, run, blocks, |_, bytes| {
        locked(&files).push(bytes);
        Ok(())
    })?;
    Ok(std::mem::take(&mut locked(&files)))
}

fn finish(setup: &Setup, mut saved: Saved, compute: &Compute, started: Instant) -> Result<Summary> {
    let (job, missing) = (&setup.shaped, saved.missing());
    if !missing.is_empty() {
        let tuned = &mut saved.run.tuned;
        let Provenance { backend, device, notes, .. } = setup.provenance();
        if (backend, &device) != (tuned.provenance.backend, &tuned.provenance.device) {
            tuned.provenance = Provenance { backend, device, notes, ..tuned.provenance.clone() };
            tuned.adapter = adapter(job.device());
        }
    }
    saved.write_manifest()?;
    if !missing.is_empty() {
        unless_interrupted(compute(job, &saved, &missing))?;
    }
    saved.close(started, |plan, quantities| setup.explain(plan, quantities))
}

/// The sampler with the run's seed, and where the run was unless the user says where.
fn placed<'a>(
    sampler: &Sampler<'a>,
    request: &Request,
    backend: Backend,
    adapter: &Option<String>,
) -> Sampler<'a> {
    let mut sampler = sampler.clone().seed(request.seed);
    sampler.settings.evidence = request.settings.evidence;
    if let Placement { backend: Backend::Auto, adapter: None, threads } = sampler.placement {
        sampler.placement = Placement { backend, adapter: adapter.clone(), threads };
    }
    sampler
}

/// Checks that the sampler has the run's model, and sets it up in the precision that the run needs.
fn rejoin<'a>(sampler: &'a Sampler, run: &Run, place: &Path) -> Result<(Setup<'a>, Likeness)> {
    let mut job = sampler.open_with(run.plan.key, run.plan.replicates)?;
    let likeness = compare(&job, &run.plan, &run.tuned.fingerprint)?;
    refuse_changes(likeness, place)?;
    if run.tuned.double_precision && job.device().is_single_precision() {
        job = job.on(Device::CpuDouble);
    }
    Ok((Setup::planned(job, &run.plan, run.window().as_slice())?, likeness))
}

fn compare(job: &Job, plan: &Contents, fingerprint: &Fingerprint) -> Result<Likeness> {
    match plan.validate(job.model(), &job.names()) {
        Ok(()) => Ok(fingerprint.compare(&Fingerprint::at(job, &plan.typical_parameters())?)),
        Err(error) if error.kind() == ErrorKind::Input => Ok(Likeness::Different),
        Err(error) => Err(error),
    }
}

fn refuse_changes(likeness: Likeness, place: &Path) -> Result<()> {
    if likeness != Likeness::Different {
        return Ok(());
    }
    Err(Error::input(format!(
        "{}: the model or its data have changed since the run began; restore them, or start a new run",
        place.display()
    )))
}

fn adapter(device: &Device) -> Option<String> {
    device.gpu().map(|gpu| gpu.name.clone())
}
