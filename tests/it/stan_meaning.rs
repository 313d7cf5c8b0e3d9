//! Corners of the language where a plausible reading is not Stan's, each against its closed form.

use unbiased_hmc::models::Stan;
use unbiased_hmc::{Backend, Sampler};

use crate::command::Folder;
use crate::common::{ALL_BACKENDS, assert_moments, assert_within};

const POINTS: [f64; 4] = [0.6, -1.3, 0.2, 1.7];
const REJECTED: f64 = f64::NEG_INFINITY;
const FUNCTIONS: &str = "
    real max(real a, real b) { return -100; }
    real first(array[] real y, int a, int b, real t) { return t + sum(y); }
    real own_lpdf(real y, real mu) { return normal_lupdf(y | mu, 1); }
    vector job(vector shared, vector own, data array[] real x, data array[] int n) {
      return rep_vector(shared[1] * own[1] + x[1], n[1]);
    }
    tuple(real, array[] int) pair(real x) { if (x > 0) return (x, {1, 2}); return (2, {3, 4}); }";

/// Checks the log density of a model block in the one parameter `t`, up to a constant.
#[track_caller]
fn assert_density(body: &str, backends: &[Backend], expected: impl Fn(f64) -> f64) {
    let text = format!("functions {{ {FUNCTIONS} }} parameters {{ real t; }} model {{ {body} }}");
    let model = Stan::text(text).compile().unwrap_or_else(|error| panic!("{error}"));
    for &backend in backends {
        let found = Sampler::new(&model).backend(backend).density(&POINTS.map(|t| vec![t])).unwrap();
        for (t, density) in POINTS.into_iter().zip(&found.log_density) {
            let (found, expected) = (density - found.log_density[0], expected(t) - expected(POINTS[0]));
            let agrees =
                if expected == REJECTED { !found.is_finite() } else { (found - expected).abs() < 1e-4 };
            assert!(agrees, "{body} at {t} on {backend:?}: {found}, not {expected}");
        }
    }
}

fn indicator(holds: bool) -> f64 {
    holds.into()
}

#[test]
fn nan_compares_as_false_and_loses_in_fmax() {
    let check = |body, expected: fn(f64) -> f64| assert_density(body, &ALL_BACKENDS, expected);
    check("target += t + (log(t) >= 0) + 2 * (log(t) <= 0) + 4 * (sqrt(t) == sqrt(t));", |t| {
        t + indicator(t >= 1.0) + 2.0 * indicator(0.0 < t && t <= 1.0) + 4.0 * indicator(t > 0.0)
    });
    check("real a; if (t > 0) a = t; target += t + (a >= 1) + 2 * (a != 1);", |t| t + indicator(t >= 1.0));
    check("target += fmax(-1, log(t)) + fmin(log(t), t);", |t| t.ln().max(-1.0) + t.ln().min(t));
    check("target += t + 0 * log(t);", |t| if t > 0.0 { t } else { REJECTED });
    check("target += t + (pow(log(t), t) == 0);", |t| t);
    let bounded = "parameters { real t; } transformed parameters { real<upper=5> a = log(t); }";
    let found =
        Sampler::new(&Stan::text(bounded).compile().unwrap()).density(&[vec![1.0], vec![-1.0]]).unwrap();
    assert_eq!(
        found.log_density.iter().map(|density| density.is_finite()).collect::<Vec<_>>(),
        [true, false]
    );
}

#[test]
fn a_function_outside_its_domain_rejects_even_if_unused() {
    for call in [
        "log1m(t)",
        "log1p(-t)",
        "atanh(fmax(t, 0))",
        "acosh(2 - t)",
        "inv_Phi(fmax(t, 0.1))",
        "std_normal_log_qf(t - 1)",
        "inv_erfc(1 - fmax(t, 0))",
        "lbeta(1 - t, 1)",
        "lchoose(-t, -1)",
        "log_rising_factorial(1 - t, 2)",
        "Phi(log(1 - t))",
        "normal_lpdf(0 | log(1 - t), 1)",
        "log_mix(0.5, 0, log(1 - t))",
    ] {
        let body = format!("real unused = {call}; target += t;");
        assert_density(&body, &[Backend::Reference, Backend::Cpu], |t| if t < 1.0 { t } else { REJECTED });
    }
    assert_density("print(log1m(t)); target += t;", &ALL_BACKENDS, |t| if t < 1.0 { t } else { REJECTED });
}

fn check(body: &str, expected: impl Fn(f64) -> f64) {
    assert_density(body, &[Backend::Reference], expected);
}

#[test]
fn lupdf_drops_terms_by_their_types() {
    let mixture = |t: f64| ((-0.5f64).exp() + (-0.5 * (1.0 - t).powi(2)).exp()).ln();
    check(
        "real zero = 0; target += log_mix(0.5, normal_lupdf(1 | zero, 1), normal_lupdf(1 | t, 1));",
        mixture,
    );
    check("real zero = 0; target += log_sum_exp(own_lupdf(1 | zero), own_lupdf(1 | t));", mixture);
    check("target += log_sum_exp(normal_lupdf(1 | t > 0 ? 0.0 : 0.0, 1), normal_lupdf(1 | t, 1));", mixture);
    check("target += log_sum_exp(normal_lupdf(1 | 0, 1), t);", |t| t.exp().ln_1p());
    check("target += t; (t > 0) ~ bernoulli(0.1);", |t| t);
}

#[test]
fn a_loop_reads_its_end_and_its_container_at_each_turn() {
    check("int n = 2; for (i in 1:n) { target += t; if (n < 5) n += 1; }", |t| 5.0 * t);
    check("array[3] real a = {1, 1, 1}; for (x in a) { target += x * t; a[3] += 2; }", |t| 7.0 * t);
    check(
        "matrix[2, 2] m = [[1, 2], [3, 4]]; int i = 0; for (x in m) { i += 1; target += i * x * t; }",
        |t| 30.0 * t,
    );
}

#[test]
fn calls_go_by_promotion_and_have_stans_values_at_the_edges() {
    check("target += t * (max(7, 2) / 2) + t * max(7.0, 2);", |t| -97.0 * t);
    check("target += t * ((t > 9 ? size({1.5}) : 7) / 2) + t * ((1 ? 7 : mean({1})) / 2);", |t| 6.5 * t);
    check("array[0] real none; target += t + reduce_sum(first, none, 1, t);", |t| t);
    check(
        "array[0] real a; a = append_array(a, {t}); vector[0] v = [t, t]'; target += sum(a) + sum(v);",
        |t| 3.0 * t,
    );
    check("target += lmultiply(fmax(t, 0), fmax(t, 0));", |t| if t > 0.0 { t * t.ln() } else { 0.0 });
    check("target += gumbel_lccdf(1000 + t | 0, 1) + weibull_lcdf(exp(t - 100) | 10, 1);", |t| 9.0 * t);
    check("target += t * (falling_factorial(5, 2) / 3 + sum(lmgamma({1, 1}, 3.0)));", |t| {
        t * (6.0 + 4f64.ln())
    });
    check("target += map_rect(job, [t]', {[1]', [5]'}, {{0.5}, {2}}, {{2}, {1}});", |t| 7.0 * t);
}

#[test]
fn tuples_and_complex_numbers_follow_branches_on_parameters() {
    check("real a; array[2] real b; (a, b) = pair(t); target += a * b[2];", |t| {
        if t > 0.0 { 2.0 * t } else { 8.0 }
    });
    check(
        "array[2] tuple(real, vector[2]) x = {(1, [t, 2]'), (t, [3, 4]')}; if (t > 1) x[2].2[1] = t; x[1].1 += t;
         for (each in x) target += each.1 * each.2[1];",
        |t| (1.0 + t) * t + t * if t > 1.0 { t } else { 3.0 },
    );
    check("complex z = t + 2i; z *= conj(z); target += get_real(z) + get_imag(exp(t * 1i));", |t| {
        t * t + t.sin()
    });
}

#[test]
fn tuples_and_complex_numbers_are_read_started_and_named() {
    let text = "data { array[2] tuple(real<lower=0>, complex) d; }
        parameters { array[2] tuple(real<lower=0>, complex) p; }
        model { for (i in 1:2) { p[i].1 ~ exponential(d[i].1); target += -norm(p[i].2 - d[i].2); } }";
    let pairs = r#"[{"1": 2, "2": [3, 4]}, {"1": 5, "2": [6, 7]}]"#;
    let stan =
        Stan::text(text).data_json(format!(r#"{{"d": {pairs}}}"#)).init_json(format!(r#"{{"p": {pairs}}}"#));
    let model = stan.compile().unwrap();
    assert_eq!(model.names().join(" "), "p[1].1 p[2].1 p[1].2.real p[2].2.real p[1].2.imag p[2].2.imag");
    let found = Sampler::new(&model).backend(Backend::Reference).density(&[vec![0.0; 6]]).unwrap();
    assert_eq!(found.gradient[0], [-1.0, 6.0, 8.0, -4.0, 12.0, 14.0]);
    assert_eq!(stan.variables(["p[2].2"]).compile().unwrap().names(), ["p[2].2.real", "p[2].2.imag"]);
}

#[test]
fn a_program_with_no_parameters_simulates_and_prints() {
    let text = r#"transformed data { print("sizes ", [[1, 2.5]], (3, 1e-9i)); }
        generated quantities { real angle = von_mises_rng(-1, 5); int count = poisson_rng(3); print(count >= 0); }"#;
    let model = Stan::text(text).compile().unwrap();
    assert_eq!(
        model.notes()[..2],
        ["the program prints: sizes [[1,2.5]](3,(0,1e-9))", "at a starting point, the program prints: 1"]
    );
    let summary = Sampler::new(&model).run().unwrap();
    let angle = summary.estimate("angle").unwrap();
    assert_within(angle.mean, angle.mean_se, std::f64::consts::TAU - 1.0, "the angle");
    assert_moments(summary.estimate("count").unwrap(), 3.0, 12.0);
}

#[test]
fn the_command_checks_without_data_and_reads_dumps() {
    let folder = Folder::with(&[
        ("good.stan", b"data { matrix[1, 2] x; } parameters { real t; } model { target += x[1, 2] * t; }"),
        ("bad.stan", b"parameters { real t; }\nmodel { if (0) { int k = t; } }"),
        ("data.R", b"x <-\nstructure(c(2, 7), .Dim = 1:2)\n"),
        ("at.json", b"[[0]]"),
    ]);
    assert_eq!(folder.run("check good.stan").status, 0);
    let refused = folder.run("check bad.stan");
    assert!(
        refused.status == 2 && refused.errors.contains("bad.stan, line 2, column 18"),
        "{}",
        refused.errors
    );
    assert_eq!(folder.json("density good.stan --data data.R --at at.json")["gradient"][0][0], 7.0);
}
