//! The small linear systems of Newton's method, where a call into faer would cost more than the work.

/// Gaussian elimination on `order` rows, each a row of a square matrix followed by right-hand sides.
/// Those become the solutions, which are not finite if the matrix is singular.
pub(super) fn solve(rows: &mut [f64], order: usize) {
    let width = rows.len() / order.max(1);
    for step in 0..order {
        let size = |row: usize| rows[row * width + step].abs();
        let pivot = (step..order).max_by(|&one, &other| size(one).total_cmp(&size(other))).unwrap_or(step);
        (step..width).for_each(|column| rows.swap(step * width + column, pivot * width + column));
        let (top, below) = rows[step * width..].split_at_mut(width);
        let reciprocal = top[step].recip();
        top[step..].iter_mut().for_each(|entry| *entry *= reciprocal);
        for row in below.chunks_mut(width).filter(|row| row[step] != 0.0) {
            let multiple = row[step];
            row[step..].iter_mut().zip(&top[step..]).for_each(|(entry, top)| *entry -= multiple * top);
        }
    }
    for step in (1..order).rev() {
        let (above, solved) = rows.split_at_mut(step * width);
        for row in above.chunks_mut(width) {
            let multiple = row[step];
            row[order..]
                .iter_mut()
                .zip(&solved[order..])
                .for_each(|(entry, solved)| *entry -= multiple * solved);
        }
    }
}
