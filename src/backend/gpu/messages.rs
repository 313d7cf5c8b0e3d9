//! What the host sends to the device for each lane, and what it reads back. `messages.wgsl` is the
//! device's side.

use super::kernels::Sizes;
use super::shaders::{REJECTED, word};
use crate::backend::{Arrivals, Bars, Errand, Launch, Walked};
use crate::base::numeric::vectorized;

/// The two slots and the step size, before each lane's vector.
const HEADER: usize = 3;
/// Before a walk's point, and before its terms.
const BARS: usize = 6;
const VERDICTS: usize = 3;
/// Half of the marker in `energy.wgsl`.
const UNUSABLE_ENERGY: f64 = 5e29;

/// How a job's lanes move.
#[derive(Clone, Copy)]
pub(super) enum Way {
    ToPoints,
    FromStates,
    Walking,
    AfterWalking,
}

impl Sizes {
    /// The words that one lane sends, and that come back for it.
    pub fn traffic(self, errand: Errand) -> [usize; 2] {
        let (dimension, walks) = (self.layout.dimension, usize::from(errand.walks()));
        [HEADER + dimension + walks * (BARS + dimension), self.report_len + walks * self.walk_report_len()]
    }

    fn walk_report_len(self) -> usize {
        VERDICTS + self.report_len - self.layout.record_len()
    }

    /// The messages of `launches`, at the start of `room`.
    pub fn pack<'a>(
        self,
        errand: Errand,
        launches: &[Launch],
        vectors: &[f64],
        room: &'a mut Vec<u32>,
    ) -> &'a [u32] {
        let (dimension, len) = (self.layout.dimension, launches.len() * self.traffic(errand)[0]);
        room.resize(room.len().max(len), 0);
        let (messages, walks) = room[..len].split_at_mut(launches.len() * (HEADER + dimension));
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                let vectors = vectors.chunks(errand.vector_len(dimension));
                let lanes = launches.iter().zip(vectors.clone());
                for ((launch, vector), message) in lanes.zip(messages.chunks_mut(HEADER + dimension)) {
                    fill(message, [launch.from as u32, launch.to as u32, word(launch.step_size)], vector);
                }
                for (vector, message) in vectors.zip(walks.chunks_mut(BARS + dimension)) {
                    let (point, Bars { start, walk, trajectory, kinetic_weight }) =
                        Bars::read(&vector[dimension..]);
                    let ([first, rest], [second, more]) = (in_two(start + walk), in_two(start + trajectory));
                    fill(message, [first, rest, word(walk), second, more, word(kinetic_weight)], point);
                }
            },
        );
        &room[..len]
    }

    /// Reads the reports of these `lanes`.
    pub fn unpack(self, reports: &[f32], lanes: std::ops::Range<usize>, arrivals: &mut Arrivals) {
        let (reports, walks) = reports.split_at(lanes.len() * self.report_len);
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (lane, report) in lanes.clone().zip(reports.chunks(self.report_len)) {
                    let (record, terms) = report.split_at(self.layout.record_len());
                    for (wide, &value) in arrivals.record_mut(lane).iter_mut().zip(record) {
                        *wide = value.into();
                    }
                    [arrivals.log_density[lane], arrivals.kinetic_energy[lane]] = self.energies(terms);
                }
            },
        );
        arrivals.walks.extend(walks.chunks(self.walk_report_len()).map(|report| {
            let [log_density, kinetic_energy] = self.energies(&report[VERDICTS..]);
            Walked { log_density, kinetic_energy, guesses: [report[0] == 1.0, report[2] == 1.0] }
        }));
    }

    /// The log density and the kinetic energy.
    #[inline(always)]
    fn energies(self, terms: &[f32]) -> [f64; 2] {
        let (density, energy) = terms.split_at(self.density_terms);
        let [density, energy] =
            [density, energy].map(|terms| terms.iter().map(|&term| f64::from(term)).sum::<f64>());
        [
            if density < REJECTED / 2.0 { f64::NEG_INFINITY } else { density },
            if energy < UNUSABLE_ENERGY { energy } else { f64::NAN },
        ]
    }
}

#[inline(always)]
fn fill<const N: usize>(message: &mut [u32], header: [u32; N], vector: &[f64]) {
    let (first, words) = message.split_at_mut(N);
    first.copy_from_slice(&header);
    for (narrow, &value) in words.iter_mut().zip(vector) {
        *narrow = word(value);
    }
}

/// A whole number, and what is left.
fn in_two(value: f64) -> [u32; 2] {
    let whole = f64::from(value.floor() as f32);
    [word(whole), word(value - whole)]
}
