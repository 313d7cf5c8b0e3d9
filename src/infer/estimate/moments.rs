//! The spread, over replicates, of a quantity's two estimates: of its mean and of its square.

#[derive(Clone, Copy)]
pub(super) struct Moments {
    pub count: f64,
    pub mean: [f64; 2],
    /// Sums of the squares of deviations from those means, and of their product.
    squares: [f64; 2],
    cross: f64,
    /// Sums of the third and fourth powers of the first estimate's deviations.
    cubes: f64,
    fourths: f64,
    /// The least and greatest of the first estimate.
    range: [f64; 2],
}

impl Moments {
    pub fn of(estimates: [f64; 2]) -> Self {
        Self {
            count: 1.0,
            mean: estimates,
            squares: [0.0; 2],
            cross: 0.0,
            cubes: 0.0,
            fourths: 0.0,
            range: [estimates[0]; 2],
        }
    }

    /// Chan's update, which never subtracts two large sums.
    pub fn merge(&mut self, other: &Self) {
        let count = self.count + other.count;
        let (gap, weight) = ([0, 1].map(|i| other.mean[i] - self.mean[i]), self.count * other.count / count);
        let mean = [0, 1].map(|i| self.mean[i] + gap[i] * other.count / count);
        let [own, others] = [&*self, other].map(|part| part.higher_sums_about(mean[0]));
        *self = Self {
            count,
            mean,
            squares: [0, 1].map(|i| self.squares[i] + other.squares[i] + gap[i] * gap[i] * weight),
            cross: self.cross + other.cross + gap[0] * gap[1] * weight,
            cubes: own[0] + others[0],
            fourths: own[1] + others[1],
            range: [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])],
        };
    }

    /// The sums of the third and fourth powers of the first estimate's deviations from `centre`.
    fn higher_sums_about(&self, centre: f64) -> [f64; 2] {
        let (gap, squares) = (self.mean[0] - centre, self.squares[0]);
        [
            self.cubes + gap * (3.0 * squares + self.count * gap * gap),
            self.fourths + gap * (4.0 * self.cubes + gap * (6.0 * squares + self.count * gap * gap)),
        ]
    }

    /// The standard error of `a` times the first mean plus `b` times the second.
    pub fn se(&self, a: f64, b: f64) -> f64 {
        // A sum with no weight may have overflowed.
        let term = |weight: f64, sum: f64| if weight == 0.0 { 0.0 } else { weight * sum };
        let squares =
            term(a * a, self.squares[0]) + term(2.0 * a * b, self.cross) + term(b * b, self.squares[1]);
        (squares.abs() / (self.count * (self.count - 1.0))).sqrt()
    }

    /// The share of the first estimate's variance that one replicate carries.
    pub fn largest_share(&self) -> f64 {
        let farthest = (self.mean[0] - self.range[0]).max(self.range[1] - self.mean[0]);
        farthest * farthest / self.squares[0]
    }

    /// If a few replicates stood out by one amount and the others were equal, this is what each would add to the mean.
    pub fn sighting(&self) -> f64 {
        if self.squares[0] == 0.0 { 0.0 } else { (self.fourths / self.squares[0]).sqrt() / self.count }
    }

    pub fn width(&self) -> f64 {
        self.range[1] - self.range[0]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::base::numeric::mean;
    use crate::testing::seeded;

    fn summed(values: &[f64]) -> Moments {
        let each = values.iter().map(|&value| Moments::of([value, 0.0]));
        each.reduce(|mut sum, next| {
            sum.merge(&next);
            sum
        })
        .unwrap()
    }

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn merged_parts_have_the_sums_of_the_whole(values in prop::collection::vec(-5.0..9.0, 2..40), cut in 0..40usize) {
            let (first, second) = values.split_at(1 + cut % (values.len() - 1));
            let (mut whole, centre) = (summed(first), mean(&values));
            whole.merge(&summed(second));
            for (found, power) in [(whole.squares[0], 2), (whole.cubes, 3), (whole.fourths, 4)] {
                let exact: f64 = values.iter().map(|value| (value - centre).powi(power)).sum();
                prop_assert!((found - exact).abs() < 1e-8, "{power}: {found}, not {exact}");
            }
        }
    }
}
