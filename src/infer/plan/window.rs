//! The parts of a window that the user gave.

use crate::infer::estimate::Window;

/// Coupled iterations before a pair is given up, unless m is later.
const DEFAULT_PATIENCE: usize = 10_000;

#[derive(Clone, Copy)]
pub(crate) struct WindowChoice {
    pub lag: Option<usize>,
    pub k: Option<usize>,
    pub m: Option<usize>,
    pub max_iterations: Option<usize>,
}

impl WindowChoice {
    /// The user's choices, and for the others these. They give way where they would conflict.
    pub fn or(self, lag: usize, k: usize, m_for: impl Fn(usize) -> usize) -> Window {
        let k = self.k.unwrap_or(k.min(self.m.unwrap_or(k)));
        Window { lag: self.lag_or(lag), k, m: self.m.unwrap_or(m_for(k).max(k)) }
    }

    /// k is `early`, unless the user's lag is shorter than the burn-in and so would multiply H's corrections.
    pub fn start(self, early: usize, burn_in: usize) -> usize {
        if self.lag.is_some_and(|lag| lag < burn_in) { burn_in } else { early }
    }

    pub fn lag_or(self, lag: usize) -> usize {
        self.lag.unwrap_or(lag.min(self.max_iterations.map_or(lag, |cap| cap / 2)))
    }

    pub fn iteration_cap(self, lag: usize, m: usize) -> usize {
        self.max_iterations.unwrap_or(m.max(lag + DEFAULT_PATIENCE))
    }
}
