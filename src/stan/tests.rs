use proptest::prelude::*;
use rand::RngExt;

use super::check::Checked;
use super::instance::Instance;
use super::{Stan, syntax};
use crate::graph::{Graph, Op};
use crate::infer::estimate::{Derived, State};
use crate::testing::{Rng, assert_close, plain_target, rng, seeded, uniforms};
use crate::{Backend, Model, Sampler};

const LEN: usize = 40;

fn expression(rng: &mut Rng, depth: usize) -> String {
    let leaves = [
        "a[i]", "b[i]", "a[i - 1]", "b[i - 1]", "b[g[i]]", "p[g[i]]", "p[1]", "s", "x[i]", "0.5", "X[i] * p",
        "mean(a)",
    ];
    if depth == 0 {
        return leaves[rng.random_range(0..leaves.len())].into();
    }
    let [left, right] = [0, 1].map(|_| {
        let depth = rng.random_range(0..depth);
        expression(rng, depth)
    });
    match rng.random_range(0..9) {
        0 | 1 => format!("({left} + {right}) / 2"),
        2 => format!("(0.3 * {left} - x[i] * {right})"),
        3 => format!("sin({left} * {right})"),
        4 => format!("{left} / (1 + square({right}))"),
        5 => format!("log_sum_exp({left}, {right}) / 2"),
        6 => format!("(x[i] > 0 ? {left} : {right})"),
        7 => format!("({left} > 0.1234 ? log({left} + 1) : {right})"),
        _ => format!("inv_logit({left})"),
    }
}

fn statement(rng: &mut Rng, depth: usize) -> String {
    let value = expression(rng, 3);
    match rng.random_range(0..if depth == 0 { 7 } else { 10 }) {
        0 => format!("a[i] = tanh({value});"),
        1 => format!("b[i] = {value} / 2;"),
        2 => format!("b[g[i]] += sin({value}) / 10;"),
        3 => format!("s += cos({value}) / 20;"),
        4 => format!("target += {value};"),
        5 | 6 => format!("target += normal_lpdf(x[i] | {value}, exp(p[2]));"),
        7 => format!("if (g[i] > 2) {{ {} }} else {{ {} }}", statement(rng, 0), statement(rng, 0)),
        8 => format!(
            "if ({value} > 0.2345) {{ {} {} }}",
            statement(rng, depth - 1),
            ["", "", "continue;", "break;"][rng.random_range(0..4)]
        ),
        _ => format!("for (j{depth} in 1:g[i]) {{ {} }}", statement(rng, depth - 1)),
    }
}

/// Loops with sums, gathers, recursions, and branches on data and on parameters.
fn random_program(seed: u64) -> String {
    let rng = &mut rng(seed);
    let mut body = String::new();
    for _ in 0..rng.random_range(1..4) {
        let statements: String = (0..rng.random_range(1..4)).map(|_| statement(rng, 2)).collect();
        body += &format!("for (i in 2:{LEN}) {{ {statements} }}\n");
    }
    format!(
        "transformed data {{ vector[{LEN}] x; matrix[{LEN}, 4] X; array[{LEN}] int g;
           for (i in 1:{LEN}) {{ x[i] = sin(i * i); X[i] = [1, i % 2, cos(i), 0.1]; g[i] = 1 + i * i % 7 % 4; }} }}
         parameters {{ vector[4] p; }}
         model {{ vector[{LEN}] a = X * p / 4; vector[{LEN}] b = x; real s = p[3];
           {body} target += s + dot_product(a, b); }}"
    )
}

/// The log density by plain interpretation: no tape, no rolling and no graph.
fn interpreted(instance: &Instance, point: &[f64]) -> f64 {
    let mut machine = instance.machine(None);
    instance.transform(&mut machine, |index| point[index].into()).unwrap();
    machine.run(&instance.checked.program.model).unwrap();
    machine.target.iter().map(|term| term.known().unwrap()).sum()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_graph_computes_what_the_program_says(seed: u64) {
        let text = random_program(seed);
        let model = Stan::text(&text).compile().unwrap();
        let (program, sources) = syntax::parse("", text.clone(), &[], &[]).unwrap();
        let instance = Instance::new(Checked::new(program, sources).unwrap(), None, &[]).unwrap();
        let points = [uniforms(&mut rng(seed), 4), uniforms(&mut rng(!seed), 4)];
        let found = Sampler::new(&model).backend(Backend::Reference).density(&points).unwrap();
        let expected = interpreted(&instance, &points[0]) - interpreted(&instance, &points[1]);
        assert_close(&[found.log_density[0] - found.log_density[1]], &[expected], 1e-9, &text);
        let slope = |index: usize| {
            let [above, below] = [1e-7, -1e-7].map(|step| {
                let mut point = points[0].clone();
                point[index] += step;
                interpreted(&instance, &point)
            });
            (above - below) / 2e-7
        };
        assert_close(&found.gradient[0], &Vec::from_iter((0..4).map(slope)), 1e-4, &text);
    }
}

fn with_rows(rows: usize, body: &str) -> Model {
    let text = format!(
        "transformed data {{ int N = {rows}; vector[N] y; matrix[N, 5] X; array[N] int g;
           for (n in 1:N) {{ y[n] = sin(n); g[n] = 1 + n % 5; for (k in 1:5) X[n, k] = cos(n * k); }} }}
         parameters {{ vector[5] b; real<lower=0> s; }}
         model {{ {body} }}"
    );
    Stan::text(text).compile().unwrap()
}

fn operations(model: &Model) -> Vec<Op> {
    let target = plain_target(model);
    target.needed().into_iter().map(|id| target.graph.node(id).op.clone()).collect()
}

#[test]
fn the_graph_does_not_grow_with_the_data() {
    let cases = [
        ("for (n in 1:N) { real m = 0; for (k in 1:5) m += X[n, k] * b[k]; y[n] ~ logistic(m, s); }", 2, 0),
        ("for (n in 1:N) if (y[n] > 0) y[n] ~ cauchy(s * b[g[n]], 1); else target += -exp(s * y[n]);", 0, 0),
        ("real v = 1; for (n in 1:N) { y[n] ~ normal(0, sqrt(v)); v = s + v * inv_logit(b[g[n]]); }", 0, 2),
    ];
    for (body, products, loops) in cases {
        let [small, large] = [500, 5000].map(|rows| operations(&with_rows(rows, body)));
        // A long scatter gains a stage for each factor of 256.
        assert!(
            large.len() <= small.len() + 4 && large.len() < 100,
            "{} and {} nodes: {body}",
            small.len(),
            large.len()
        );
        assert_eq!(large.iter().filter(|op| matches!(op, Op::Product(_))).count(), products, "{body}");
        assert_eq!(large.iter().filter(|op| matches!(op, Op::Sequence(_))).count(), loops, "{body}");
    }
}

#[test]
fn a_normal_regression_costs_the_same_for_any_number_of_rows() {
    for body in
        ["y ~ normal(X * b, s);", "for (n in 1:N) target += normal_lpdf(y[n] | b[g[n]] + X[n] * b, s);"]
    {
        let [small, large] = [100, 10_000].map(|rows| plain_target(&with_rows(rows, body)).work());
        assert_eq!(small, large, "{body}");
    }
}

#[test]
fn a_density_is_known_to_be_continuous_only_without_jumps_or_edges() {
    let cases = [
        ("y ~ student_t(1 + s, X * b, sqrt(s + square(b[1])));", true),
        ("g ~ neg_binomial_2(exp(X * b), s); 1 ~ bernoulli(inv_logit(b[1]) * inv_logit(b[2]));", true),
        ("g[2] ~ ordered_logistic(b[1], cumulative_sum([b[2], s, exp(b[3]), exp(b[4])]'));", true),
        ("target += b[1] > 0 ? -b[1] : b[1] - 1;", false),
        ("b[1] ~ uniform(-1, 1);", false),
        ("b[1] ~ exponential(1);", false),
        ("b[1] ~ normal(0, 1) T[0, ];", false),
        ("target += sqrt(b[1]);", false),
        ("if (s > 3) reject(\"no\");", false),
    ];
    for (body, smooth) in cases {
        assert_eq!(with_rows(10, body).is_continuous, smooth, "{body}");
    }
}

#[test]
fn a_long_product_of_scaled_factors_stays_in_range() {
    let model = Stan::text("parameters { real x; } model { target += prod(rep_vector(x, 400) / 1000); }")
        .compile()
        .unwrap();
    for backend in [Backend::Reference, Backend::Cpu] {
        let found = Sampler::new(&model).backend(backend).density(&[vec![1000.0]]).unwrap();
        assert_close(&found.gradient[0], &[0.4], 1e-3, "the slope");
    }
}

#[test]
fn a_loop_gives_the_product_of_its_vectorised_spelling_even_with_repeated_values() {
    let vectorised = "y ~ logistic(b[1] + round(9 * X) * b, s);";
    let looped = "for (n in 1:N) { real m = b[1]; for (k in 1:5) m += round(9 * X[n, k]) * b[k]; y[n] ~ logistic(m, s); }";
    let [vectorised, looped] = [vectorised, looped].map(|body| plain_target(&with_rows(2000, body)).work());
    assert!(looped <= 1.05 * vectorised, "{looped} against {vectorised}");
}

#[test]
fn large_shapes_keep_their_tails_on_every_back_end() {
    // Log probabilities from scipy at the shapes 50 and 100,000, with the outcome at the mean.
    for (call, small, large) in [
        ("gamma_lcdf(1 | shape, shape)", -0.6562207983876, -0.6923064898187),
        ("beta_lccdf(0.25 | shape, 3 * shape)", -0.7151193860990, -0.6936328757621),
    ] {
        let text =
            format!("parameters {{ real<lower=0> shape; }} model {{ target += {call} - log(shape); }}");
        let model = Stan::text(text).compile().unwrap();
        for (backend, tolerance) in [(Backend::Reference, 1e-10), (Backend::Cpu, 1e-3), (Backend::Gpu, 1e-3)]
        {
            let found = Sampler::new(&model)
                .backend(backend)
                .density(&[vec![50f64.ln()], vec![1e5f64.ln()]])
                .unwrap();
            assert_close(&[found.log_density[1] - found.log_density[0]], &[large - small], tolerance, call);
            assert!(found.gradient.iter().all(|gradient| gradient[0].is_finite()), "{call}: {found:?}");
        }
    }
}

#[test]
fn only_data_set_the_sizes_of_parameters_and_outputs() {
    for text in [
        "parameters { real<lower=0> n; vector[n > 0] v; }",
        "parameters { real<lower=0> n; } transformed parameters { array[1 + (n > 0)] real v; }",
        "parameters { real x; } generated quantities { int n = bernoulli_rng(0.5); vector[2 - n] v; }",
    ] {
        let error = Stan::text(text).compile().err().unwrap().to_string();
        assert!(error.contains("n is not data, and cannot set a size here"), "{error}");
    }
    let local =
        "parameters { vector[2] x; } generated quantities { real y; { vector[rows(x)] v = x; y = v[2]; } }";
    assert_eq!(Stan::text(local).compile().unwrap().names(), ["x[1]", "x[2]", "y"]);
}

#[test]
fn a_programs_own_distribution_is_truncated_observation_by_observation() {
    let slopes = |name: &str, bounds: &str| {
        let text = format!(
            "functions {{
               real own_lpdf(vector y, vector m) {{ return logistic_lpdf(y | m, 1); }}
               real own_lcdf(real y, vector m) {{ return logistic_lcdf(y | m, 1); }}
               real own_lccdf(real y, vector m) {{ return logistic_lccdf(y | m, 1); }}
               real own_lcdf(real y, real m) {{ return logistic_lcdf(y | m, 1); }} }}
             parameters {{ vector[2] m; }} model {{ [0.5, 1]' ~ {name} T[{bounds}]; }}"
        );
        let model = Stan::text(text).compile().unwrap();
        Sampler::new(&model)
            .backend(Backend::Reference)
            .density(&[vec![0.3, -1.0]])
            .unwrap()
            .gradient
            .remove(0)
    };
    for bounds in ["0, 2", ", 2"] {
        assert_close(&slopes("own(m)", bounds), &slopes("logistic(m, 1)", bounds), 1e-12, bounds);
    }
}

/// The generated quantities at one point, from the graph or from the host, and the model.
fn generated(block: &str, t: f64) -> (Vec<f64>, Model) {
    let text = format!("parameters {{ real t; }} generated quantities {{\n{block} }}");
    let model = Stan::text(text).compile().unwrap();
    let mut graph = Graph::default();
    let point = graph.argument(0, 1);
    let reported = model.at(&mut graph, point).reported.unwrap();
    let mut values = graph.evaluate(&graph.needed_for(&[reported]), &[&[t]]).unwrap().swap_remove(reported);
    model.generator.iter().for_each(|generator| (generator.append)(&[t], 0, &mut values).unwrap());
    (values.split_off(1), model)
}

#[test]
fn a_generated_quantity_that_fails_loses_only_itself_and_what_reads_it() {
    let block = "vector<upper=9>[2] a;\nfor (i in 1:2) a[i] = log1m(t - 2 + i);\nint high = a[2] > 0; int low = a[1] > 0;
        real b = 0; if (a[2] > 0) b = 1;\nreal c = log(t > 9); real<upper=0> d = t; real e = 2 * t;";
    for draw in ["", "{ real unused = std_normal_rng(); }"] {
        let (values, model) = generated(&format!("{block} {draw}"), 1.5);
        assert_eq!(model.generator.is_some(), !draw.is_empty());
        assert_eq!(format!("{values:.2?}"), "[-0.69, NaN, NaN, 0.00, NaN, -inf, NaN, 3.00]");
        let why =
            |quantity| model.explain_quantity.as_ref().unwrap()(quantity, &[vec![0.0], vec![1.5]]).unwrap();
        for quantity in [2, 3, 5] {
            assert_eq!(
                why(quantity),
                "the program, line 3, column 23: log1m: the argument must be 1 or less, but it is given 1.5"
            );
        }
        assert_eq!(why(6), "the program, line 6, column 1: this statement gives -inf");
    }
    let (values, _) = generated("real a = t; if (t > 1) reject(1);", 1.5);
    assert!(values[0].is_nan());
}

#[test]
fn a_sum_that_a_constraint_fixes_is_a_constant() {
    let text = "parameters { cholesky_factor_corr[3] L; simplex[4] s; sum_to_zero_vector[3] z; unit_vector[2] u; }
        generated quantities { vector[3] d = diagonal(L * L'); real e = multiply_lower_tri_self_transpose(L)[3, 3];
          array[3] real sums = {sum(s), sum(z), dot_self(u)}; }";
    let model = Stan::text(text).variables(["d", "e", "sums"]).compile().unwrap();
    let mut graph = Graph::default();
    let point = graph.argument(0, model.dim());
    let reported = model.at(&mut graph, point).reported.unwrap();
    assert!(
        matches!(&graph.node(reported).op, Op::Data(values) if values[..] == [1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 1.0])
    );
}

/// A block's quantities at t = 0.7 with each of 2,000 seeds: compiled, and interpreted.
fn drawn_both_ways(block: &str) -> [Vec<Vec<f64>>; 2] {
    let compiled = generated(block, 0.7).1;
    let mut interpreted = compiled.clone();
    assert!(interpreted.generator.as_mut().unwrap().compiled.take().is_some(), "{block}");
    let state = |seed: u64| State {
        parameters: vec![0.7],
        reported: Vec::new(),
        noise: seed.wrapping_mul(0x9e37_79b9_7f4a_7c15),
    };
    [compiled, interpreted].map(|model| Derived::new(&model).complete((0..2000).map(state).collect()))
}

#[test]
fn compiled_draws_are_the_interpreters() {
    for block in [
        "array[3] real a = normal_rng([t, 2, -t], exp(t)); real b = gamma_rng(t, 2); real c = max(a) + b;",
        "int n = poisson_rng(5 * t); int k = binomial_rng(n, t); real d = poisson_lpmf(k | t);",
        "int c = categorical_logit_rng([t, 0, 1]'); real v = [3, t, 5][c]; int o = ordered_logistic_rng(t, [0, 1]');",
        "vector[2] x = multi_student_t_rng(4, [t, 0]', [[2, t], [t, 1]]); int b = bernoulli_logit_rng(x[1]);",
        "array[4] int m = multinomial_rng([t / 2, 0, 1 - t, t / 2]', poisson_rng(300 * t)); vector[3] d = dirichlet_rng([t, 2, 0.1]');",
        "array[2] int m = dirichlet_multinomial_rng([t, 2]', 9); array[2] int l = multinomial_logit_rng([t, 0]', m[1]);",
        "vector[40] y; y[1] = t; for (i in 2:40) y[i] = normal_rng(0.9 * y[i - 1], t);",
        "vector[100] a; vector[100] b; for (i in 1:100) a[i] = uniform_rng(0, t); for (i in 1:100) b[i] = von_mises_rng(t, a[i]);",
        // Each of these fails at some states, and loses only what follows from it.
        "real s = normal_rng(t, 1); real z = cauchy_rng(s, 1); real y = normal_rng(0, s); int high = y > 0;",
        "real rate = exp(normal_rng(20, t)); int n = poisson_rng(rate);",
        "real w = von_mises_rng(0, normal_rng(0, t));",
    ] {
        let [compiled, interpreted] = drawn_both_ways(block);
        for (found, expected) in compiled.concat().into_iter().zip(interpreted.concat()) {
            let is_close = (found - expected).abs() <= 1e-9 * expected.abs().max(1.0);
            assert!(is_close || (found.is_nan() && expected.is_nan()), "{block}: {found}, not {expected}");
        }
    }
}

#[test]
fn compiled_draws_under_a_branch_have_the_right_law() {
    let [compiled, _] = drawn_both_ways("int y; if (bernoulli_rng(t)) y = 0; else y = poisson_rng(3);");
    let mean = compiled.concat().iter().sum::<f64>() / 2000.0;
    assert!((mean - 0.9).abs() < 4.5 * (2.79f64 / 2000.0).sqrt(), "{mean}");
    let waiting = generated("int n = 1; while (bernoulli_rng(t)) n += 1;", 0.7).1;
    assert!(waiting.generator.unwrap().compiled.is_none());
}

/// Statements over many rows, and whether each is traced on one row for all.
const LONG_STATEMENTS: [(&str, bool); 30] = [
    ("bit ~ bernoulli_logit(X * b + u[g]);", true),
    ("target += bernoulli_logit_lpmf(bit | -(X * (2 * b)) / s + U[g, 2] .* x - 1);", true),
    ("bit ~ bernoulli_logit_glm(X, s * u[h[g]], b);", true),
    ("count ~ poisson(exp(b[1] + x * b[2])); count ~ poisson_log_glm(X, b[1], b);", true),
    ("x ~ student_t(3, X * b, s);", true),
    ("for (n in 2:N) { real m = X[n] * b; count[n] ~ poisson_log(m + U[h[g[n]], 1] * X[n, 2]); }", true),
    ("for (n in 1:N) target += logistic_lpdf(x[n] | u[g[n]] + X[g[n]] * b, s);", true),
    ("1 ~ bernoulli_logit(u[g] - u[h[g]] * x[2] + x);", true),
    // Rows that repeat, and that all do.
    ("count ~ poisson_log(u[g] + U[h[g], 1]);", true),
    ("for (n in 1:N) 2 ~ poisson(s);", true),
    // A predictor that is built up, as brms writes it.
    (
        "vector[N] mu = rep_vector(0.0, N); mu += b[1] + X * b; for (n in 1:N) { mu[n] += u[g[n]] * x[n] + U[g[n], 1]; }
         target += bernoulli_logit_glm_lpmf(bit | X, mu, b); s ~ exponential(1);",
        true,
    ),
    (
        "vector[N] mu; vector[N] sigma = rep_vector(b[2], N); mu = x * s; mu /= 3; sigma = exp(sigma + u[g]);
         for (n in 1:N) x[n] ~ student_t(4, mu[n], sigma[n]);",
        true,
    ),
    // One that is read whole, across rows, after other statements, or is set only in part.
    ("vector[N] mu = X * b; bit ~ bernoulli_logit(mu - mean(mu));", false),
    ("vector[N] mu = X * b; for (n in 1:N) mu[n] += mu[g[n]]; bit ~ bernoulli_logit(mu);", false),
    ("vector[N] mu = X * b; bit ~ bernoulli_logit(mu); if (N > 1) { target += mu[2]; }", false),
    ("vector[N] mu = X * b; s ~ exponential(1); bit ~ bernoulli_logit(mu);", false),
    ("vector[N] mu = X * b; for (n in 2:N) mu[n] += s; bit ~ bernoulli_logit(mu);", false),
    ("vector[N] mu = X * b; mu[1] = s; bit ~ bernoulli_logit(mu);", false),
    ("vector[N] mu = X * b; for (n in 1:2) mu *= s; bit ~ bernoulli_logit(mu);", false),
    // One that is never reached.
    ("for (turn in 1:2) { if (N > 1) break; int len = N; vector[len] mu = X * b; bit ~ bernoulli_logit(mu); }", false),
    // Squares with too many columns to be compressed.
    ("vector[2100] w = linspaced_vector(2100, 0, 1) * b[1]; x ~ normal_id_glm(X, w[wide], b, s);", true),
    ("vector[2100] w = linspaced_vector(2100, 0, 1) * b[1]; x ~ normal(w[wide] + u[g], s);", true),
    // A rejection, a logarithm that a 0 may weigh, a jump, and a branch on a parameter.
    ("x ~ logistic(X * b, 3 + b[1]);", false),
    ("bit ~ bernoulli(square(inv_logit(X * b)));", false),
    ("bit ~ bernoulli_logit(X * b + (s > 1));", false),
    ("if (s > 1) bit ~ bernoulli_logit(X * b);", false),
    // Squares that are compressed, and a target that is read.
    ("x ~ normal(X * b, s);", false),
    ("bit ~ bernoulli_logit(X * b); target += target() / 2;", false),
    // A function with an effect, and turns that depend on each other.
    ("for (n in 1:N) bit[n] ~ bernoulli_logit(x[n] * shrunk_lp(s));", false),
    ("real m = s; for (n in 1:N) { bit[n] ~ bernoulli_logit(m); m = m / 2 + x[n]; }", false),
];

fn long_program(body: &str) -> String {
    format!(
        "functions {{ real shrunk_lp(real s) {{ target += -s / 1000; return s; }} }}
         transformed data {{ int N = {}; vector[N] x; matrix[N, 2] X; array[N] int g, bit, count, wide;
           array[4] int h = {{4, 1, 1, 2}};
           for (n in 1:N) {{ x[n] = sin(n); X[n] = [cos(n), sin(3 * n)]; g[n] = 1 + n % 7 % 4; bit[n] = n % 3 == 0;
             count[n] = n % 5; wide[n] = 1 + n % 2100; }} }}
         parameters {{ vector[2] b; real<lower=0> s; vector[4] u; matrix[4, 2] U; }}
         model {{ {body} }}",
        super::machine::MIN_ROWS + 1
    )
}

#[test]
fn a_long_sum_is_traced_once_only_where_that_changes_nothing() {
    for (body, is_long) in LONG_STATEMENTS {
        let text = long_program(body);
        let (program, sources) = syntax::parse("", text.clone(), &[], &[]).unwrap();
        let instance = Instance::new(Checked::new(program, sources).unwrap(), None, &[]).unwrap();
        let trace = super::compile::trace(
            &instance,
            &mut super::selection::Chooser::new(&instance.checked, None).unwrap(),
        );
        assert_eq!(!trace.ok().unwrap().long_sums.is_empty(), is_long, "{body}");

        // A program that reads its target is traced row by row.
        let points = [1, 2].map(|seed| uniforms(&mut rng(seed), 15));
        let [found, expected] = [text, long_program(&format!("{body} real read = target();"))].map(|text| {
            let model = Stan::text(text).compile().unwrap();
            let at = Sampler::new(&model).backend(Backend::Reference).density(&points).unwrap();
            [&[at.log_density[0] - at.log_density[1]], &at.gradient[0][..]].concat()
        });
        assert_close(&found, &expected, 1e-9, body);
    }
}

#[test]
fn a_long_statement_with_bad_data_is_refused_as_a_short_one_is() {
    for (body, problem) in [
        ("count ~ bernoulli_logit(X * b);", "must be 0 or 1"),
        ("bit ~ bernoulli_logit(X * b + u[count]);", "index"),
        ("bit ~ bernoulli_logit(X * u);", "do not fit"),
    ] {
        let error = Stan::text(long_program(body)).compile().err().unwrap().to_string();
        assert!(error.contains(problem), "{error}");
    }
}
