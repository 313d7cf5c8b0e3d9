//! What the host sends to the device for each lane, and what it reads back.

use super::kernels::Sizes;
use super::shaders::{REJECTED, word};
use crate::backend::{Arrivals, Launch};
use crate::base::numeric::vectorized;

/// The two slots and the step size, before each lane's vector.
const HEADER: usize = 3;
/// Half of the marker in `energy.wgsl`.
const UNUSABLE_ENERGY: f64 = 5e29;

impl Sizes {
    pub fn message_len(self) -> usize {
        HEADER + self.layout.dimension
    }

    /// The messages of `launches`, as `depart.wgsl` reads them, at the start of `room`.
    pub fn pack<'a>(self, launches: &[Launch], vectors: &[f64], room: &'a mut Vec<u32>) -> &'a [u32] {
        let len = launches.len() * self.message_len();
        room.resize(room.len().max(len), 0);
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                let lanes = launches.iter().zip(vectors.chunks(self.layout.dimension));
                for ((launch, vector), message) in lanes.zip(room.chunks_mut(self.message_len())) {
                    let (header, words) = message.split_at_mut(HEADER);
                    header.copy_from_slice(&[launch.from as u32, launch.to as u32, word(launch.step_size)]);
                    for (narrow, &value) in words.iter_mut().zip(vector) {
                        *narrow = word(value);
                    }
                }
            },
        );
        &room[..len]
    }

    /// Reads what `arrive.wgsl` wrote into lanes `first..`.
    pub fn unpack(self, reports: &[f32], first: usize, arrivals: &mut Arrivals) {
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (lane, report) in (first..).zip(reports.chunks(self.report_len)) {
                    let (record, terms) = report.split_at(self.layout.record_len());
                    for (wide, &value) in arrivals.record_mut(lane).iter_mut().zip(record) {
                        *wide = value.into();
                    }
                    let (density, energy) = terms.split_at(self.density_terms);
                    let [density, energy] =
                        [density, energy].map(|terms| terms.iter().map(|&term| f64::from(term)).sum::<f64>());
                    arrivals.log_density[lane] =
                        if density < REJECTED / 2.0 { f64::NEG_INFINITY } else { density };
                    arrivals.kinetic_energy[lane] = if energy < UNUSABLE_ENERGY { energy } else { f64::NAN };
                }
            },
        );
    }
}
