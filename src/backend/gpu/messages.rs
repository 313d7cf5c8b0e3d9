//! What the host sends to the device for each lane, and what it reads back. `messages.wgsl` is the
//! device's side.

use super::context::Gpu;
use super::shaders::word;
use super::upload::Upload;
use crate::backend::{Arrivals, Bars, Errand, Launch, Parcel, Walked};
use crate::base::error::Result;
use crate::base::numeric::vectorized;

pub(super) const TICKET_LEN: usize = 10;
/// The words of a report before its record.
pub(super) const REPORT_HEAD: usize = 11;
/// Half of the markers in `totals.wgsl`.
const HOPELESS: f64 = 5e29;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    ToPoint,
    FromState,
    Walking,
    AfterWalking,
    /// From a state, with the last momentum after the record.
    WithMomentum,
}

/// One move of one lane. A lane that walks first has two.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    way: Way,
    launch: Launch,
    /// 0 for a point.
    pub steps: usize,
    /// Where its point or momentum starts, and its lane's report.
    vector: usize,
    report: usize,
    /// The log density to reach, its rise from the start, and the weight of the kinetic energy.
    bar: [f64; 3],
}

/// The lanes of one thread.
#[derive(Default)]
pub(super) struct Cargo {
    pub tickets: Vec<Ticket>,
    vectors: Vec<u32>,
    vector_words: usize,
    pub upload: Upload,
    pub report_words: usize,
}

impl Ticket {
    /// For a cargo whose vectors and reports start at these words.
    pub fn placed(self, first_vector: usize, first_report: usize) -> Self {
        Self { vector: first_vector + self.vector, report: first_report + self.report, ..self }
    }

    pub fn words(self) -> [u32; TICKET_LEN] {
        let Launch { from, to, step_size, .. } = self.launch;
        let [from, to, vector, report] = [from, to, self.vector, self.report].map(|place| place as u32);
        let [bar, rise, weight] = self.bar;
        let whole = f64::from(bar.round() as f32);
        let [step_size, whole, fraction, rise, weight] =
            [step_size, whole, bar - whole, rise, weight].map(word);
        [self.way as u32, from, to, vector, report, step_size, whole, fraction, rise, weight]
    }
}

impl Cargo {
    /// The thread's slots begin at `first_slot` of the device's.
    pub fn pack(&mut self, parcels: &[Parcel], first_slot: usize, dimension: usize, record_len: usize) {
        (self.vector_words, self.report_words) = (0, 0);
        self.tickets.clear();
        for &Parcel { errand, launches, vectors } in parcels {
            for (launch, vector) in launches.iter().zip(vectors.chunks(errand.vector_len(dimension))) {
                let launch = Launch { from: first_slot + launch.from, to: first_slot + launch.to, ..*launch };
                let report = self.report_words;
                let point = Launch { step_size: 0.0, ..launch };
                let ticket = |way, launch, steps, bar| Ticket { way, launch, steps, vector: 0, report, bar };
                match errand {
                    Errand::Evaluate => self.push(ticket(Way::ToPoint, point, 0, [0.0; 3]), vector),
                    Errand::Integrate(steps) if launch.reports_momentum => {
                        self.push(ticket(Way::WithMomentum, launch, steps, [0.0; 3]), vector);
                        self.report_words += dimension;
                    }
                    Errand::Integrate(steps) => {
                        self.push(ticket(Way::FromState, launch, steps, [0.0; 3]), vector)
                    }
                    Errand::WalkAndIntegrate(steps) => {
                        let (both, Bars { start, walk, trajectory, kinetic_weight }) = Bars::read(vector);
                        let bar = |rise: f64| [start + rise, rise, kinetic_weight];
                        self.push(ticket(Way::Walking, point, 0, bar(walk)), &both[dimension..]);
                        self.push(
                            ticket(Way::AfterWalking, launch, steps, bar(trajectory)),
                            &both[..dimension],
                        );
                    }
                }
                self.report_words += REPORT_HEAD + record_len;
            }
        }
    }

    fn push(&mut self, ticket: Ticket, vector: &[f64]) {
        let start = self.vector_words;
        self.tickets.push(Ticket { vector: start, ..ticket });
        self.vector_words += vector.len();
        self.vectors.resize(self.vectors.len().max(self.vector_words), 0);
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                self.vectors[start..]
                    .iter_mut()
                    .zip(vector)
                    .for_each(|(narrow, &value)| *narrow = word(value))
            },
        );
    }

    /// Puts its vectors where the device can fetch them.
    pub fn load(&mut self, gpu: &Gpu) -> Result<()> {
        self.upload.fill(gpu, &self.vectors[..self.vector_words])
    }

    /// The last ticket of each lane.
    pub fn lanes(&self) -> impl Iterator<Item = &Ticket> {
        self.tickets.iter().filter(|ticket| ticket.way != Way::Walking)
    }
}

/// Reads the `reports` of the lanes of `cargo`.
pub(super) fn unpack(
    cargo: &Cargo,
    reports: &[f32],
    dimension: usize,
    record_len: usize,
    arrivals: &mut Arrivals,
) {
    arrivals.prepare(cargo.lanes().count(), record_len);
    for (lane, ticket) in cargo.lanes().enumerate() {
        let (head, rest) = reports[ticket.report..].split_at(REPORT_HEAD);
        let (record, rest) = rest.split_at(record_len);
        if ticket.way == Way::WithMomentum {
            arrivals.momenta.push((lane, rest[..dimension].iter().map(|&value| value.into()).collect()));
        }
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                arrivals
                    .record_mut(lane)
                    .iter_mut()
                    .zip(record)
                    .for_each(|(wide, &value)| *wide = value.into())
            },
        );
        [arrivals.log_density[lane], arrivals.kinetic_energy[lane]] = energies(&head[..4]);
        let [log_density, kinetic_energy] = energies(&head[4..8]);
        arrivals.walks.push(Walked {
            log_density,
            kinetic_energy,
            guesses: [head[8] == 1.0, head[10] == 1.0],
        });
    }
}

/// The log density and the kinetic energy, from their totals.
fn energies(totals: &[f32]) -> [f64; 2] {
    let [density, energy] = [0, 2].map(|at| f64::from(totals[at]) + f64::from(totals[at + 1]));
    [
        if density < -HOPELESS { f64::NEG_INFINITY } else { density },
        if energy < HOPELESS { energy } else { f64::NAN },
    ]
}
