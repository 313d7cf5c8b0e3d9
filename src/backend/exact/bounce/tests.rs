use std::f64::consts::{FRAC_PI_2, PI};

use ndarray::{Array1, Array2, array};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::{Trapped, Wall, dot, flow};

fn flat(linear: &[f64], constant: f64) -> Wall {
    Wall { quadratic: None, linear: Array1::from(linear.to_vec()), constant }
}

fn curved(quadratic: Array2<f64>, linear: &[f64], constant: f64) -> Wall {
    Wall { quadratic: Some(quadratic), ..flat(linear, constant) }
}

fn scaled(wall: &Wall, factor: f64) -> Wall {
    Wall {
        quadratic: wall.quadratic.as_ref().map(|matrix| matrix * factor),
        linear: &wall.linear * factor,
        constant: wall.constant * factor,
    }
}

/// Inside one ellipse and outside another, as in Heng and Jacob's appendix.
fn paper_walls() -> Vec<Wall> {
    vec![
        curved(array![[-1.0 / 32.0, 0.0], [0.0, -0.125]], &[0.25, 0.25], 0.375),
        curved(array![[4.0, -1.0], [-1.0, 8.0]], &[0.0, 5.0], -1.0),
    ]
}

fn gaussian(rng: &mut Pcg64, dimension: usize) -> Vec<f64> {
    (0..dimension).map(|_| rng.sample(StandardNormal)).collect()
}

fn inside(walls: &[Wall], position: &[f64]) -> bool {
    walls.iter().all(|wall| wall.value(position) >= 0.0)
}

fn distance(left: &[f64], right: &[f64]) -> f64 {
    let squares = left.iter().zip(right).map(|(a, b)| (a - b).powi(2));
    squares.sum::<f64>().sqrt()
}

#[derive(Clone, Debug)]
struct State {
    position: Vec<f64>,
    momentum: Vec<f64>,
}

impl State {
    fn new(position: &[f64], momentum: &[f64]) -> Self {
        Self { position: position.to_vec(), momentum: momentum.to_vec() }
    }

    fn after(&self, walls: &[Wall], duration: f64) -> Self {
        let mut end = self.clone();
        let outcome = flow(walls, &mut end.position, &mut end.momentum, duration);
        assert_eq!(outcome, Ok(()), "from {self:?} among {walls:?}");
        assert!(inside(walls, &end.position));
        end
    }

    fn reversed(mut self) -> Self {
        self.momentum.iter_mut().for_each(|speed| *speed = -*speed);
        self
    }

    fn energy(&self) -> f64 {
        (dot(&self.position, &self.position) + dot(&self.momentum, &self.momentum)) / 2.0
    }

    #[track_caller]
    fn assert_near(&self, other: &Self, tolerance: f64) {
        let gap = distance(&self.position, &other.position) + distance(&self.momentum, &other.momentum);
        assert!(gap < tolerance, "{self:?} is {gap:e} from {other:?}");
    }
}

/// Up to four flat, indefinite, spherical or rank-one walls around a random start.
fn random_problem(rng: &mut Pcg64) -> (Vec<Wall>, State) {
    let dimension = rng.random_range(1..=5);
    let start = State::new(&gaussian(rng, dimension), &gaussian(rng, dimension));
    let walls = (0..rng.random_range(1..=4)).map(|_| {
        let shape = (dimension, dimension);
        let noise = gaussian(rng, dimension * dimension);
        let quadratic = match rng.random_range(0..5) {
            0 => None,
            1 => Some(Array2::zeros(shape)),
            2 => Some(Array2::eye(dimension) * noise[0]),
            3 => Some(Array2::from_shape_fn(shape, |(i, j)| noise[i] * noise[j])),
            _ => Some(Array2::from_shape_fn(shape, |(i, j)| {
                noise[i * dimension + j] + noise[j * dimension + i]
            })),
        };
        let mut wall = Wall { quadratic, ..flat(&gaussian(rng, dimension), 0.0) };
        wall.constant = rng.random_range(0.1..1.0) - wall.value(&start.position);
        wall
    });
    (walls.collect(), start)
}

/// Leapfrog steps that turn back at a wall, with normals by central differences.
fn small_step_path(walls: &[Wall], start: &State, duration: f64, steps: usize) -> State {
    let step = duration / steps as f64;
    let State { mut position, mut momentum } = start.clone();
    let mut next = position.clone();
    for _ in 0..steps {
        for i in 0..position.len() {
            momentum[i] -= step / 2.0 * position[i];
            next[i] = position[i] + step * momentum[i];
        }
        if let Some(wall) = walls.iter().find(|wall| wall.value(&next) < 0.0) {
            let shifted = |axis: usize, shift: f64| {
                let mut point = position.clone();
                point[axis] += shift;
                wall.value(&point)
            };
            let normal = Array1::from_shape_fn(next.len(), |i| shifted(i, 1.0) - shifted(i, -1.0));
            let kick = 2.0 * dot(&normal, &momentum) / normal.dot(&normal);
            momentum = (Array1::from(momentum) - normal * kick).to_vec();
        } else {
            position.copy_from_slice(&next);
        }
        for i in 0..position.len() {
            momentum[i] -= step / 2.0 * position[i];
        }
    }
    State { position, momentum }
}

/// A Markov chain with fresh momenta and a quarter turn per draw.
fn chain(walls: &[Wall], start: &[f64], draws: usize, seed: u64) -> Vec<Vec<f64>> {
    let mut rng = Pcg64::seed_from_u64(seed);
    let mut position = start.to_vec();
    let states = (0..draws).map(|_| {
        let state = State::new(&position, &gaussian(&mut rng, start.len()));
        position = state.after(walls, FRAC_PI_2).position;
        position.clone()
    });
    states.collect()
}

/// The average of a coordinate's power, and its standard error from 50 batch means.
fn moment(draws: &[Vec<f64>], axis: usize, power: i32) -> (f64, f64) {
    let batches = draws
        .chunks_exact(draws.len() / 50)
        .map(|batch| batch.iter().map(|draw| draw[axis].powi(power)).sum::<f64>() / batch.len() as f64);
    let means = Array1::from_iter(batches);
    (means.mean().unwrap(), (means.var(1.0) / means.len() as f64).sqrt())
}

/// Both arguments are an estimate and its standard error.
#[track_caller]
fn assert_agree(found: (f64, f64), expected: (f64, f64)) {
    let errors = (found.0 - expected.0) / found.1.hypot(expected.1);
    assert!(errors.abs() < 4.0, "{found:?} is {errors:.1} standard errors from {expected:?}");
}

/// Checks one coordinate against a standard Gaussian truncated to `[low, high]`.
#[track_caller]
fn assert_truncated_moments(draws: &[Vec<f64>], axis: usize, low: f64, high: f64) {
    let density = |x: f64| (-x * x / 2.0).exp() / (2.0 * PI).sqrt();
    let tail = |x: f64| libm::erfc(x / 2.0_f64.sqrt()) / 2.0;
    let mass = tail(low) - tail(high);
    let mean = (density(low) - density(high)) / mass;
    let second = 1.0 + (low * density(low) - high * density(high)) / mass;
    assert_agree(moment(draws, axis, 1), (mean, 0.0));
    assert_agree(moment(draws, axis, 2), (second, 0.0));
}

#[test]
fn value_is_the_quadratic_form() {
    let wall = curved(array![[1.0, 2.0], [2.0, -3.0]], &[5.0, 7.0], 11.0);
    assert_eq!(wall.value(&[2.0, -1.0]), 7.0);
    assert_eq!(flat(&[5.0, 7.0], 11.0).value(&[2.0, -1.0]), 14.0);
}

#[test]
fn a_wall_through_the_origin_folds_the_free_path() {
    for duration in [1e-9, 0.5, FRAC_PI_2, PI, 7.0, 100.0] {
        let (sine, cosine) = duration.sin_cos();
        let (z, p) = (0.3 * cosine - 1.2 * sine, -1.2 * cosine - 0.3 * sine);
        let start = State::new(&[0.3], &[-1.2]);
        start.after(&[], duration).assert_near(&State::new(&[z], &[p]), 1e-12);
        let folded = State::new(&[z.abs()], &[p * z.signum()]);
        start.after(&[flat(&[1.0], 0.0)], duration).assert_near(&folded, 1e-12);
    }
}

#[test]
fn energy_is_conserved() {
    let mut rng = Pcg64::seed_from_u64(1);
    for _ in 0..2000 {
        let (walls, start) = random_problem(&mut rng);
        let end = start.after(&walls, rng.random_range(0.0..10.0));
        assert!((end.energy() / start.energy() - 1.0).abs() < 1e-12);
    }
}

#[test]
fn reversing_the_momentum_retraces_the_path() {
    let mut rng = Pcg64::seed_from_u64(2);
    for _ in 0..2000 {
        let (walls, start) = random_problem(&mut rng);
        let back = start.after(&walls, 1.0).reversed().after(&walls, 1.0);
        back.reversed().assert_near(&start, 1e-7);
    }
}

#[test]
fn the_units_of_a_wall_do_not_matter() {
    let mut rng = Pcg64::seed_from_u64(3);
    for _ in 0..500 {
        let (walls, start) = random_problem(&mut rng);
        let end = start.after(&walls, 1.0);
        for factor in [1e-200, 1e-8, 1e8, 1e200] {
            let walls: Vec<_> = walls.iter().map(|wall| scaled(wall, factor)).collect();
            start.after(&walls, 1.0).assert_near(&end, 1e-7);
        }
    }
}

#[test]
fn the_path_matches_small_steps() {
    let mut rng = Pcg64::seed_from_u64(4);
    let mut bounced = 0;
    for _ in 0..40 {
        let (walls, start) = random_problem(&mut rng);
        let end = start.after(&walls, 0.5);
        end.assert_near(&small_step_path(&walls, &start, 0.5, 100_000), 5e-3);
        bounced += usize::from(distance(&end.position, &start.after(&[], 0.5).position) > 0.05);
    }
    assert!(bounced >= 20, "only {bounced} paths met a wall");
}

#[test]
fn a_thin_forbidden_slab_is_never_crossed() {
    for (centre, half_width) in [(0.5, 1e-3), (0.5, 1e-7), (0.0, 1e-7), (0.0, 1e-14)] {
        let constant = centre * centre - half_width * half_width;
        let slab = curved(array![[1.0, 0.0], [0.0, 0.0]], &[-2.0 * centre, 0.0], constant);
        let draws = chain(&[slab], &[1.0, 0.0], 2000, 5);
        assert!(draws.iter().all(|draw| draw[0] > centre));
    }
}

#[test]
fn a_wall_that_forbids_nothing_is_passed() {
    let walls = [curved(array![[1.0]], &[0.0], 0.0), flat(&[0.0], 0.0), flat(&[0.0], 1.0)];
    let mut rng = Pcg64::seed_from_u64(6);
    for _ in 0..200 {
        let start = State::new(&gaussian(&mut rng, 1), &gaussian(&mut rng, 1));
        start.after(&walls, 3.0).assert_near(&start.after(&[], 3.0), 1e-12);
    }
}

#[test]
fn thin_regions_and_sharp_corners_do_not_trap() {
    let slab = [flat(&[1.0, 1.0], -1.0), flat(&[-1.0, -1.0], 1.0001)];
    let shell = [curved(Array2::eye(2), &[0.0, 0.0], -1.0), curved(-Array2::eye(2), &[0.0, 0.0], 1.001)];
    let wedge = [flat(&[1e-3, 1.0], -1e-3), flat(&[1e-3, -1.0], -1e-3)];
    for walls in [slab, shell, wedge] {
        let draws = chain(&walls, &[1.0, 0.0], 20, 7);
        assert!(draws.iter().any(|draw| distance(draw, &[1.0, 0.0]) > 0.5));
    }
}

#[test]
fn a_start_in_a_corner_reflects_the_outward_momenta() {
    let walls = [flat(&[1.0, 0.0], -1.0), flat(&[0.0, 1.0], 2.0)];
    let expected = State::new(&[1.0, -2.0], &[0.7, 0.4]).after(&[], 0.5);
    for momentum in [[0.7, 0.4], [-0.7, 0.4], [0.7, -0.4], [-0.7, -0.4]] {
        let end = State::new(&[1.0, -2.0], &momentum).after(&walls, 0.5);
        end.assert_near(&expected, 1e-14);
    }
}

#[test]
fn grazing_an_obstacle_barely_deflects_the_path() {
    let disc = [curved(Array2::eye(2), &[0.0, 0.0], -1.0)];
    for turn in 0..200 {
        let (sine, cosine) = f64::from(turn).sin_cos();
        for depth in [-1e-12, -1e-16, 0.0, 1e-16, 1e-15, 1e-12] {
            let nearest = [(1.0 - depth) * cosine, (1.0 - depth) * sine];
            let tangent = State::new(&nearest, &[-2.0 * sine, 2.0 * cosine]);
            let free = tangent.after(&[], 0.5);
            if inside(&disc, &nearest) {
                tangent.after(&disc, 0.5).assert_near(&free, 1e-12);
            }
            let before = tangent.reversed().after(&[], 0.5).reversed();
            before.after(&disc, 1.0).assert_near(&free, 1e-4);
        }
    }
}

#[test]
fn endless_bouncing_is_trapped() {
    let walls = [flat(&[1.0], 0.0), flat(&[-1.0], 1e-9)];
    assert_eq!(flow(&walls, &mut [5e-10], &mut [1.0], 1.0), Err(Trapped));
}

#[test]
fn an_end_outside_is_trapped() {
    let walls = [flat(&[1.0], -5.0)];
    assert_eq!(flow(&walls, &mut [0.0], &mut [1.0], 1.0), Err(Trapped));
    assert_eq!(flow(&walls, &mut [6.0], &mut [f64::NAN], 1.0), Err(Trapped));
}

#[test]
fn common_momenta_contract_to_machine_precision() {
    let mut rng = Pcg64::seed_from_u64(8);
    let walls = paper_walls();
    for _ in 0..200 {
        let mut pair = [vec![2.0, 0.0], vec![0.0, 1.0]];
        let met = (0..100).any(|_| {
            let momentum = gaussian(&mut rng, 2);
            for position in &mut pair {
                *position = State::new(position, &momentum).after(&walls, FRAC_PI_2).position;
            }
            distance(&pair[0], &pair[1]) < 1e-15
        });
        assert!(met);
    }
}

#[test]
fn a_quarter_turn_with_no_bounce_forgets_the_start_exactly() {
    let end = State::new(&[2.0, 0.5], &[0.001, 0.9]).after(&paper_walls(), FRAC_PI_2);
    assert_eq!(end.position, [0.001, 0.9]);
}

#[test]
fn half_normal_moments() {
    let draws = chain(&[flat(&[1.0], 0.0)], &[0.0], 20_000, 9);
    assert_agree(moment(&draws, 0, 1), ((2.0 / PI).sqrt(), 0.0));
    assert_agree(moment(&draws, 0, 2), (1.0, 0.0));
}

#[test]
fn box_moments() {
    let walls = [
        flat(&[1.0, 0.0], 0.5),
        flat(&[-1.0, 0.0], 2.0),
        // Both sides of 1 <= z <= 3 in one wall.
        curved(array![[0.0, 0.0], [0.0, -1.0]], &[0.0, 4.0], -3.0),
    ];
    let draws = chain(&walls, &[0.0, 1.5], 20_000, 10);
    assert_truncated_moments(&draws, 0, -0.5, 2.0);
    assert_truncated_moments(&draws, 1, 1.0, 3.0);
}

#[test]
fn far_tail_moments() {
    let draws = chain(&[flat(&[1.0], -10.0)], &[10.0], 10_000, 11);
    assert_truncated_moments(&draws, 0, 10.0, 40.0);
    let draws = chain(&[curved(array![[1.0]], &[0.0], -100.0)], &[10.0], 10_000, 12);
    assert_truncated_moments(&draws, 0, 10.0, 40.0);
}

#[test]
fn five_dimensional_moments_match_rejection_sampling() {
    let saddle = Array2::from_shape_fn((5, 5), |(i, j)| ((i + j + i * j) as f64).cos() / 2.0);
    let walls = [
        flat(&[1.0, -1.0, 0.5, 0.0, 2.0], -0.3),
        curved(-Array2::eye(5), &[1.0, 0.0, 0.0, -1.0, 0.0], 6.0),
        curved(saddle, &[0.0, 1.0, 1.0, 0.0, 0.0], 1.0),
    ];
    let mut rng = Pcg64::seed_from_u64(13);
    let exact: Vec<_> = std::iter::repeat_with(|| gaussian(&mut rng, 5))
        .filter(|draw| inside(&walls, draw))
        .take(30_000)
        .collect();
    let draws = chain(&walls, &exact[0], 30_000, 14);
    for axis in 0..5 {
        for power in [1, 2] {
            assert_agree(moment(&draws, axis, power), moment(&exact, axis, power));
        }
    }
}

#[test]
fn paper_example_moments() {
    let draws = chain(&paper_walls(), &[2.0, 0.0], 50_000, 15);
    // Quadrature on a 6001 by 6001 grid, good to 1e-3.
    for (axis, mean, second) in [(0, 0.326, 0.9675), (1, 0.4242, 0.8602)] {
        assert_agree(moment(&draws, axis, 1), (mean, 1e-3));
        assert_agree(moment(&draws, axis, 2), (second, 1e-3));
    }
}
