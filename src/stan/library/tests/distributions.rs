//! Each distribution's density, cdf and draws describe the same law.

use super::super::matrix::Matrix;
use super::super::{names, overloads};
use super::{call, evaluate, is_close, parse, seeded};
use crate::graph::tape::trace::Real;
use crate::stan::value::Value;

const DRAWS: usize = 4000;
const STANDARD_ERRORS: f64 = 4.5;

/// A family with its parameters, and three outcomes in its bulk.
const EXAMPLES: &[(&str, [f64; 3])] = &[
    ("normal; real 1; real 2", [-1.0, 0.5, 3.0]),
    ("std_normal", [-1.0, 0.5, 2.0]),
    ("student_t; real 2.5; real 1; real 2", [-3.0, 0.5, 5.0]),
    ("cauchy; real 1; real 2", [-5.0, 0.5, 6.0]),
    ("double_exponential; real 1; real 2", [-2.0, 1.0, 4.0]),
    ("skew_double_exponential; real 1; real 2; real 0.2", [0.0, 1.0, 8.0]),
    ("logistic; real 1; real 2", [-3.0, 0.5, 5.0]),
    ("gumbel; real 1; real 2", [-1.0, 2.0, 5.0]),
    ("skew_normal; real 1; real 2; real -3", [-3.0, 0.0, 1.5]),
    ("exp_mod_normal; real 1; real 2; real 0.4", [0.0, 3.0, 8.0]),
    ("von_mises; real 0.5; real 2", [-3.0, 0.2, 1.5]),
    ("von_mises; real 0; real 1e6", [-0.006, -0.001, 0.0005]),
    ("lognormal; real 1; real 0.5", [1.5, 3.0, 5.0]),
    ("exponential; real 2", [0.1, 0.5, 1.0]),
    ("gamma; real 0.6; real 2", [0.05, 0.3, 1.0]),
    ("gamma; real 900; real 2", [435.0, 450.0, 470.0]),
    ("inv_gamma; real 3; real 2", [0.4, 0.8, 2.0]),
    ("chi_square; real 3", [1.0, 3.0, 6.0]),
    ("inv_chi_square; real 3", [0.2, 0.4, 1.5]),
    ("scaled_inv_chi_square; real 3; real 2", [2.0, 5.0, 15.0]),
    ("weibull; real 1.5; real 2", [0.5, 2.0, 4.0]),
    ("frechet; real 1.5; real 2", [1.2, 2.5, 7.0]),
    ("loglogistic; real 2; real 3", [1.0, 2.5, 4.0]),
    ("rayleigh; real 2", [1.0, 2.5, 4.0]),
    ("pareto; real 2; real 3", [2.1, 2.5, 4.0]),
    ("pareto_type_2; real -1; real 2; real 3", [-0.9, -0.5, 1.0]),
    ("beta; real 0.5; real 3", [0.02, 0.1, 0.4]),
    ("beta_proportion; real 0.3; real 2000", [0.29, 0.3, 0.315]),
    ("uniform; real -1; real 3", [-0.5, 1.0, 2.5]),
    ("bernoulli; real 0.3", [-1.0, 0.0, 1.0]),
    ("bernoulli_logit; real 0.8", [-1.0, 0.0, 1.0]),
    ("binomial; int 20; real 0.7", [11.0, 14.0, 16.0]),
    ("binomial; int 5000; real 0.3", [1470.0, 1500.0, 1540.0]),
    ("beta_binomial; int 20; real 2; real 3", [3.0, 8.0, 14.0]),
    ("poisson; real 3.5", [1.0, 3.0, 6.0]),
    ("poisson; real 400", [380.0, 400.0, 425.0]),
    ("poisson_log; real 1.5", [-1.0, 3.0, 6.0]),
    ("neg_binomial; real 2.5; real 0.4", [1.0, 5.0, 12.0]),
    ("neg_binomial_2; real 300; real 4", [150.0, 280.0, 500.0]),
    ("neg_binomial_2_log; real 1.5; real 2", [-1.0, 3.0, 8.0]),
    ("beta_neg_binomial; real 4; real 3; real 2", [-1.0, 2.0, 8.0]),
    ("yule_simon; real 1.5", [0.0, 2.0, 9.0]),
    ("hypergeometric; int 40; int 70; int 30", [24.0, 27.0, 31.0]),
    ("discrete_range; int -2; int 7", [-1.0, 3.0, 6.0]),
];

struct Law<'a> {
    name: &'a str,
    parameters: Vec<Value<'static>>,
    is_discrete: bool,
}

impl Law<'_> {
    fn probability(&self, ending: &str, outcome: f64) -> f64 {
        let outcome = if self.is_discrete { Value::Int(outcome.into()) } else { Value::Real(outcome.into()) };
        let arguments = [&[outcome], &self.parameters[..]].concat();
        numbers(&call(&mut seeded(), &format!("{}_{ending}", self.name), &arguments).unwrap())[0].exp()
    }

    /// Of the outcomes above `low` and up to `high`, by a sum or by Simpson's rule.
    fn mass(&self, low: f64, high: f64) -> f64 {
        if self.is_discrete {
            return (low as i32 + 1..=high as i32).map(|count| self.probability("lpmf", count.into())).sum();
        }
        let (density, step) = (|at: f64| self.probability("lpdf", at), (high - low) / 300.0);
        let panel = |start: f64| density(start) + 4.0 * density(start + step / 2.0) + density(start + step);
        (0..300).map(|index| panel(low + f64::from(index) * step)).sum::<f64>() * step / 6.0
    }
}

fn laws() -> impl Iterator<Item = (Law<'static>, [f64; 3])> {
    EXAMPLES.iter().map(|&(text, outcomes)| {
        let (name, parameters) = parse(text, Real::from);
        (Law { name, parameters, is_discrete: !overloads(&format!("{name}_lpmf")).is_empty() }, outcomes)
    })
}

fn numbers(value: &Value) -> Vec<f64> {
    value.elements().iter().map(|element| element.known().unwrap()).collect()
}

fn draws(name: &str, arguments: &[Value<'static>]) -> Vec<Value<'static>> {
    let mut context = seeded();
    (0..DRAWS).map(|_| call(&mut context, name, arguments).unwrap()).collect()
}

fn assert_mean(what: &str, samples: impl Iterator<Item = f64>, expected: f64) {
    let gaps: Vec<f64> = samples.map(|sample| sample - expected).collect();
    let (total, squares) = (gaps.iter().sum::<f64>(), gaps.iter().map(|gap| gap * gap).sum::<f64>());
    let gap = total / gaps.len() as f64;
    assert!(
        gap.abs() < 1e-12 || total.abs() <= STANDARD_ERRORS * squares.sqrt(),
        "{what} is {gap} from {expected}"
    );
}

#[test]
fn every_cdf_has_an_example() {
    for name in names().iter().filter_map(|name| name.strip_suffix("_lcdf")) {
        assert!(laws().any(|(law, _)| law.name == name), "{name}");
    }
}

#[test]
fn densities_add_up_to_their_cdfs() {
    for (law, outcomes) in laws().filter(|(law, _)| !overloads(&format!("{}_lcdf", law.name)).is_empty()) {
        for pair in outcomes.windows(2) {
            let (low, high) = (law.probability("lcdf", pair[0]), law.probability("lcdf", pair[1]));
            assert!(is_close(law.mass(pair[0], pair[1]), high - low, 1e-8), "{} on {pair:?}", law.name);
            assert!(
                is_close(high + law.probability("lccdf", pair[1]), 1.0, 1e-12),
                "{} at {}",
                law.name,
                pair[1]
            );
        }
    }
}

#[test]
fn draws_follow_their_densities() {
    for (law, outcomes) in laws() {
        let draws = draws(&format!("{}_rng", law.name), &law.parameters);
        for pair in outcomes.windows(2) {
            let inside =
                draws.iter().map(|draw| numbers(draw)[0]).map(|x| f64::from(pair[0] < x && x <= pair[1]));
            assert_mean(
                &format!("the share of {} in {pair:?}", law.name),
                inside,
                law.mass(pair[0], pair[1]),
            );
        }
    }
}

#[test]
fn draws_of_vectors_and_matrices_have_the_right_means() {
    const SCALE: &str = "matrix:2:2 4 -1 -1 2.5";
    const FACTOR: &str = "matrix:2:2 2 0 -0.5 1.5";
    const PRECISION: &str =
        "matrix:2:2 0.2777777777777778 0.1111111111111111 0.1111111111111111 0.4444444444444444";
    // Of the draw itself, or of the draw times its transpose.
    let cases: &[(String, bool, &[f64])] = &[
        (format!("multi_normal_rng; vector:2 1 2; {SCALE}"), true, &[5.0, 1.0, 1.0, 6.5]),
        (format!("multi_normal_cholesky_rng; vector:2:2 1 2 3 4; {FACTOR}"), false, &[1.0, 2.0, 3.0, 4.0]),
        (format!("multi_normal_prec_rng; vector:2 1 2; {PRECISION}"), true, &[5.0, 1.0, 1.0, 6.5]),
        (format!("multi_student_t_rng; real 10; vector:2 0 0; {SCALE}"), true, &[5.0, -1.25, -1.25, 3.125]),
        (format!("wishart_rng; real 3; {SCALE}"), false, &[12.0, -3.0, -3.0, 7.5]),
        (format!("inv_wishart_rng; real 8; {SCALE}"), false, &[0.8, -0.2, -0.2, 0.5]),
        (format!("inv_wishart_cholesky_rng; real 8; {FACTOR}"), true, &[0.8, -0.2, -0.2, 0.5]),
        (
            "lkj_corr_rng; int 3; real 2".into(),
            true,
            &[4.0 / 3.0, 0.0, 0.0, 0.0, 4.0 / 3.0, 0.0, 0.0, 0.0, 4.0 / 3.0],
        ),
        // The second outcome is possible only in the second state.
        (
            "hmm_latent_rng; matrix:2:2 0 -inf 0 0; matrix:2:2 0.9 0.1 0.4 0.6; vector:2 0.3 0.7".into(),
            false,
            &[1.0 + 0.42 / 0.45, 2.0],
        ),
        ("dirichlet_rng; vector:3 0.01 2 3".into(), false, &[0.01 / 5.01, 2.0 / 5.01, 3.0 / 5.01]),
        ("multinomial_rng; vector:4 0.2 0.5 0.3 0; int 10".into(), false, &[2.0, 5.0, 3.0, 0.0]),
        ("multinomial_logit_rng; vector:2 1 1; int 1000".into(), false, &[500.0, 500.0]),
        ("dirichlet_multinomial_rng; vector:2 1 3; int 8".into(), false, &[2.0, 6.0]),
        ("bernoulli_logit_glm_rng; matrix:2:1 1 -100; real -1; vector:1 1".into(), false, &[0.5, 0.0]),
    ];
    for (text, is_squared, means) in cases {
        let (name, arguments) = parse(text, Real::from);
        let square =
            |draw| Matrix::of(&draw).and_then(|matrix| matrix.times_own_transpose()?.value()).unwrap();
        let draws =
            draws(name, &arguments).into_iter().map(|draw| if *is_squared { square(draw) } else { draw });
        let draws: Vec<Vec<f64>> = draws.map(|draw| numbers(&draw)).collect();
        for (index, &mean) in means.iter().enumerate() {
            assert_mean(&format!("element {index} of {name}"), draws.iter().map(|draw| draw[index]), mean);
        }
    }
}

#[test]
fn categories_are_drawn_with_their_probabilities() {
    for (family, parameters) in [
        ("categorical", "vector:3 0.2 0.5 0.3"),
        ("categorical_logit", "vector:3 0 1 -1"),
        ("ordered_logistic", "real 0.5; vector:2 -1 1"),
        ("ordered_probit", "real 0.5; vector:2 -1 1"),
    ] {
        let draws = draws(&format!("{family}_rng"), &parse(&format!("; {parameters}"), Real::from).1);
        for category in [1.0, 2.0, 3.0] {
            let chance =
                numbers(&evaluate(&format!("{family}_lpmf; int {category}; {parameters}")).unwrap())[0].exp();
            assert_mean(family, draws.iter().map(|draw| f64::from(numbers(draw)[0] == category)), chance);
        }
    }
}

#[test]
fn nearby_parameters_give_nearby_draws() {
    for (name, at) in [("poisson_rng", 100.0), ("chi_square_rng", 2.0), ("exponential_rng", 1.0)] {
        let [below, above] =
            [1.0 - 1e-5, 1.0 + 1e-5].map(|factor| draws(name, &[Value::Real((at * factor).into())]));
        let apart =
            below.iter().zip(&above).filter(|(x, y)| (numbers(x)[0] - numbers(y)[0]).abs() > 0.01).count();
        assert!(apart < DRAWS / 100, "{apart} draws of {name} came apart");
    }
}
