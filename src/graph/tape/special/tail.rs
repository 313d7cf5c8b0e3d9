//! The two tails of a distribution, as log probabilities.

use super::{NEGATIVE_INFINITY, log1m_exp};
use crate::graph::tape::trace::Real;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tail {
    /// At most the outcome.
    Lower,
    Upper,
}

impl Tail {
    pub fn other(self) -> Self {
        if self == Self::Lower { Self::Upper } else { Self::Lower }
    }

    /// Reflects a standardised outcome so that this tail of a symmetric law becomes the lower one.
    pub fn orient(self, z: Real<'_>) -> Real<'_> {
        if self == Self::Lower { z } else { -z }
    }

    /// This tail's log probability, given that of `known`.
    pub fn given(self, known: Self, log_p: Real<'_>) -> Real<'_> {
        if self == known { log_p } else { log1m_exp(log_p) }
    }

    /// This tail's log probability, where that of `known` is `-exp(log_rate)`.
    pub fn given_log_rate(self, known: Self, log_rate: Real<'_>) -> Real<'_> {
        // Below this, `1 - exp(-rate)` is the rate to the last digit, and the rate may underflow.
        const TINY: f64 = -37.0;
        if self == known {
            return -log_rate.exp();
        }
        log_rate
            .less(TINY)
            .piecewise(|| log_rate, || log1m_exp(-log_rate.exp()))
            .within(f64::NEG_INFINITY, 0.0)
    }

    /// This tail's log probability, when `full` holds everything.
    pub fn when_all_in<'t>(self, full: Self) -> Real<'t> {
        if self == full { Real::ZERO } else { NEGATIVE_INFINITY }
    }

    /// This tail's log probability, given that of the lower tail where `is_lower` and else of the upper.
    pub(super) fn given_either<'t>(self, is_lower: Real<'t>, log_p: Real<'t>) -> Real<'t> {
        let log_p = log_p.within(f64::NEG_INFINITY, 0.0);
        is_lower.piecewise(|| self.given(Self::Lower, log_p), || self.given(Self::Upper, log_p))
    }
}
