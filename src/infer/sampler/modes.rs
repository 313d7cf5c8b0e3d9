//! Separate modes, and the affine map that carries a point from one to its twin in another.
//!
//! This is the deterministic jump of Pompe, Holmes and Latuszynski, *A framework for adaptive MCMC
//! targeting multimodal distributions*, with each point assigned to a mode by where it lies.

use crate::base::numeric::dot;
use crate::graph::coordinates::Coordinates;

pub(crate) struct Modes {
    /// The chains' own.
    coordinates: Coordinates,
    /// For each mode, the coordinates in which it is about standard normal, and their log determinant.
    frames: Vec<(Coordinates, f64)>,
}

impl Modes {
    /// `None` unless there are several `frames`.
    pub fn new(frames: &[Coordinates], coordinates: &Coordinates) -> Option<Self> {
        let frames = Vec::from_iter(frames.iter().map(|frame| (frame.clone(), frame.log_determinant())));
        (frames.len() > 1).then(|| Self { coordinates: coordinates.clone(), frames })
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    /// Writes the twin of `position` in mode `to`, and returns the log of the map's Jacobian. That is
    /// minus infinity where no jump would lead back, or none is needed.
    pub fn carry(&self, position: &[f64], to: usize, twin: &mut [f64]) -> f64 {
        let (from, standard) = self.locate(&self.coordinates.to_model(position));
        let point = self.frames[to].0.to_model(&standard);
        twin.copy_from_slice(&self.coordinates.to_whitened(&point));
        let is_reversible = from != to && self.locate(&point).0 == to;
        if is_reversible { self.frames[to].1 - self.frames[from].1 } else { f64::NEG_INFINITY }
    }

    /// The mode whose Gaussian is highest at `point`, and the point in that mode's coordinates.
    fn locate(&self, point: &[f64]) -> (usize, Vec<f64>) {
        let view = |(mode, (frame, log_determinant)): (usize, &(Coordinates, f64))| {
            let standard = frame.to_whitened(point);
            (dot(&standard, &standard) / 2.0 + log_determinant, mode, standard)
        };
        let nearest = self.frames.iter().enumerate().map(view).min_by(|a, b| a.0.total_cmp(&b.0));
        nearest.map(|(_, mode, standard)| (mode, standard)).expect("there are several modes")
    }
}
