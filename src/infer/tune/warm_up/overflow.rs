//! Telling the end of the machine's numbers from an edge of the support.
//!
//! Under an improper posterior a log scale climbs until its exponential overflows. The chains then settle there as
//! they would at any edge, and look well mixed.

use std::ops::Range;

use super::reshape::Shape;
use crate::backend::Device;
use crate::base::error::Result;
use crate::base::numeric::{all_finite, median};
use crate::graph::coordinates::Coordinates;
use crate::infer::exact::Reading;

/// The sizes of a number whose exponential, or the square or cube of that, is near the end of `f64`.
const LAST_EXPONENTS: Range<f64> = 200.0..750.0;
/// Twice as far from the centre, a Gaussian's log density is lower by 1.5 for each parameter. A point that is lower
/// by under this for each, and this again, may still be near the posterior's mass.
const IN_REACH: f64 = 10.0;

pub(super) enum Overflow {
    /// `f64` could go further.
    OfSingle,
    /// This parameter has come to the end of `f64`.
    OfDouble(usize),
}

/// For chains at `points` whose trajectories often end where the density is not finite.
pub(super) fn find(shape: &Shape, points: &[Vec<f64>]) -> Result<Option<Overflow>> {
    let (job, dimension) = (&shape.job, points[0].len());
    // Not finite where the gradient is not.
    let heights = |device: &Device, points: &[Vec<f64>]| -> Result<Vec<f64>> {
        let (arrivals, _) = job.on(device.clone()).evaluate(&Coordinates::Identity, &points.concat())?;
        Ok(arrivals
            .log_density
            .iter()
            .zip(&arrivals.kinetic_energy)
            .map(|(height, zero)| height + zero)
            .collect())
    };
    if !job.device().is_single_precision() {
        let mut further = shape.to_model(points);
        let Some(parameter) = largest_exponent(&further) else { return Ok(None) };
        // A parameter of that size may be no exponent at all. If it is one, `f32` fails there, and `f64` somewhat further out.
        further.retain(|point| LAST_EXPONENTS.contains(&point[parameter].abs()));
        further.iter_mut().for_each(|point| point[parameter] *= 4.0);
        let fails = |device: &Device, points: &[Vec<f64>]| {
            heights(device, points).map(|heights| !all_finite(&heights))
        };
        let is_exponent =
            fails(&Device::Cpu, points)? && fails(&Device::CpuDouble, &shape.of_model(&further))?;
        return Ok(is_exponent.then_some(Overflow::OfDouble(parameter)));
    }
    let centre = Vec::from_iter((0..dimension).map(|index| median(points.iter().map(|point| point[index]))));
    let doubled =
        |point: &Vec<f64>| Vec::from_iter(point.iter().zip(&centre).map(|(x, centre)| 2.0 * x - centre));
    let beyond = Vec::from_iter(points.iter().map(doubled));
    let height = |Reading { log_density, values }| if all_finite(&values) { log_density } else { f64::NAN };
    let exact = job.exact().gradients(&Coordinates::Identity, &[points, &beyond].concat().concat())?;
    let exact = Vec::from_iter(exact.into_iter().map(height));
    let (here, there) = exact.split_at(points.len());
    let floor = median(here.iter().copied()) - IN_REACH * (dimension + 1) as f64;
    let is_cut_off = |(rough, &exact): (&f64, &f64)| !rough.is_finite() && exact > floor;
    Ok(heights(job.device(), &beyond)?.iter().zip(there).any(is_cut_off).then_some(Overflow::OfSingle))
}

/// The parameter that is furthest within [`LAST_EXPONENTS`] at any of the `points`.
fn largest_exponent(points: &[Vec<f64>]) -> Option<usize> {
    let sizes = points.iter().flat_map(|point| point.iter().map(|value| value.abs()).enumerate());
    let largest = sizes.filter(|(_, size)| LAST_EXPONENTS.contains(size)).max_by(|a, b| a.1.total_cmp(&b.1));
    largest.map(|(parameter, _)| parameter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_parameter_whose_exponential_nears_overflow_is_blamed() {
        assert_eq!(largest_exponent(&[vec![1e4, 250.0, 3.0], vec![1e4, 1.0, -700.0]]), Some(2));
        assert_eq!(largest_exponent(&[vec![1e4, 88.0]]), None);
    }
}
