//! Starting laws. Both chains of a pair draw from the same one, independently.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::normal::fill_normal;
use crate::base::random::Stream;
use crate::graph::coordinates::Coordinates;

/// With no start given, each coordinate begins within this of 0, as in Stan.
pub(crate) const DISPERSION: f64 = 2.0;

/// About the sd of PyMC's own jitter.
#[cfg(any(feature = "python", test))]
const JITTER: f64 = 0.5;

/// Where chains start, on the model's unconstrained scale.
#[derive(Clone)]
pub struct Start(pub(crate) Law);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Law {
    Normal {
        mean: f64,
        sd: f64,
    },
    Uniform {
        low: f64,
        high: f64,
    },
    /// The law that is standard normal in these coordinates.
    Gaussian(Coordinates),
    /// One of these points, each as likely as the others.
    Points(Vec<Vec<f64>>),
}

impl Start {
    /// Independent normal coordinates.
    pub fn normal(mean: f64, sd: f64) -> Self {
        Self(Law::Normal { mean, sd })
    }

    /// Independent uniform coordinates.
    pub fn uniform(low: f64, high: f64) -> Self {
        Self(Law::Uniform { low, high })
    }

    /// The same point for every chain.
    pub fn point(point: impl Into<Vec<f64>>) -> Self {
        Self(Law::Points(vec![point.into()]))
    }

    /// Around a point if it `is_jittered`, and else at it.
    #[cfg(any(feature = "python", test))]
    pub(crate) fn near(centre: Vec<f64>, is_jittered: bool) -> Self {
        let scales = vec![JITTER; centre.len()];
        if is_jittered {
            Self(Law::Gaussian(Coordinates::Diagonal { centre, scales }))
        } else {
            Self::point(centre)
        }
    }
}

impl Law {
    pub const DISPERSED: Self = Self::Uniform { low: -DISPERSION, high: DISPERSION };

    /// A model's `own` law or else the usual one, and those to try in turn if that finds no finite density.
    pub fn and_fallbacks(own: Option<&Self>) -> (&Self, Vec<Self>) {
        match own {
            Some(jittered @ Self::Gaussian(Coordinates::Diagonal { centre, .. })) => {
                (jittered, vec![Self::Points(vec![centre.clone()])])
            }
            Some(own) => (own, Vec::new()),
            None => (&Self::DISPERSED, [0.3, 0.02].map(|high| Self::Uniform { low: -high, high }).into()),
        }
    }

    pub fn validate(&self, dimension: usize) -> Result<()> {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let problem = match self {
            Self::Normal { mean, sd } if !finite(&[*mean, *sd]) || *sd < 0.0 => {
                format!("the start has mean {mean} and sd {sd}; give finite numbers, the sd not negative")
            }
            Self::Uniform { low, high } if !finite(&[*low, *high]) || low > high => {
                format!("the start runs from {low} to {high}; give finite numbers, the lower first")
            }
            Self::Points(points)
                if points.is_empty()
                    || points.iter().any(|point| point.len() != dimension || !finite(point)) =>
            {
                format!(
                    "a starting point must be {dimension} finite numbers, one for each unconstrained parameter"
                )
            }
            Self::Gaussian(coordinates) => return coordinates.validate(dimension),
            _ => return Ok(()),
        };
        Err(Error::input(problem))
    }

    /// Empty unless the law is a list of points.
    pub fn points(&self) -> &[Vec<f64>] {
        if let Self::Points(points) = self { points } else { &[] }
    }

    pub fn is_one_point(&self) -> bool {
        self.points().len() == 1
    }

    pub fn draw(&self, dimension: usize, stream: &mut Stream) -> Vec<f64> {
        let mut normal = || {
            let mut noise = vec![0.0; dimension];
            fill_normal(&mut noise, stream);
            noise
        };
        match self {
            Self::Normal { mean, sd } => normal().iter().map(|noise| mean + sd * noise).collect(),
            Self::Gaussian(coordinates) => coordinates.to_model(&normal()),
            Self::Uniform { low, high } => {
                (0..dimension).map(|_| low + (high - low) * stream.random::<f64>()).collect()
            }
            Self::Points(points) => points[stream.random_range(0..points.len())].clone(),
        }
    }
}
