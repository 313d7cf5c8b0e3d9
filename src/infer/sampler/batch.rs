//! The lanes that wait for the same move, and which of them go next so that little is padding.

use std::ops::Range;

use crate::backend::{Errand, Launch, Parcel};

/// A batch may have one lane of padding in this many.
const LANES_FOR_PADDING: usize = 32;
/// The turns after which the oldest lanes go first.
const PATIENCE: usize = 16;

pub(super) struct Batch {
    pub errand: Errand,
    /// Whether its lanes take several times the usual steps.
    pub is_long: bool,
    vector_len: usize,
    launches: Vec<Launch>,
    vectors: Vec<f64>,
    /// Each waiting seat, and how many lanes it has.
    seats: Vec<(usize, usize)>,
    /// Since the oldest lanes last ran.
    turns: usize,
}

/// Some of a batch's seats, and their lanes.
#[derive(Debug, PartialEq)]
pub(super) struct Ripe {
    seats: Range<usize>,
    pub lanes: Range<usize>,
}

impl Batch {
    pub fn new(errand: Errand, is_long: bool, dimension: usize) -> Self {
        let vector_len = errand.vector_len(dimension);
        Self {
            errand,
            is_long,
            vector_len,
            launches: Vec::new(),
            vectors: Vec::new(),
            seats: Vec::new(),
            turns: 0,
        }
    }

    pub fn lanes(&self) -> usize {
        self.launches.len()
    }

    /// Returns the room for the lanes' points or momenta.
    #[inline]
    pub fn join(&mut self, seat: usize, launches: impl ExactSizeIterator<Item = Launch>) -> &mut [f64] {
        let start = self.lanes() * self.vector_len;
        self.seats.push((seat, launches.len()));
        self.launches.extend(launches);
        let end = self.lanes() * self.vector_len;
        if self.vectors.len() < end {
            self.vectors.resize(end, 0.0);
        }
        &mut self.vectors[start..end]
    }

    /// The seats that nearly fill whole groups. They are the newest, whose states are still in the
    /// cache, until the oldest run out of patience. Less than a group waits while `others_full`.
    pub fn take_turn(&mut self, group: usize, others_full: bool) -> Option<Ripe> {
        let (count, overdue) = (self.lanes(), self.turns >= PATIENCE);
        self.turns = if count == 0 { 0 } else { self.turns + 1 };
        if count == 0 || (count < group && others_full && !overdue) {
            return None;
        }
        let (mut seats, mut lanes, padded) = (0..self.seats.len(), 0..count, count.next_multiple_of(group));
        let is_ragged = count > group && (padded - count) * LANES_FOR_PADDING > padded;
        while is_ragged && lanes.len() > padded - group {
            if overdue {
                lanes.end -= self.seats[seats.next_back()?].1;
            } else {
                lanes.start += self.seats[seats.next()?].1;
            }
        }
        if lanes.start == 0 {
            self.turns = 0;
        }
        Some(Ripe { seats, lanes })
    }

    pub fn parcel(&self, Ripe { lanes, .. }: &Ripe) -> Parcel<'_> {
        let vectors = &self.vectors[lanes.start * self.vector_len..lanes.end * self.vector_len];
        Parcel { errand: self.errand, launches: &self.launches[lanes.clone()], vectors }
    }

    /// Returns each seat, and how many lanes it had.
    pub fn remove(&mut self, Ripe { seats, lanes }: Ripe) -> impl Iterator<Item = (usize, usize)> {
        let rest = lanes.end * self.vector_len..self.lanes() * self.vector_len;
        self.vectors.copy_within(rest, lanes.start * self.vector_len);
        self.launches.drain(lanes);
        self.seats.drain(seats)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(batch: &mut Batch, seat: usize, lanes: usize) {
        batch.join(seat, vec![Launch::new(seat, 0, 0.0); lanes].into_iter()).fill(seat as f64);
    }

    fn batch(singles: usize, pairs: usize) -> Batch {
        let mut batch = Batch::new(Errand::Integrate(1), false, 3);
        (0..singles + pairs).for_each(|seat| join(&mut batch, seat, if seat < singles { 1 } else { 2 }));
        batch
    }

    #[test]
    fn a_ragged_end_waits_for_the_next_turn() {
        let lanes =
            |singles, pairs, group| batch(singles, pairs).take_turn(group, false).map(|ripe| ripe.lanes);
        assert_eq!([lanes(0, 0, 16), lanes(3, 0, 16), lanes(63, 0, 16)], [None, Some(0..3), Some(0..63)]);
        assert_eq!([lanes(70, 0, 16), lanes(70, 0, 1)], [Some(6..70), Some(0..70)]);
        // A pair is never split.
        assert_eq!(batch(0, 10).take_turn(15, false), Some(Ripe { seats: 3..10, lanes: 6..20 }));
    }

    #[test]
    fn no_lane_waits_for_long_or_loses_its_vector() {
        for seats in [3, 21, 47] {
            let (mut batch, mut last_turns) = (batch(seats, 0), vec![0; seats]);
            for turn in 1..200 {
                if let Some(ripe) = batch.take_turn(16, true) {
                    assert!(ripe.lanes.len() % 16 == 0 || ripe.lanes.len() == seats);
                    for (seat, _) in Vec::from_iter(batch.remove(ripe)) {
                        last_turns[seat] = turn;
                        join(&mut batch, seat, 1);
                    }
                }
                assert!(last_turns.iter().all(|last| turn - last <= PATIENCE + 1), "{seats}");
                let mut lanes = batch.launches.iter().zip(batch.vectors.chunks(3));
                assert!(lanes.all(|(launch, vector)| vector == [launch.from as f64; 3]));
            }
        }
    }
}
