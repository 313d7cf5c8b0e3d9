//! The estimator H(k:m), as a weight for each state of a pair.

/// With lag L and meeting time tau:
///
/// ```text
/// H = [ sum(t = k..m) h(X(t)) + sum(t = k+L..tau-1) v(t) (h(X(t)) - h(Y(t-L))) ] / (m - k + 1)
/// ```
///
/// Lag 1 is the paper's estimator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    pub lag: usize,
    pub k: usize,
    pub m: usize,
}

impl Window {
    /// The weights of h(X(t)) and h(Y(t - L)), before the division. `apart` is whether t < tau.
    pub fn weights(self, t: usize, apart: bool) -> (i64, i64) {
        let Self { lag, k, m } = self;
        let average = i64::from((k..=m).contains(&t));
        let correction = if apart && t >= k + lag {
            ((t - k) / lag + 1 - t.saturating_sub(m).max(lag).div_ceil(lag)) as i64
        } else {
            0
        };
        (average + correction, -correction)
    }

    pub fn len(self) -> usize {
        self.m - self.k + 1
    }

    /// The transitions of one pair, a coupled one counting twice.
    pub fn cost(self, meeting_time: usize) -> usize {
        self.lag + 2 * (meeting_time - self.lag) + self.m.saturating_sub(meeting_time)
    }
}
