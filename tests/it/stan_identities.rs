//! Solvers, decompositions and transforms, each beside a closed form: in value and in gradient.

use unbiased_hmc::models::Stan;
use unbiased_hmc::{Backend, Model, Sampler};

use crate::common::{ALL_BACKENDS, assert_error, assert_moments};

const FUNCTIONS: &str = "
    vector spring(real t, vector y, real w) { return [y[2], -square(w) * y[1]]'; }
    vector stiff(real t, vector y, tuple(real, real) p) { return p.2 * (p.1 * cos(t) - y) - p.1 * sin(t); }
    vector growth(real t, vector y, real a) { if (a < 0) reject(a); return a * square(y); }
    array[] real decay(real t, array[] real y, array[] real p, array[] real x, array[] int n) {
      return {-p[1] * x[n[1]] * y[1]};
    }
    vector tied(real t, vector y, vector slope, real a) { return [slope[1] + a * y[2], y[2] - square(y[1])]'; }
    vector cubic(vector y, real a) { return [y[1] ^ 3 - a, atan(y[2] - y[1])]'; }
    vector old_root(vector y, vector p, array[] real x, array[] int n) { return exp(y) - p * x[1]; }
    real power(real x, real xc, array[] real p, array[] real r, array[] int n) { return (xc > 0 ? xc : 1 - x) ^ p[1]; }
    real passage(real x, real xc, real a, vector v, vector spreads) {
      return x <= 0.1 ? 0 : exp(wiener_lpdf(x | a, 0.1, inv_logit(v[1]), 3 * v[2], spreads[1], spreads[2], spreads[3]));
    }
    real bell(real x, real xc, real mu, real s) { return exp(normal_lpdf(x | mu, s)); }";

fn model(body: &str) -> unbiased_hmc::Result<Model> {
    Stan::text(format!(
        "functions {{ {FUNCTIONS} }}
         parameters {{ real<lower=0> a; vector[3] v; matrix[3, 3] m; }}
         transformed parameters {{ {body} }}"
    ))
    .variables(["a"])
    .compile()
}

/// The target's change between two points, and its gradient at both.
fn fingerprint(body: &str, backend: Backend) -> Vec<f64> {
    let model = model(body).unwrap_or_else(|error| panic!("{error}"));
    let point =
        |turn: f64| Vec::from_iter((1..=model.dim()).map(|index| (turn * (index * index) as f64).sin()));
    let found = Sampler::new(&model).backend(backend).density(&[point(0.7), point(3.6)]).unwrap();
    [&[found.log_density[1] - found.log_density[0]][..], &found.gradient.concat()].concat()
}

/// The two expressions are numbers, or matrices of 3 x 3 if `weighed`.
#[track_caller]
fn assert_same(pairs: &[(&str, &str)], weighed: bool, backends: &[Backend], tolerance: f64) {
    let weights = if weighed { ".* [[1, 2, 3], [5, -7, 1], [-2, 4, 9]]" } else { "" };
    for (left, right) in pairs {
        let [left, right] = [left, right].map(|side| format!("jacobian += ({side}) {weights};"));
        let expected = fingerprint(&right, Backend::Reference);
        let scale = expected.iter().fold(1.0f64, |scale, value| scale.max(value.abs()));
        for &backend in backends {
            let tolerance = if backend == Backend::Reference { tolerance } else { tolerance.max(2e-4) };
            let found = fingerprint(&left, backend);
            let agrees = found
                .iter()
                .zip(&expected)
                .all(|(found, expected)| (found - expected).abs() <= tolerance * scale);
            assert!(agrees, "{left} on {backend:?}: {found:?}, not {expected:?}");
        }
    }
}

#[test]
fn differential_equations_meet_their_tolerances() {
    let swing = "v[1] * cos(a * (4 + v[3] - m[1, 1])) + v[2] / a * sin(a * (4 + v[3] - m[1, 1]))";
    let tight = [
        ("ode_rk45_tol(spring, v[1:2], m[1, 1], {2, 4 + v[3]}, 1e-11, 1e-11, 9999, a)[2, 1]", swing),
        ("ode_bdf(spring, v[1:2], m[1, 1], {2, 4 + v[3]}, a)[2, 1]", swing),
        ("ode_adams(spring, v[1:2], m[1, 1], {2, 4 + v[3]}, a)[2, 1]", swing),
        ("ode_bdf_tol(stiff, v[1:1], 0, {3}, 1e-10, 1e-10, 500, (a, 1e7))[1, 1]", "a * cos(3)"),
        ("integrate_ode_bdf(decay, {v[1]}, 0, {1, 2}, {a}, {9, 0.5}, {2})[2, 1]", "v[1] * exp(-a)"),
        ("dae(tied, [2, 4]', [-4 * a, 0]', 0, {0.5, 3}, a)[2, 2]", "inv_square(0.5 + 3 * a)"),
        // One solution starts from another, turn after turn.
        ("ode_bdf(growth, ode_bdf(growth, [-1]', 0, {1}, a)[1], 1, {2}, a)[1, 1]", "-1 / (1 + 2 * a)"),
    ];
    assert_same(&tight, false, &ALL_BACKENDS, 1e-8);
    let loose = [
        ("ode_ckrk(spring, v[1:2], m[1, 1], {4 + v[3]}, a)[1, 1]", swing),
        // The explicit method alone would need ten million steps, and then ten thousand.
        ("ode_rk45(stiff, v[1:1], 0, {1, 3}, (a, 1e7))[2, 1]", "a * cos(3)"),
        ("ode_rk45(stiff, v[1:1], 0, {3}, (a, 1e4))[1, 1]", "a * cos(3)"),
        ("integrate_ode_rk45(decay, {v[1]}, 0, {2}, {a}, {0.5}, {1})[1, 1]", "v[1] * exp(-a)"),
    ];
    assert_same(&loose, false, &[Backend::Cpu], 2e-5);
    let dosed = "vector[1] y = v[1:1]; for (dose in 1:20) y = ode_bdf(stiff, y + 1, 0, {0.1}, (0.0, a))[1]; jacobian += y;";
    let exact = "real y = v[1]; for (dose in 1:20) y = (y + 1) * exp(-0.1 * a); jacobian += y;";
    let [found, expected] = [dosed, exact].map(|body| fingerprint(body, Backend::Cpu));
    assert!(
        found.iter().zip(&expected).all(|(found, expected)| (found - expected).abs() < 1e-4),
        "{found:?}"
    );
}

#[test]
fn a_solution_has_the_same_bits_beside_any_others() {
    // From a few steps to stiff, and to blowing up.
    let body = "jacobian += ode_rk45(stiff, v[1:1], 0, {1, 3}, (v[2], a ^ 8))[2] + ode_rk45(growth, v[3:3], 0, {1}, a)[1];";
    let model = model(body).unwrap();
    let point =
        |number: usize| Vec::from_iter((1..=model.dim()).map(|index| 1.5 * ((number * index) as f64).sin()));
    let bits = |points: &[Vec<f64>]| {
        let found = Sampler::new(&model).backend(Backend::Cpu).density(points).unwrap();
        Vec::from_iter(found.log_density.iter().zip(&found.gradient).map(|both| format!("{both:?}")))
    };
    let points = Vec::from_iter((1..30).map(point));
    let together = bits(&points);
    assert_eq!(together, Vec::from_iter(points.chunks(1).flat_map(bits)));
    assert!(
        (1..15).contains(&together.iter().filter(|found| found.starts_with("(-inf")).count()),
        "{together:?}"
    );
}

#[test]
fn roots_and_integrals_have_their_closed_forms() {
    let pairs = [
        ("solve_newton(cubic, [1, 9]', a)[2]", "cbrt(a)"),
        ("algebra_solver(old_root, [0]', [a]', {3}, {0})[1]", "log(3 * a)"),
        ("integrate_1d(power, 0, 1, {inv_logit(v[1]) - 0.9}, {0}, {0})", "1 / (inv_logit(v[1]) + 0.1)"),
        (
            "integrate_1d_double_exponential(bell, negative_infinity(), v[1], v[2], a)",
            "Phi((v[1] - v[2]) / a)",
        ),
        (
            "integrate_1d_gauss_kronrod(bell, v[3], 2, v[2], a)",
            "Phi((2 - v[2]) / a) - Phi((v[3] - v[2]) / a)",
        ),
        ("v[1] * integrate_1d_gauss_kronrod(bell, negative_infinity(), positive_infinity(), 30, a)", "v[1]"),
    ];
    assert_same(&pairs, false, &[Backend::Reference], 1e-7);
}

#[test]
fn the_wiener_tails_are_integrals_of_its_density() {
    for (time, spreads) in
        [(0.15, "0, 0, 0"), (4.0, "0, 0, 0"), (0.2, "1.5, 0, 0"), (3.0, "a, 0, 0"), (0.5, "0, 0.2, 0")]
    {
        let [lower, upper] = ["lcdf", "lccdf"].map(|tail| {
            format!("wiener_{tail}_unnorm({time}, a, 0.1, inv_logit(v[1]), 3 * v[2], {spreads})")
        });
        let [before, after] = [format!("0.1, {time}"), format!("{time}, 200")].map(|range| {
            format!("log(integrate_1d_double_exponential(passage, {range}, a, v, [{spreads}]'))")
        });
        assert_same(&[(&lower, &before), (&upper, &after)], false, &[Backend::Reference], 1e-6);
    }
}

#[test]
fn a_solver_that_fails_rejects_the_point_or_says_why() {
    // The solution runs off to infinity at the time 1 / a.
    let unused = model("array[1] vector[1] y = ode_rk45(growth, [1]', 0, {1}, v[1]);").unwrap();
    let points = [0.5, 2.0, -0.5].map(|rate| vec![rate; unused.dim()]);
    let found = Sampler::new(&unused).density(&points).unwrap();
    assert_eq!(
        Vec::from_iter(found.log_density.iter().map(|density| density.is_finite())),
        [true, false, false]
    );
    for (call, message) in [
        (
            "ode_rk45_tol(spring, [1, 0]', 0, {900}, 1e-6, 1e-6, 10, 1)[1, 1]",
            "ode_rk45_tol: it takes more than 10 steps",
        ),
        ("ode_bdf(growth, [1]', 0, {2}, 1)[1, 1]", "no step from the time"),
        ("ode_rk45(spring, v, 0, {1}, a)[1, 1]", "spring gives vector[2], where 3 numbers are needed"),
        ("ode_rk45(spring, v[1:2], 1, {1}, a)[1, 1]", "must come after the initial time"),
        ("algebra_solver(old_root, [0]', [-1]', {3}, {0})[1]", "no root was found"),
        ("integrate_1d(power, 0, 1, {-1}, {0}, {0})", "does not settle"),
    ] {
        assert_error(model(&format!("real y = {call};")), message);
    }
}

#[test]
fn a_run_with_a_solver_moves_to_the_cpu_and_is_right() {
    let text = "functions { vector f(real t, vector y) { return -y; } }
        parameters { vector[1] start; } model { ode_rk45(f, start, 0, {log(2)})[1] ~ normal(1, 0.5); }
        generated quantities { real late = ode_bdf(f, start, 0, {log(4)})[1, 1]; }";
    let summary = Sampler::new(&Stan::text(text).compile().unwrap()).backend(Backend::Gpu).run().unwrap();
    assert!(
        summary.unbiased && summary.notes.iter().any(|note| note.contains("the run is on the cpu")),
        "{summary:?}"
    );
    assert_moments(summary.estimate("start[1]").unwrap(), 2.0, 5.0);
    assert_moments(summary.estimate("late").unwrap(), 0.5, 5.0 / 16.0);
}

#[test]
fn decompositions_put_their_matrices_together_again() {
    let pairs = [
        (
            "diag_post_multiply(eigenvectors_sym(m + m'), eigenvalues_sym(m + m')) * eigendecompose_sym(m + m').1'",
            "m + m'",
        ),
        (
            "diag_post_multiply(svd_U(m[:, 1:2]), singular_values(m[:, 1:2])) * svd(m[:, 1:2]).3' * m[1:2]",
            "m[:, 1:2] * m[1:2]",
        ),
        (
            "m[:, 1:2] * diag_post_multiply(svd(m[1:2]).1, svd(m[1:2]).2) * svd_V(m[1:2])'",
            "m[:, 1:2] * m[1:2]",
        ),
        ("m[:, 1:2] * generalized_inverse(m[:, 1:2])", "tcrossprod(qr_thin(m[:, 1:2]).1)"),
        ("a * generalized_inverse(rep_matrix(1, 3, 3))", "rep_matrix(a / 9, 3, 3)"),
        ("qr_Q(m) + qr(m).2", "qr_thin_Q(m) + qr_thin_R(m)"),
        ("tcrossprod(qr_Q(m[:, 1:2]))", "identity_matrix(3)"),
        (
            "matrix_exp([[0, -20 * a, 0], [20 * a, 0, 0], [0, 0, v[1]]])",
            "[[cos(20 * a), -sin(20 * a), 0], [sin(20 * a), cos(20 * a), 0], [0, 0, exp(v[1])]]",
        ),
        ("scale_matrix_exp_multiply(-1, m, matrix_exp_multiply(m, m'))", "m'"),
        ("get_real(diag_post_multiply(eigenvectors(m), eigenvalues(m)) / eigendecompose(m).1)", "m"),
        (
            "get_imag(diag_post_multiply(eigenvectors(m' + 1i * m), eigenvalues(m' + 1i * m)) / eigenvectors(m' + 1i * m))",
            "m",
        ),
        (
            "get_real(complex_schur_decompose_u(m) * complex_schur_decompose_t(m) * conj(complex_schur_decompose(m).1'))",
            "m",
        ),
        ("get_imag(inv_fft2(fft2(to_complex(m', m))))", "m"),
        ("get_real(to_complex(m, a) * to_complex(m', m) / to_complex(m', m))", "m"),
    ];
    assert_same(&pairs, true, &ALL_BACKENDS, 1e-10);
}

#[test]
fn transforms_invert_and_have_the_jacobians_of_the_types() {
    let pairs = [
        ("offset_multiplier_unconstrain(offset_multiplier_constrain(m, m', a), m', a)", "m"),
        ("lower_upper_bound_unconstrain(lower_upper_bound_constrain(m, m', 9), m', 9)", "m"),
        ("upper_bound_constrain(m, a) + lower_bound_constrain(m, m')", "a + m'"),
        ("append_row(stochastic_row_unconstrain(stochastic_row_constrain(m[1:2])), m[3])", "m"),
        ("append_row(sum_to_zero_unconstrain(sum_to_zero_constrain(m[1:2])), m[3])", "m"),
        (
            "stochastic_row_constrain(m[:, 1:2])",
            "to_matrix({simplex_constrain(m[1, 1:2]')', simplex_constrain(m[2, 1:2]')', simplex_constrain(m[3, 1:2]')'})",
        ),
        (
            "diag_matrix(corr_matrix_unconstrain(corr_matrix_constrain({v, 2 * v}, 3))[2])",
            "diag_matrix(2 * v)",
        ),
    ];
    assert_same(&pairs, true, &[Backend::Reference], 1e-10);
    // Under a branch the constants count too.
    let pairs = [
        (
            "v[1] > 0 ? 0 * simplex_jacobian(v[1:2])[1] : 0",
            "v[1] > 0 ? sum(log(simplex_constrain(v[1:2]))) + log(3) / 2 : 0",
        ),
        ("v[1] > 0 ? 0 * cov_matrix_jacobian(v, 2)[1, 1] : 0", "v[1] > 0 ? 3 * v[1] + 2 * v[3] + log(4) : 0"),
    ];
    assert_same(&pairs, false, &[Backend::Reference], 1e-10);
}

#[test]
fn sorting_and_filters_agree_with_plain_formulas() {
    let pairs = [
        ("[1, 2, 5] * sort_desc(v)", "max(v) + 5 * min(v) + 2 * (sum(v) - max(v) - min(v))"),
        (
            "linspaced_row_vector(9, 1, 9) * sort_asc(to_vector(m))",
            "5 * sum(m) + sum(abs(rep_matrix(to_vector(m), 9) - rep_matrix(to_row_vector(m), 9))) / 4",
        ),
        ("v[sort_indices_desc(v)[1]]", "max(v)"),
        (
            "gaussian_dlm_obs_lpdf([v[1:2]'] | [[2]], [[0.5]], [a]', [[1]], v[3:3], [[4]])",
            "multi_normal_lpdf(v[1:2] | v[3] * [1, 0.5]', [[8 + a, 4], [4, 6 + a]])",
        ),
        (
            "multi_gp_lpdf(m[1:2] | add_diag(crossprod(m), 1), [a, 2]')",
            "multi_normal_lpdf(m[1] | zeros_vector(3), add_diag(crossprod(m), 1) / a)
             + multi_normal_lpdf(m[2] | zeros_vector(3), add_diag(crossprod(m), 1) / 2)",
        ),
        // The first state's odds are 0.3 * (0.9 + 0.1 * 3) to 0.7 * 2 * (0.4 + 0.6 * 3).
        (
            "a * hmm_hidden_state_prob(log([[1, 1], [2, 3]]), [[0.9, 0.1], [0.4, 0.6]], [0.3, 0.7]')[1, 1]",
            "a * 0.36 / 3.44",
        ),
    ];
    assert_same(&pairs, false, &ALL_BACKENDS, 1e-10);
}

#[test]
fn an_equation_has_the_same_solution_alone_and_beside_others() {
    let program =
        "functions { vector slope(real t, vector y, real a) { return [y[2], -exp(a) * sin(y[1])]'; } }
        parameters { real a; } model { target += ode_rk45(slope, [1, 0]', 0, {3.0}, a)[1, 1]; }";
    let model = Stan::text(program).compile().unwrap();
    let points = Vec::from_iter((0..11).map(|step| vec![0.3 * f64::from(step)]));
    let sampler = Sampler::new(&model);
    let together = sampler.density(&points).unwrap();
    for (index, point) in points.chunks(1).enumerate() {
        let alone = sampler.density(point).unwrap();
        assert_eq!(
            (alone.log_density[0], &alone.gradient[0]),
            (together.log_density[index], &together.gradient[index])
        );
    }
}
