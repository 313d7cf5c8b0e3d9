//! The asymptotic variance of a chain's average, from an autoregressive fit.

/// The spectral density of `series` at frequency zero, scaled so that dividing by the length
/// gives the variance of the average.
///
/// The estimate is that of `spectrum0.ar` in R's coda: a Yule-Walker fit whose order minimises
/// Akaike's criterion. It is zero for a straight line, which includes a constant and any series
/// shorter than three, and NaN if a value is not finite. Straightness is judged relative to the
/// values, whereas coda returns zero whenever the scatter about a line is below 1.5e-8.
pub fn asymptotic_variance(series: &[f64]) -> f64 {
    if !series.iter().all(|value| value.is_finite()) {
        return f64::NAN;
    }
    if is_straight(series) {
        return 0.0;
    }
    let length = series.len() as f64;
    let highest_order = ((10.0 * libm::log10(length)) as usize).min(series.len() - 1);
    let covariances = autocovariances(series, highest_order);

    let mut fit = Autoregression { coefficients: Vec::new(), innovation_variance: covariances[0] };
    let mut best = fit.clone();
    for _ in 0..highest_order {
        fit = fit.extended(&covariances);
        if fit.akaike_criterion(length) < best.akaike_criterion(length) {
            best = fit.clone();
        }
    }
    // The mean and each coefficient cost one degree of freedom.
    let freedom = length - (best.coefficients.len() + 1) as f64;
    let damping = 1.0 - best.coefficients.iter().sum::<f64>();
    best.innovation_variance * length / freedom / (damping * damping)
}

/// Whether every second difference is within rounding of zero.
fn is_straight(series: &[f64]) -> bool {
    let largest = series.iter().map(|value| value.abs()).fold(0.0, f64::max);
    series.windows(3).all(|three| {
        let bend = (three[2] - three[1]) - (three[1] - three[0]);
        bend.abs() <= 8.0 * f64::EPSILON * largest
    })
}

/// Every lag is divided by the full length, which keeps the fitted process stationary.
fn autocovariances(series: &[f64], highest_lag: usize) -> Vec<f64> {
    let length = series.len() as f64;
    // Shifting first keeps a large offset from swamping the sum.
    let mut centred: Vec<f64> = series.iter().map(|value| value - series[0]).collect();
    let mean = centred.iter().sum::<f64>() / length;
    centred.iter_mut().for_each(|value| *value -= mean);
    (0..=highest_lag)
        .map(|lag| {
            let products = centred.iter().zip(&centred[lag..]).map(|(a, b)| a * b);
            products.sum::<f64>() / length
        })
        .collect()
}

#[derive(Clone)]
struct Autoregression {
    /// The weight of lag one comes first.
    coefficients: Vec<f64>,
    innovation_variance: f64,
}

impl Autoregression {
    /// The fit of the next order, by one step of the Levinson-Durbin recursion.
    fn extended(&self, covariances: &[f64]) -> Self {
        let order = self.coefficients.len() + 1;
        let weights = self.coefficients.iter();
        let earlier = covariances[1..order].iter().rev();
        let explained: f64 = weights.clone().zip(earlier).map(|(a, b)| a * b).sum();
        let partial = (covariances[order] - explained) / self.innovation_variance;
        let coefficients = weights
            .clone()
            .zip(weights.rev())
            .map(|(forward, backward)| forward - partial * backward)
            .chain([partial])
            .collect();
        Self { coefficients, innovation_variance: self.innovation_variance * (1.0 - partial * partial) }
    }

    fn akaike_criterion(&self, length: f64) -> f64 {
        length * libm::log(self.innovation_variance) + 2.0 * self.coefficients.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use super::asymptotic_variance;

    /// `x[i] = noise + near x[i - 1] + far x[i - lag]`, from zeros. The noise is uniform on
    /// (-1/2, 1/2) from the Park-Miller generator, which R's doubles reproduce exactly.
    fn recurrence(length: usize, near: f64, far: f64, lag: usize) -> Vec<f64> {
        const MODULUS: u64 = 2_147_483_647;
        let mut state = 1;
        let mut series = Vec::with_capacity(length);
        for index in 0..length {
            state = state * 16_807 % MODULUS;
            let noise = state as f64 / MODULUS as f64 - 0.5;
            let past = |back| index.checked_sub(back).map_or(0.0, |at| series[at]);
            series.push(noise + near * past(1) + far * past(lag));
        }
        series
    }

    #[track_caller]
    fn assert_close(found: f64, expected: f64, tolerance: f64) {
        assert!((found / expected - 1.0).abs() < tolerance, "{found} is not {expected}");
    }

    #[test]
    fn matches_coda() {
        // Expected values and orders are from `spectrum0.ar` in coda 0.19-4 on R 4.2.2. The last
        // three put the far lag at, or just past, the highest order tried.
        for (length, near, far, lag, expected) in [
            (3, 0.0, 0.00, 2, 0.16294799893333),      // order 0
            (12, -0.9, 0.00, 2, 0.043191806236929),   // order 1
            (200, 0.0, 0.00, 2, 0.0838513252503),     // order 0
            (1000, 0.9, 0.00, 2, 8.1823838012269),    // order 1
            (1000, 0.5, -0.70, 2, 0.059662703293823), // order 3
            (500, 1.0, 0.00, 2, 412.77892139529),     // order 1
            (100, 0.0, 0.95, 20, 0.15998131005559),   // order 20
            (1000, 0.1, 0.80, 30, 1.9682813018846),   // order 30
            (1000, 0.1, 0.80, 31, 0.27564625024019),  // order 30
        ] {
            assert_close(asymptotic_variance(&recurrence(length, near, far, lag)), expected, 1e-10);
        }
    }

    #[test]
    fn recovers_a_first_order_autoregression() {
        // The noise has variance 1/12. The estimate's standard error is at most 2%.
        for weight in [-0.5, 0.0, 0.8] {
            let expected = 1.0 / 12.0 / ((1.0 - weight) * (1.0 - weight));
            assert_close(asymptotic_variance(&recurrence(100_000, weight, 0.0, 2)), expected, 0.06);
        }
    }

    #[test]
    fn follows_a_change_of_units() {
        let series = recurrence(1000, 0.9, 0.0, 2);
        for (scale, shift) in [(1e-12, 0.0), (1e12, 0.0), (1.0, 1e9)] {
            let moved: Vec<_> = series.iter().map(|value| value * scale + shift).collect();
            assert_close(asymptotic_variance(&moved), asymptotic_variance(&series) * scale * scale, 1e-6);
        }
    }

    #[test]
    fn straight_and_short_series_give_zero() {
        let line: Vec<_> = (0..1000).map(|step| 0.1 * f64::from(step) - 7.3).collect();
        for series in [&[][..], &[1.0], &[1.0, 5.0], &[0.0; 9], &[0.1; 50], &line] {
            assert_eq!(asymptotic_variance(series), 0.0);
        }
    }

    #[test]
    fn a_value_that_is_not_finite_gives_nan() {
        assert!(asymptotic_variance(&[1.0, f64::NAN, 2.0, 0.0]).is_nan());
        assert!(asymptotic_variance(&[1.0, f64::INFINITY, 2.0, 0.0]).is_nan());
    }
}
