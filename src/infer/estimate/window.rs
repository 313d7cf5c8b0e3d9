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

    /// The same for the average of only every `stride`th of the unbiased H(k), ..., H(m), counting back
    /// from m. A window that is no whole number of strides is not thinned.
    pub fn thinned_weights(self, t: usize, apart: bool, stride: usize) -> (i64, i64) {
        if stride == 1 || !self.len().is_multiple_of(stride) {
            return self.weights(t, apart);
        }
        let counts =
            |start: &usize| (self.k..=self.m).contains(start) && (self.m - start).is_multiple_of(stride);
        let earlier = (self.k..=t).rev().step_by(self.lag).skip(1);
        let correction = if apart { (stride * earlier.filter(counts).count()) as i64 } else { 0 };
        (i64::from(counts(&t)) * stride as i64 + correction, -correction)
    }

    /// Its part from iteration `first` on, which has at least m.
    pub fn starting_at(self, first: usize) -> Self {
        Self { k: first.min(self.m).max(self.k), ..self }
    }

    pub fn len(self) -> usize {
        self.m - self.k + 1
    }

    /// The transitions of one pair, a coupled one counting twice.
    pub fn cost(self, meeting_time: usize) -> usize {
        self.lag + 2 * (meeting_time - self.lag) + self.m.saturating_sub(meeting_time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinned_weights_are_those_of_the_single_estimators_that_they_average() {
        for (lag, k, stride) in [(1, 0, 2), (3, 2, 3), (4, 5, 2), (2, 1, 6)] {
            let window = Window { lag, k, m: k + 11 };
            for (t, apart) in (0..40).flat_map(|t| [(t, false), (t, true)]) {
                let singles = (k..=window.m)
                    .rev()
                    .step_by(stride)
                    .map(|l| Window { lag, k: l, m: l }.weights(t, apart));
                let (x, y) = singles.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
                assert_eq!(window.thinned_weights(t, apart, stride), (x * stride as i64, y * stride as i64));
            }
        }
    }
}
