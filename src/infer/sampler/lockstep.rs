//! Runs many tasks, each a pair or a chain, so that they share the back end's batches.
//!
//! A task adds its lanes to a batch and is suspended. When every task waits, the batches are run
//! and their tasks resumed. Only lanes with work are ever in a batch, and a task that ends gives
//! its seat to the next at once.

use std::cell::{Cell, Ref, RefCell};
use std::ops::Range;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::Chain;
use super::batch::Batch;
use crate::backend::{Arrivals, Engine, Errand, LANE_GROUP, Lanes, Launch, SLOTS_PER_PAIR, Slot, Walked};
use crate::base::error::{Error, Result};
use crate::base::numeric::{all_finite, prefetch};
use crate::base::profile::{Counter, is_profiling, stage};

/// What the tasks in flight may hold on the host, over all threads.
const HOST_BYTES: usize = 192 << 20;
/// The same for an engine that wants wide batches.
const WIDE_HOST_BYTES: usize = 1 << 30;
/// They may hold more up to this many tasks, since a few lanes for each kind of move would be mostly padding.
const LEAST_IN_FLIGHT: usize = 128;
/// Generated quantities are interpreted on these threads, and nest as deeply as their program.
const STACK_BYTES: usize = 16 << 20;
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
/// A GPU's batch lasts as long as its longest lane, and among hundreds there is nearly always a long one. So those go
/// together, on one trip in so many.
const TRIPS_FOR_A_LONG_ONE: usize = 8;

/// The threads that run tasks on one engine.
pub(crate) struct Crew<'a> {
    pub engine: &'a dyn Engine,
    pub dimension: usize,
    /// What the engine wants after each position, unless a task has constants of its own.
    pub constants: &'a [f64],
    pub threads: usize,
    /// What a profile calls their work.
    pub stage: &'static str,
    /// What one task holds on the host.
    pub task_bytes: usize,
    /// Once this is set, tasks in flight are dropped and the job ends as interrupted.
    pub stop: Option<&'a AtomicBool>,
    /// Hears, on the calling thread, how many tasks are done and how many gradients were computed.
    pub report: Box<dyn Fn(usize, u64) + 'a>,
}

/// What one thread's tasks share.
#[derive(Default)]
struct Exchange {
    dimension: usize,
    walks_ahead: bool,
    batches: RefCell<Vec<Batch>>,
    arrivals: RefCell<Arrivals>,
    /// Where each seat's lanes are in `arrivals`.
    first_lanes: Vec<Cell<usize>>,
    gradients: Cell<u64>,
}

/// A task's way to the back end.
#[derive(Clone)]
pub(crate) struct Port {
    exchange: Rc<Exchange>,
    seat: usize,
    /// They follow each of its positions, with a momentum of zero.
    pub(super) constants: Vec<f64>,
}

/// A task's lanes of the batch just run. It must be dropped before the task waits again.
pub(super) struct Landed<'a> {
    arrivals: Ref<'a, Arrivals>,
    first_lane: usize,
    dimension: usize,
}

pub(super) struct Arrival<'a> {
    pub log_density: f64,
    pub kinetic_energy: f64,
    pub position: &'a [f64],
    pub record: &'a [f64],
}

impl Arrival<'_> {
    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        all_finite(self.position) && self.log_density.is_finite() && self.kinetic_energy.is_finite()
    }
}

impl Landed<'_> {
    #[inline]
    pub fn get(&self, chain: usize) -> Arrival<'_> {
        let lane = self.first_lane + chain;
        let record = self.arrivals.record(lane);
        Arrival {
            log_density: self.arrivals.log_density[lane],
            kinetic_energy: self.arrivals.kinetic_energy[lane],
            position: &record[..self.dimension],
            record,
        }
    }

    /// Empty unless the chain's launch asked for it.
    pub fn momentum(&self, chain: usize) -> &[f64] {
        let whole = self.arrivals.momentum(self.first_lane + chain);
        &whole[..whole.len().min(self.dimension)]
    }

    pub fn walked(&self, chain: usize) -> Walked {
        self.arrivals.walks[self.first_lane + chain]
    }
}

impl Port {
    pub fn dimension(&self) -> usize {
        self.exchange.dimension
    }

    pub(super) fn walks_ahead(&self) -> bool {
        self.exchange.walks_ahead
    }

    /// Leaves so many `gradients` of the batch just run out of the count, since they moved no chain.
    pub(super) fn disregard(&self, gradients: usize) {
        self.exchange.gradients.set(self.exchange.gradients.get() - gradients as u64);
    }

    pub(super) fn first_slot(&self) -> Slot {
        self.seat * SLOTS_PER_PAIR
    }

    /// Evaluates one point for each chain; `draw` writes them one after another.
    pub(super) fn evaluate(&self, chains: &[Chain], draw: impl FnOnce(&mut [f64])) -> Landing<'_> {
        self.send(chains, 0.0, Errand::Evaluate, draw)
    }

    /// Sends each chain on the errand; `draw` writes their vectors one after another.
    #[inline]
    pub(super) fn send(
        &self,
        chains: &[Chain],
        step_size: f64,
        errand: Errand,
        draw: impl FnOnce(&mut [f64]),
    ) -> Landing<'_> {
        let launches = chains.iter().map(|chain| Launch::new(chain.current, chain.spare, step_size));
        self.launch(launches, errand, false, draw)
    }

    /// The same for any moves between this task's slots. A move `is_long` if it has several times the usual steps.
    #[inline]
    pub(super) fn launch(
        &self,
        launches: impl ExactSizeIterator<Item = Launch>,
        errand: Errand,
        is_long: bool,
        draw: impl FnOnce(&mut [f64]),
    ) -> Landing<'_> {
        let mut batches = self.exchange.batches.borrow_mut();
        let is_alike = |batch: &Batch| batch.errand == errand && batch.is_long == is_long;
        let index = batches.iter().position(is_alike).unwrap_or_else(|| {
            batches.push(Batch::new(errand, is_long, self.dimension() + self.constants.len()));
            batches.len() - 1
        });
        let lanes = launches.len();
        let room = batches[index].join(self.seat, launches);
        draw(&mut room[..lanes * errand.vector_len(self.dimension())]);
        if !self.constants.is_empty() {
            self.insert_constants(errand, lanes, room);
        }
        Landing { port: self, suspended: false }
    }

    /// Spreads the vectors of so many `lanes`, which are at the start of their `room`, over all of it.
    fn insert_constants(&self, errand: Errand, lanes: usize, room: &mut [f64]) {
        let (dimension, zeros) = (self.dimension(), vec![0.0; self.constants.len()]);
        let spread = |vector: &[f64]| {
            let (first, rest) = vector.split_at(dimension);
            match errand {
                Errand::Evaluate => [first, &self.constants].concat(),
                Errand::Integrate(_) => [first, &zeros].concat(),
                Errand::WalkAndIntegrate(_) => {
                    [first, &zeros, &rest[..dimension], &self.constants, &rest[dimension..]].concat()
                }
            }
        };
        let vectors = Vec::from_iter(room.chunks(errand.vector_len(dimension)).take(lanes).flat_map(spread));
        room.copy_from_slice(&vectors);
    }
}

/// Suspends its task once. The task is resumed only after its batch has run.
#[must_use]
pub(super) struct Landing<'a> {
    port: &'a Port,
    suspended: bool,
}

impl<'a> Future for Landing<'a> {
    type Output = Landed<'a>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, _: &mut Context) -> Poll<Landed<'a>> {
        if !std::mem::replace(&mut self.suspended, true) {
            return Poll::Pending;
        }
        let Port { exchange, seat, .. } = self.port;
        let (first_lane, dimension) = (exchange.first_lanes[*seat].get(), exchange.dimension);
        Poll::Ready(Landed { arrivals: exchange.arrivals.borrow(), first_lane, dimension })
    }
}

impl Exchange {
    /// Runs what is ripe of `these` batches, together, and gives the seats that waited for that.
    fn run(
        &self,
        these: Range<usize>,
        group: usize,
        lanes: &mut dyn Lanes,
        seats: &mut Vec<usize>,
    ) -> Result<()> {
        let mut batches = self.batches.borrow_mut();
        let others_full = batches.iter().any(|batch| batch.lanes() >= group);
        let long_ones_wait = !lanes.trips().is_multiple_of(TRIPS_FOR_A_LONG_ONE)
            && batches.iter().any(|batch| !batch.is_long && batch.lanes() > 0);
        let take_turn = |index: usize| {
            let batch = Some(&mut batches[index]).filter(|batch| !(batch.is_long && long_ones_wait))?;
            Some((index, batch.take_turn(group, others_full)?))
        };
        let ripe = Vec::from_iter(these.filter_map(take_turn));
        if ripe.is_empty() {
            return Ok(());
        }
        let parcels = Vec::from_iter(ripe.iter().map(|(index, ripe)| batches[*index].parcel(ripe)));
        lanes.run(&parcels, &mut self.arrivals.borrow_mut())?;
        let mut first_lane = 0;
        for (index, ripe) in ripe {
            let batch = &mut batches[index];
            self.gradients.set(self.gradients.get() + (ripe.lanes.len() * batch.errand.gradients()) as u64);
            for (seat, lanes) in batch.remove(ripe) {
                self.first_lanes[seat].set(first_lane);
                first_lane += lanes;
                seats.push(seat);
            }
        }
        Ok(())
    }
}

/// A thread's panic ends the job anyway, so the others need not panic too.
pub(crate) fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What the threads of a job share.
#[derive(Default)]
struct Board {
    next_task: AtomicUsize,
    finished: AtomicUsize,
    gradients: AtomicU64,
    halted: AtomicBool,
    /// The nanoseconds between the engine's moves, if they are to be timed.
    on_host: Option<AtomicU64>,
}

impl Crew<'_> {
    /// The results of tasks `0..count`, in order.
    pub fn collect<T: Send, F: Future<Output = Result<T>>>(
        &self,
        count: usize,
        task: impl Fn(Port, usize) -> F + Sync,
    ) -> Result<Vec<T>> {
        let results = Mutex::new(Vec::with_capacity(count));
        self.run(count, task, |number, result| {
            locked(&results).push((number, result));
            Ok(())
        })?;
        let mut results = std::mem::take(&mut *locked(&results));
        results.sort_by_key(|result| result.0);
        Ok(results.into_iter().map(|result| result.1).collect())
    }

    /// Runs every one of tasks `0..count` to its end. `finish` gets each result on the thread that
    /// made it, in no fixed order.
    pub fn run<T, F: Future<Output = Result<T>>>(
        &self,
        count: usize,
        task: impl Fn(Port, usize) -> F + Sync,
        finish: impl Fn(usize, T) -> Result<()> + Sync,
    ) -> Result<()> {
        let (_stage, (threads, seats)) = (stage(self.stage), self.seating(count));
        let (board, finish) =
            (&Board { on_host: is_profiling().then(AtomicU64::default), ..Board::default() }, &finish);
        let shared = self.engine.shared_by(threads, seats * SLOTS_PER_PAIR)?;
        let (engine, vector, task) =
            (shared.as_deref().unwrap_or(self.engine), (self.dimension, self.constants), &task);
        let started = Instant::now();
        let outcome = std::thread::scope(|scope| {
            let (sender, outcomes) = mpsc::channel();
            let mut outcome = Ok(());
            for _ in 0..threads {
                let sender = sender.clone();
                let worker = move || sender.send(work(engine, vector, seats, count, board, task, finish));
                if let Err(cause) =
                    std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, worker)
                {
                    outcome =
                        Err(Error::failure(format!("cannot start {threads} threads: {cause}; use fewer")));
                }
            }
            drop(sender);
            loop {
                (self.report)(board.finished.load(Relaxed), board.gradients.load(Relaxed));
                let stopped = self.stop.is_some_and(|stop| stop.load(Relaxed));
                board.halted.store(outcome.is_err() || stopped, Relaxed);
                match outcomes.recv_timeout(REPORT_INTERVAL) {
                    Ok(ended) => outcome = outcome.and(ended),
                    Err(mpsc::RecvTimeoutError::Timeout) => {}
                    Err(mpsc::RecvTimeoutError::Disconnected) if stopped => {
                        return outcome.and(Err(Error::interrupted()));
                    }
                    Err(mpsc::RecvTimeoutError::Disconnected) => return outcome,
                }
            }
        });
        Counter::Gradients.add(board.gradients.load(Relaxed));
        let on_host = board.on_host.as_ref().map_or(0, |all| all.load(Relaxed)) / threads as u64;
        Counter::MovingNanoseconds.add((started.elapsed().as_nanos() as u64).saturating_sub(on_host));
        outcome
    }

    /// The threads for `count` tasks, and the seats of each. Tasks last about equally long, so they
    /// come in waves; this makes the last wave a full one.
    pub fn seating(&self, count: usize) -> (usize, usize) {
        let (is_wide, in_a_batch) = (self.engine.is_wide(), self.engine.pairs_in_flight());
        let in_flight = if is_wide { WIDE_HOST_BYTES } else { HOST_BYTES } / self.task_bytes.max(1);
        let threads = self.threads.min(count.div_ceil(LANE_GROUP)).max(1);
        // A wide engine's threads fill one batch between them.
        let threads = if is_wide { threads.min(in_a_batch) } else { threads };
        let fitting = if is_wide { in_a_batch / threads } else { in_a_batch };
        let most = fitting.min((in_flight / threads).max(LEAST_IN_FLIGHT / threads).max(LANE_GROUP));
        let waves = count.div_ceil(threads * most).max(1);
        (threads, count.div_ceil(threads * waves).next_multiple_of(LANE_GROUP).clamp(1, most))
    }
}

fn work<T, F: Future<Output = Result<T>>>(
    engine: &dyn Engine,
    (dimension, constants): (usize, &[f64]),
    seats: usize,
    count: usize,
    board: &Board,
    task: &impl Fn(Port, usize) -> F,
    finish: &impl Fn(usize, T) -> Result<()>,
) -> Result<()> {
    let mut lanes = engine.open(seats * SLOTS_PER_PAIR)?;
    let exchange = Rc::new(Exchange {
        dimension,
        walks_ahead: engine.walks_ahead(),
        first_lanes: vec![Cell::new(0); seats],
        ..Exchange::default()
    });
    let mut seated: Vec<Option<(usize, Pin<Box<F>>)>> = (0..seats).map(|_| None).collect();
    let mut resumable: Vec<usize> = (0..seats).collect();
    let (mut running, mut batch) = (0, 0);
    while !board.halted.load(Relaxed) {
        let timing = board.on_host.as_ref().map(|all| (all, Instant::now()));
        for (index, &seat) in resumable.iter().enumerate() {
            if let Some((_, future)) = resumable.get(index + 2).and_then(|&later| seated[later].as_ref()) {
                prefetch(&**future);
            }
            loop {
                if seated[seat].is_none() {
                    let number = board.next_task.fetch_add(1, Relaxed);
                    if number >= count {
                        break;
                    }
                    seated[seat] = Some((
                        number,
                        Box::pin(task(
                            Port { exchange: exchange.clone(), seat, constants: constants.to_vec() },
                            number,
                        )),
                    ));
                    running += 1;
                }
                let Some((number, future)) = &mut seated[seat] else { break };
                let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
                else {
                    break;
                };
                finish(*number, result?)?;
                board.finished.fetch_add(1, Relaxed);
                seated[seat] = None;
                running -= 1;
            }
        }
        resumable.clear();
        if let Some((all, started)) = timing {
            all.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        }
        board.gradients.fetch_add(exchange.gradients.take(), Relaxed);
        if running == 0 {
            break;
        }
        let errands = exchange.batches.borrow().len();
        batch = (batch + 1) % errands;
        let (these, group) = if engine.is_wide() { (0..errands, 1) } else { (batch..batch + 1, LANE_GROUP) };
        exchange.run(these, group, &mut *lanes, &mut resumable)?;
    }
    Ok(())
}
