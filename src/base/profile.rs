//! Where a process's time goes, and how much it asks of its devices. It serves `uhmc run --profile`, and
//! decides nothing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use serde::Serialize;

/// The time of a thread that is in no stage.
const OTHER: &str = "other";

/// What is counted, over all threads.
#[derive(Clone, Copy)]
pub(crate) enum Counter {
    Gradients,
    /// Those in which chains were moved, less the average thread's work between the moves.
    MovingNanoseconds,
    Engines,
    Shaders,
    Dispatches,
    RoundTrips,
    Lanes,
    Steps,
    BusBytes,
    MemoryBytes,
    ProductOperations,
    RowValues,
    RowGathers,
    ScriptOperands,
    ScriptTurns,
}

/// The counters that each stage keeps of a GPU's work, by their names in the JSON.
const OF_A_GPU: [(Counter, &str); 11] = [
    (Counter::Dispatches, "dispatches"),
    (Counter::RoundTrips, "round_trips"),
    (Counter::Lanes, "lanes"),
    (Counter::Steps, "steps"),
    (Counter::BusBytes, "bus_bytes"),
    (Counter::MemoryBytes, "memory_bytes"),
    (Counter::ProductOperations, "product_operations"),
    (Counter::RowValues, "row_values"),
    (Counter::RowGathers, "row_gathers"),
    (Counter::ScriptOperands, "script_operands"),
    (Counter::ScriptTurns, "script_turns"),
];

const COUNTERS: usize = Counter::ScriptTurns as usize + 1;

static COUNTS: [AtomicU64; COUNTERS] = [const { AtomicU64::new(0) }; COUNTERS];

/// What [`profile`] saw.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Profile {
    /// In the order in which they began.
    pub stages: Vec<Stage>,
    /// The times that a model was compiled, for a device or for the host's checks.
    pub engines: u64,
    /// The shaders that were compiled.
    pub shaders: u64,
    /// The kernels that a GPU was told to run.
    pub dispatches: u64,
    /// The times that the host waited for a GPU's results.
    pub round_trips: u64,
}

/// One kind of work, less the stages inside it.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Stage {
    /// A few words for people.
    pub name: &'static str,
    /// On the clock.
    pub seconds: f64,
    /// The part of those in which the back end moved chains. The rest is the host's own work.
    pub moving_seconds: f64,
    /// Those of its chains.
    pub gradients: u64,
    /// What it asked of a GPU, summed over its batches.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub gpu: BTreeMap<&'static str, u64>,
}

struct Stopwatch {
    stages: Vec<Stage>,
    /// The stage under way, and the time and the counts at which it was last entered.
    current: &'static str,
    since: (Instant, [u64; COUNTERS]),
}

thread_local! {
    static STOPWATCH: RefCell<Option<Stopwatch>> = const { RefCell::new(None) };
}

impl Counter {
    pub fn add(self, count: u64) {
        COUNTS[self as usize].fetch_add(count, Relaxed);
    }
}

fn counts() -> [u64; COUNTERS] {
    COUNTS.each_ref().map(|count| count.load(Relaxed))
}

impl Stopwatch {
    /// Returns the stage that was under way.
    fn switch(&mut self, next: &'static str) -> &'static str {
        let (name, now) = (std::mem::replace(&mut self.current, next), (Instant::now(), counts()));
        let index = self.stages.iter().position(|stage| stage.name == name).unwrap_or_else(|| {
            self.stages.push(Stage {
                name,
                seconds: 0.0,
                moving_seconds: 0.0,
                gradients: 0,
                gpu: BTreeMap::new(),
            });
            self.stages.len() - 1
        });
        self.stages[index].seconds += (now.0 - self.since.0).as_secs_f64();
        let added = |counter: Counter| now.1[counter as usize] - self.since.1[counter as usize];
        self.stages[index].moving_seconds += added(Counter::MovingNanoseconds) as f64 / 1e9;
        self.stages[index].gradients += added(Counter::Gradients);
        for (counter, name) in OF_A_GPU.into_iter().filter(|_| added(Counter::RoundTrips) > 0) {
            *self.stages[index].gpu.entry(name).or_default() += added(counter);
        }
        self.since = now;
        name
    }
}

/// While it lives, this thread's time counts toward one stage.
#[must_use]
pub struct InStage {
    outer: Option<&'static str>,
}

/// Whether this thread is in [`profile`].
pub(crate) fn is_profiling() -> bool {
    STOPWATCH.with_borrow(Option::is_some)
}

/// Begins the stage of this name. It does nothing outside [`profile`].
pub fn stage(name: &'static str) -> InStage {
    InStage { outer: STOPWATCH.with_borrow_mut(|watch| Some(watch.as_mut()?.switch(name))) }
}

impl Drop for InStage {
    fn drop(&mut self) {
        STOPWATCH.with_borrow_mut(|watch| Some(watch.as_mut()?.switch(self.outer?)));
    }
}

/// Does `work`, and times the stages that this thread enters. The counts take in any other job of the process.
pub fn profile<T>(work: impl FnOnce() -> T) -> (T, Profile) {
    let counters = [Counter::Engines, Counter::Shaders, Counter::Dispatches, Counter::RoundTrips];
    let since = (Instant::now(), counts());
    STOPWATCH.set(Some(Stopwatch { stages: Vec::new(), current: OTHER, since }));
    let result = work();
    let mut watch = STOPWATCH.take().expect("profiles do not nest");
    watch.switch(OTHER);
    watch.stages.sort_by_key(|stage| stage.name == OTHER);
    let [engines, shaders, dispatches, round_trips] =
        counters.map(|counter| watch.since.1[counter as usize] - since.1[counter as usize]);
    (result, Profile { stages: watch.stages, engines, shaders, dispatches, round_trips })
}
