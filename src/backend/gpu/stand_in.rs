//! The GPU back end's work on the host for each lane, with no device, so that it can be timed alone.

use super::kernels::Sizes;
use super::projection::Projection;
use crate::backend::{Arrivals, Errand, Lanes, Launch, Slot};
use crate::base::error::Result;

/// More reports than the core's own caches hold, since a device's are never there.
const REPORT_BYTES: usize = 4 << 20;

/// Packs each batch, and answers with recorded states. Every move is accepted.
pub(crate) struct StandIn {
    sizes: Sizes,
    messages: Vec<u32>,
    staged: Vec<u32>,
    reports: Vec<f32>,
    next_report: usize,
}

impl StandIn {
    pub fn new(projection: &Projection, recorded: &Arrivals, slots: usize) -> Self {
        let sizes = projection.sizes;
        let mut reports = vec![0.0; (slots * sizes.report_len).max(REPORT_BYTES / 4)];
        let records = (0..recorded.log_density.len()).cycle().map(|lane| recorded.record(lane));
        for (report, record) in reports.chunks_mut(sizes.report_len).zip(records) {
            report.iter_mut().zip(record).for_each(|(narrow, &value)| *narrow = value as f32);
        }
        Self { sizes, messages: Vec::new(), staged: Vec::new(), reports, next_report: 0 }
    }
}

impl Lanes for StandIn {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.integrate(&Launch::in_place(slots), points, 0, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        // wgpu copies the messages once more.
        self.staged.clear();
        self.staged.extend_from_slice(self.sizes.pack(
            Errand::Integrate(steps),
            launches,
            momenta,
            &mut self.messages,
        ));
        let len = launches.len() * self.sizes.report_len;
        let first = if self.next_report + len <= self.reports.len() { self.next_report } else { 0 };
        self.next_report = first + len;
        arrivals.prepare(launches.len(), self.sizes.layout.record_len());
        self.sizes.unpack(&self.reports[first..first + len], 0..launches.len(), arrivals);
        Ok(())
    }
}
