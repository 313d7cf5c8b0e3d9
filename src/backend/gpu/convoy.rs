//! Sends the lanes of several threads to the device as one batch.
//!
//! A device takes about as long over a few lanes as over hundreds. So a batch leaves only once every thread has put
//! its lanes in, and the last thread to do so makes the trip. Each packs and unpacks its own.
//! With lanes enough to fill the device twice, the threads form two convoys, so that one is at work on the host while
//! the other is on the device.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::engine::GpuEngine;
use super::load::StepLoad;
use super::messages::{Cargo, unpack};
use super::trip::{Reports, Trips};
use crate::backend::{Arrivals, Engine, Errand, Lanes, Launch, Parcel, SLOTS_PER_PAIR, Slot};
use crate::base::error::Result;

/// The fewest pairs in a batch that is one of two. A product's tiles would be mostly empty with fewer.
const LEAST_HALF: usize = 128;

/// The convoys of a crew. Its threads join them in turn.
pub(super) struct Convoys<'a> {
    convoys: Vec<Arc<Convoy<'a>>>,
    joined: AtomicUsize,
}

struct Convoy<'a> {
    engine: &'a GpuEngine,
    /// Of each thread.
    slots: usize,
    quay: Mutex<Quay<'a>>,
    changed: Condvar,
}

struct Quay<'a> {
    trips: Trips<'a>,
    trips_made: usize,
    berths: Vec<Berth>,
}

/// One thread's state.
enum Berth {
    Empty,
    /// At work on the host.
    Busy,
    Waiting(Cargo),
    Returned(Cargo, Result<Reports>),
}

/// One thread's share of a convoy.
struct Member<'a> {
    convoy: Arc<Convoy<'a>>,
    berth: usize,
    cargo: Cargo,
}

impl<'a> Convoys<'a> {
    /// For so many `threads`, each with so many `slots`.
    pub fn new(engine: &'a GpuEngine, threads: usize, slots: usize) -> Result<Self> {
        let full = StepLoad::of_framed(&engine.kernels).width().max(LEAST_HALF);
        let count = (threads * slots / (SLOTS_PER_PAIR * full)).clamp(1, threads.min(2));
        let convoy = |number: usize| Convoy::new(engine, (threads - number).div_ceil(count), slots);
        Ok(Self { convoys: (0..count).map(convoy).collect::<Result<_>>()?, joined: AtomicUsize::new(0) })
    }

    pub fn join(&self) -> Box<dyn Lanes + 'a> {
        self.convoys[self.joined.fetch_add(1, Relaxed) % self.convoys.len()].join()
    }
}

impl<'a> Convoy<'a> {
    fn new(engine: &'a GpuEngine, threads: usize, slots: usize) -> Result<Arc<Self>> {
        let trips = engine.gpu.guard(|| Ok(Trips::new(engine, threads * slots)))?;
        let quay =
            Mutex::new(Quay { trips, trips_made: 0, berths: (0..threads).map(|_| Berth::Empty).collect() });
        Ok(Arc::new(Self { engine, slots, quay, changed: Condvar::new() }))
    }

    fn join(self: &Arc<Self>) -> Box<dyn Lanes + 'a> {
        let berths = &mut self.quay().berths;
        let berth =
            berths.iter().position(|berth| matches!(berth, Berth::Empty)).expect("each thread has a berth");
        berths[berth] = Berth::Busy;
        Box::new(Member { convoy: self.clone(), berth, cargo: Cargo::default() })
    }

    fn quay(&self) -> MutexGuard<'_, Quay<'a>> {
        self.quay.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until the `cargo` has been to the device.
    fn carry(&self, berth: usize, cargo: Cargo) -> (Cargo, Result<Reports>) {
        let mut quay = self.quay();
        quay.berths[berth] = Berth::Waiting(cargo);
        loop {
            if quay.berths.iter().all(|berth| matches!(berth, Berth::Empty | Berth::Waiting(_))) {
                self.send(&mut quay);
                self.changed.notify_all();
            }
            match std::mem::replace(&mut quay.berths[berth], Berth::Busy) {
                Berth::Returned(cargo, reports) => return (cargo, reports),
                waiting => quay.berths[berth] = waiting,
            }
            quay = self.changed.wait(quay).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn send(&self, Quay { trips, trips_made, berths }: &mut Quay) {
        *trips_made += 1;
        let cargoes = berths
            .iter()
            .filter_map(|berth| if let Berth::Waiting(cargo) = berth { Some(cargo) } else { None });
        let (outcome, mut number) = (self.engine.gpu.guard(|| trips.make(&Vec::from_iter(cargoes))), 0);
        for berth in berths {
            if let Berth::Waiting(cargo) = berth {
                let reports = outcome.as_ref().map(|all| all[number].clone()).map_err(Clone::clone);
                (*berth, number) = (Berth::Returned(std::mem::take(cargo), reports), number + 1);
            }
        }
    }
}

impl Engine for Convoys<'_> {
    fn open(&self, _: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(self.join())
    }

    fn pairs_in_flight(&self) -> usize {
        self.convoys[0].engine.pairs_in_flight()
    }

    fn is_wide(&self) -> bool {
        true
    }

    fn walks_ahead(&self) -> bool {
        true
    }
}

impl Lanes for Member<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.run(
            &[Parcel { errand: Errand::Evaluate, launches: &Launch::in_place(slots), vectors: points }],
            arrivals,
        )
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.run(&[Parcel { errand: Errand::Integrate(steps), launches, vectors: momenta }], arrivals)
    }

    fn walk_and_integrate(
        &mut self,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.run(&[Parcel { errand: Errand::WalkAndIntegrate(steps), launches, vectors }], arrivals)
    }

    fn trips(&self) -> usize {
        self.convoy.quay().trips_made
    }

    fn run(&mut self, parcels: &[Parcel], arrivals: &mut Arrivals) -> Result<()> {
        let Convoy { engine: GpuEngine { gpu, kernels, .. }, slots, .. } = *self.convoy;
        let (dimension, record_len) = (kernels.dimension, kernels.record_len);
        self.cargo.pack(parcels, self.berth * slots, dimension, record_len);
        if self.cargo.tickets.is_empty() {
            arrivals.prepare(0, record_len);
            return Ok(());
        }
        gpu.guard(|| self.cargo.load(gpu))?;
        let reports;
        (self.cargo, reports) = self.convoy.carry(self.berth, std::mem::take(&mut self.cargo));
        let reports = reports?;
        gpu.guard(|| reports.read(gpu, |words| unpack(&self.cargo, words, dimension, record_len, arrivals)))
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.convoy.quay().berths[self.berth] = Berth::Empty;
        self.convoy.changed.notify_all();
    }
}
