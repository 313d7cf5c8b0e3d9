//! Algorithm 2: a pair of chains, one `lag` steps ahead of the other, run until they have met.

use super::{Chain, Walker};
use crate::base::error::Result;
use crate::graph::coordinates::Coordinates;
use crate::model::Law;

/// How the pairs of a job start, meet and end.
#[derive(Clone, Copy)]
pub(crate) struct Pairing<'a> {
    pub start: &'a Law,
    pub coordinates: &'a Coordinates,
    pub lag: usize,
    /// The iteration at which a pair is given up as unmet.
    pub max_iterations: usize,
    /// 0, except for exact Hamiltonian flow, which has no step that makes chains equal.
    pub tolerance: f64,
    /// Whether states are `f32`. Rounding can then make chains equal long before the coupling
    /// would, so equality counts only after a maximally coupled step. Until then the chains move as
    /// one and add nothing to H, so this changes the meeting time reported and no estimate.
    pub coarse: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Meeting {
    /// The first `t` with X(t) = Y(t - lag), or the iteration at which the pair was given up.
    pub time: usize,
    pub met: bool,
}

/// Sees a pair's path as it is made, so that nothing of it need be stored.
pub(crate) trait Observer {
    /// Called for t = 0, 1, ... with X(t), and with Y(t - lag) where `lag <= t < tau`.
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>);

    /// The last iteration that it needs of X: the paper's m.
    fn horizon(&self) -> usize;
}

pub(crate) async fn run_pair(
    walker: &mut Walker<'_>,
    pairing: &Pairing<'_>,
    observer: &mut impl Observer,
) -> Result<Meeting> {
    let mut chains: [Chain; 2] = walker.start(pairing.start, pairing.coordinates).await?;
    if !walker.port.constants.is_empty() {
        Box::pin(walker.lead_in(&mut chains)).await;
    }
    let mut time = 0;
    while time < pairing.lag {
        observer.observe(time, &chains[0], None);
        walker.transition(&mut chains[..1]).await;
        time += 1;
    }
    chains[1].noise = chains[0].noise;
    let mut met = pairing.are_equal(&chains);
    while !met && time < pairing.max_iterations {
        observer.observe(time, &chains[0], Some(&chains[1]));
        let maximal = walker.transition(&mut chains).await;
        met = (maximal || !pairing.coarse) && pairing.are_equal(&chains);
        time += 1;
    }
    let meeting = Meeting { time, met };
    // From here Y would only repeat X, so its lane is given up.
    while time < observer.horizon() {
        observer.observe(time, &chains[0], None);
        walker.transition(&mut chains[..1]).await;
        time += 1;
    }
    observer.observe(time, &chains[0], None);
    Ok(meeting)
}

impl Pairing<'_> {
    fn are_equal(&self, [x, y]: &[Chain; 2]) -> bool {
        x.position().iter().zip(y.position()).all(|(x, y)| (x - y).abs() <= self.tolerance)
    }
}
