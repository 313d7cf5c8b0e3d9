//! A change of coordinates that is not linear.

use serde::{Deserialize, Serialize};

use super::scalar_values::POINTS;
use super::scalars::{Scalar, Scalars, Step};
use super::{Graph, NodeId};

/// Code from new coordinates to old ones. It is whole in itself, so a saved plan does not depend on
/// how a later release compiles the model.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Map {
    code: Scalars,
    image: Vec<Scalar>,
    /// With its constant, which the evidence needs.
    log_jacobian: Scalar,
}

impl Map {
    /// Keeps only what the results need of `code`.
    pub fn new(code: &Scalars, image: &[Scalar], log_jacobian: Scalar) -> Self {
        let (own, mut image) = code.pruned(&[image, &[log_jacobian]].concat());
        let log_jacobian = image.pop().expect("it was just appended");
        Self { code: own, image, log_jacobian }
    }

    /// The map that applies `first`, and then this one.
    pub fn after(&self, first: &Self) -> Self {
        let mut code = first.code.clone();
        let results = [&self.image[..], &[self.log_jacobian]].concat();
        let results = code.copy(&self.code, &results, |_, index| first.image[index]);
        let (image, second) = results.split_at(self.image.len());
        let log_jacobian = code.sum(0.0, [(1.0, first.log_jacobian), (1.0, second[0])]);
        Self::new(&code, image, log_jacobian)
    }

    pub fn at(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.with_jacobians_at(points).0
    }

    /// The image of each point, and the log of the Jacobian's determinant there.
    pub fn with_jacobians_at(&self, points: &[Vec<f64>]) -> (Vec<Vec<f64>>, Vec<f64>) {
        let (mut images, mut log_jacobians, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for points in points.chunks(POINTS) {
            self.code.evaluate_into(points, &mut values);
            let image =
                |point| Vec::from_iter(self.image.iter().map(|&scalar| values[scalar as usize][point]));
            images.extend((0..points.len()).map(image));
            log_jacobians.extend(&values[self.log_jacobian as usize][..points.len()]);
        }
        (images, log_jacobians)
    }

    /// From the `gradients` of a log density at the images of `points`, those of the log density in the new coordinates.
    pub fn pull_back(&self, points: &[Vec<f64>], gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let input = |(place, step): (usize, &Step)| match *step {
            Step::Input(number) => Some((number as usize, place)),
            _ => None,
        };
        let inputs = Vec::from_iter(self.code.steps().filter_map(input));
        let (mut pulled, mut values, mut adjoints) = (Vec::new(), Vec::new(), Vec::new());
        for (points, gradients) in points.chunks(POINTS).zip(gradients.chunks(POINTS)) {
            self.code.evaluate_into(points, &mut values);
            adjoints.clear();
            adjoints.resize(values.len(), [0.0; POINTS]);
            adjoints[self.log_jacobian as usize] = [1.0; POINTS];
            for (point, gradient) in gradients.iter().enumerate() {
                self.image
                    .iter()
                    .zip(gradient)
                    .for_each(|(&scalar, slope)| adjoints[scalar as usize][point] += slope);
            }
            self.code.propagate(&values, &mut adjoints);
            pulled.extend((0..points.len()).map(|point| {
                let mut gradient = vec![0.0; self.image.len()];
                inputs.iter().for_each(|&(number, place)| gradient[number] += adjoints[place][point]);
                gradient
            }));
        }
        pulled
    }

    /// The image of `point` and the log of the Jacobian's determinant, in a graph.
    pub fn apply(&self, graph: &mut Graph, point: NodeId) -> [NodeId; 2] {
        graph.emit(&self.code, point, [&self.image, &[self.log_jacobian]])
    }

    /// Whether it only shifts and scales each coordinate by constants, as a metric does.
    pub fn is_diagonal(&self) -> bool {
        let is_input = |scalar: Scalar| matches!(self.code.step(scalar), Step::Input(_));
        self.image.iter().all(|&scalar| match self.code.step(scalar) {
            Step::Sum(_, terms) => terms.len() == 1 && is_input(terms[0].1),
            _ => is_input(scalar),
        })
    }

    /// The most steps that wait for each other.
    pub fn depth(&self) -> usize {
        self.code.depths().into_iter().max().unwrap_or(0)
    }

    /// Checks a map that came from a file.
    pub fn fits(&self, dimension: usize) -> bool {
        let exists = |&scalar: &Scalar| (scalar as usize) < self.code.len();
        self.image.len() == dimension
            && self.image.iter().chain([&self.log_jacobian]).all(exists)
            && self.code.is_well_formed(|input| input < dimension)
    }
}
