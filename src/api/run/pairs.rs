//! Runs a plan's pairs, block by block. Each `job` here is as the plan shapes it.

use std::sync::Mutex;

use crate::base::error::{ErrorKind, Result};
use crate::base::random::Purpose;
use crate::infer::estimate::{
    Accumulator, Assembler, BLOCK_LEN, Block, Guides, Ledger, Totals, Window, block_len,
};
use crate::infer::job::Job;
use crate::infer::plan::Contents;
use crate::infer::sampler::lockstep::locked;
use crate::infer::sampler::{Guard, Modes, Walker, run_pair};

/// What to compute of a plan.
pub(super) struct Work<'a> {
    pub plan: &'a Contents,
    /// H(k:m) is summed for each. With none, pairs only meet.
    pub windows: &'a [Window],
    /// In rising order.
    pub blocks: &'a [usize],
}

/// Runs the plan's pairs in memory. If it is interrupted, the totals have fewer than the plan's.
pub(crate) fn run_replicates(job: &Job, plan: &Contents, windows: &[Window]) -> Result<Totals> {
    let blocks = &Vec::from_iter(0..plan.replicates.div_ceil(BLOCK_LEN));
    let ledger = Mutex::new(Ledger::new(&plan.guides, plan.draw_len()));
    let outcome = run_blocks(job, &Work { plan, windows, blocks }, |block| {
        locked(&ledger).enter(plan.sampled(block));
        Ok(())
    });
    unless_interrupted(outcome).map(|()| locked(&ledger).prefix())
}

/// An interrupted run still has its finished blocks to sum up.
pub(super) fn unless_interrupted(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(()) } else { Err(error) })
}

/// Gives each block to `finish` as soon as it is whole, on any thread and in no fixed order.
pub(super) fn run_blocks(job: &Job, work: &Work, finish: impl Fn(Block) -> Result<()> + Sync) -> Result<()> {
    let Work { plan, windows, blocks } = *work;
    let job = job.controlled_by(plan.gradient_controls.as_ref().filter(|_| !windows.is_empty()));
    let modes = Modes::new(&plan.modes, &plan.coordinates);
    let (modes, compiled) = (modes.as_ref(), job.compile_for(&plan.coordinates, &plan.transition)?);
    let pairing = &job.pairing(&plan.start, &plan.coordinates, plan.lag, plan.max_iterations);
    let (streams, readout, dimension) = (job.streams(), &compiled.readout, job.model().dim());
    let guides = &Guides::new(&plan.guides, readout, plan.stride());
    let accumulator = |number| {
        let times = if windows == [plan.window()] { plan.kept_times(number) } else { Vec::new() };
        Accumulator::new(plan.lag, windows, readout, guides)
            .keeping(times, plan.draws.is_some())
            .controlled(plan.momentum_controls.as_ref(), dimension)
    };
    let count: usize = blocks.iter().map(|&number| block_len(number, plan.replicates)).sum();
    let number_of = |task: usize| blocks[task / BLOCK_LEN] * BLOCK_LEN + task % BLOCK_LEN;

    let deal = job.model().given.as_ref().map(|given| given.deal(&mut streams.get(Purpose::Deal, 0)));
    let guard = job.model().guard.as_ref().map(|guard| {
        move |position: &[f64], constants: &[f64]| {
            let point = vec![plan.coordinates.to_model(position)];
            guard(
                &[&plan.map.as_ref().map_or(point.clone(), |map| map.at(&point))[0][..], constants].concat(),
            )
        }
    });
    let (deal, guard) = (deal.as_ref(), guard.as_ref().map(|guard| guard as &Guard));
    let replicate = |port, task| async move {
        let number = number_of(task);
        let mut walker = Walker::new(port, plan.transition, streams.get(Purpose::Estimate, number))
            .among(modes)
            .dealt(deal, number)
            .guarded_by(guard);
        let mut accumulator = accumulator(number);
        let meeting = run_pair(&mut walker, pairing, &mut accumulator).await?;
        let replicate = accumulator.finish(meeting, walker.tally);
        walker.fatal.map_or_else(|| readout.derived.check(), Err).map(|()| replicate)
    };
    let longest = Window { m: windows.iter().map(|window| window.m).max().unwrap_or(0), ..plan.window() };
    let expected =
        longest.cost(plan.lag + plan.coupled_iterations as usize) as f64 * plan.transition.gradients();
    let done = |finished: usize, gradients: u64| {
        Some((gradients as f64 / expected / count as f64).min(0.99).max(finished as f64 / count as f64))
    };
    let assembler = Assembler::new(plan.replicates);
    let crew = job.measured_crew(&compiled, "running the pairs", accumulator(0).bytes(), done);
    crew.run(count, replicate, |task, replicate| {
        assembler.enter(number_of(task), replicate).map_or(Ok(()), &finish)
    })
}
