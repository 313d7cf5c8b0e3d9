//! The spread, over replicates, of a quantity's two estimates: of its mean and of its square.

#[derive(Clone, Copy)]
pub(super) struct Moments {
    pub count: f64,
    pub mean: [f64; 2],
    /// Sums of the squares of deviations from those means, and of their product.
    squares: [f64; 2],
    cross: f64,
    /// The sum of the cubes of the first estimate's deviations.
    cubes: f64,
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
            range: [estimates[0]; 2],
        }
    }

    /// Chan's update, which never subtracts two large sums.
    pub fn merge(&mut self, other: &Self) {
        let count = self.count + other.count;
        let (gap, weight) = ([0, 1].map(|i| other.mean[i] - self.mean[i]), self.count * other.count / count);
        let of_gap = gap[0] * gap[0] * weight * (self.count - other.count);
        let of_squares = 3.0 * (self.count * other.squares[0] - other.count * self.squares[0]);
        *self = Self {
            count,
            mean: [0, 1].map(|i| self.mean[i] + gap[i] * other.count / count),
            squares: [0, 1].map(|i| self.squares[i] + other.squares[i] + gap[i] * gap[i] * weight),
            cross: self.cross + other.cross + gap[0] * gap[1] * weight,
            cubes: self.cubes + other.cubes + gap[0] * (of_gap + of_squares) / count,
            range: [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])],
        };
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

    /// If a few replicates stood out by one amount and the others were equal, this would be that amount.
    pub fn typical_outlier(&self) -> f64 {
        if self.squares[0] == 0.0 { 0.0 } else { (self.cubes / self.squares[0]).abs() }
    }

    pub fn width(&self) -> f64 {
        self.range[1] - self.range[0]
    }
}
