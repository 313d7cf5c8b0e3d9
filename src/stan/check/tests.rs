//! Programs that stanc 2.39 refuses or accepts, whatever their data.

use crate::stan::Stan;

/// With a place for statements in each block.
fn program(block: &str, statements: &str) -> String {
    let within = |title: &str| if title == block { statements } else { "" };
    format!(
        "functions {{ real half(real x) {{ return x / 2; }} void nothing() {{ }} real fixed(data real x) {{ return x; }}
           real part(array[] real slice, int a, int b, real t) {{ return t; }} {} }}
         data {{ int N; array[N] int k; real d; }} transformed data {{ {} }}
         parameters {{ real t; vector[3] v; {} }} transformed parameters {{ {} }} model {{ {} }} generated quantities {{ {} }}",
        within("functions"), within("transformed data"), within("parameters"), within("transformed parameters"), within("model"), within("generated quantities")
    )
}

const REFUSED: &[(&str, &str, &str)] = &[
    ("model", "target += normal_lpdf(t, 0, 1);", "needs `|` after its outcome"),
    ("model", "target += fmax(t | 1);", "no probability function"),
    ("model", "if (0) { int n = 1.5; }", "the left side is int, but the right is real"),
    ("model", "jacobian += t;", "belongs in transformed parameters"),
    ("model", "if (t) target += 1;", "a condition must be an int"),
    ("model", "target += t && 1;", "`&&` is not defined for (real, int)"),
    ("model", "target += to_int(3 * t);", "to_int needs data here"),
    ("model", "real local = 1; target += fixed(local);", "fixed needs data here"),
    ("model", "target += fixed(t > 0 ? 1 : 2);", "fixed needs data here"),
    ("model", "target += v * v;", "`*` is not defined for (vector, vector)"),
    ("model", "target += k + k;", "arrays have no arithmetic"),
    ("model", "target += 2i;", "only real numbers"),
    ("model", "target += v[1.0];", "an index must be an int"),
    ("model", "target += N ? v : t;", "this mixes vector with real"),
    ("model", "target += (t, v).3;", "tuple(real, vector) has no part 3"),
    ("model", "half(t);", "the value of half is not used"),
    ("model", "real half; half = half(t);", "hides the function"),
    ("model", "t ~ poisson(1);", "poisson_lpmf is not defined for (real, int)"),
    ("model", "t ~ normal_lpdf(0, 1);", "takes the name of a distribution"),
    ("model", "t ~ normal(0, 1) T[v, ];", "must be one number"),
    ("model", "1 ~ poisson(t) T[0.5, ];", "poisson_lcdf is not defined for (real, real)"),
    ("model", "for (x in t) { }", "cannot run over a single real"),
    ("model", "for (i in 1:N) i = 2;", "a loop's variable"),
    ("model", "real a; (a, a) = (1, 2);", "assigned twice"),
    ("model", "array[2] int a; a[a[1]] = 1;", "reads a variable that the statement assigns"),
    ("model", "vector[3] w; w[1:2][1] = 1;", "cannot be indexed again"),
    ("model", "int n; n += 0.5;", "the left side is int"),
    ("model", "target += reduce_sum(part, k, 1, t);", "takes (array[] int, int, int, real) and returns real"),
    ("model", "target += reduce_sum(part, {t}, 1);", "part is not defined for (array[] real, int, int)"),
    ("model", "t ~ laplace_marginal_poisson_log(half);", "is not supported"),
    ("transformed parameters", "real a = normal_lupdf(t | 0, 1);", "write normal_lpdf"),
    ("transformed parameters", "target += t;", "only the model block"),
    ("transformed data", "vector[poisson_rng(3)] w;", "poisson_rng is random"),
    ("transformed data", "int<lower=0.5> n;", "does not fit int"),
    ("generated quantities", "real a = target();", "no value here"),
    ("parameters", "vector[2.0] w;", "a size must be an int"),
    ("functions", "real half(real y) { return y; }", "half(real) is defined already"),
    ("functions", "real exp(real x) { return x; }", "one of Stan's own functions"),
    ("functions", "real f(real x);", "has no definition"),
    ("functions", "real f(real x) { if (x > 0) return x; }", "can end without a value"),
    ("functions", "real f() { while (1) { break; } }", "can end without a value"),
    ("functions", "int f() { return 1.5; }", "declared to return int, but this returns real"),
    ("functions", "real f_lpdf(int y) { return 1; }", "must take its outcome first"),
    ("functions", "real f_lupdf(real y) { return 1; }", "define f_lpdf"),
    ("functions", "real f() { return normal_rng(0, 1); }", "draws random numbers"),
    (
        "functions",
        "int f(int a, real b) { return 1; } int f(real a, int b) { return 2; } int g() { return f(1, 1); }",
        "could mean f(int, real) or f(real, int)",
    ),
];

#[test]
fn mistakes_are_refused_with_their_place_and_cause() {
    for (block, statements, expected) in REFUSED {
        let message = Stan::text(program(block, statements))
            .variable_names()
            .map(drop)
            .expect_err(statements)
            .to_string();
        assert!(
            message.starts_with("the program, line ") && message.contains(expected),
            "{statements}: {message}"
        );
    }
}

#[test]
fn what_only_looks_wrong_is_accepted() {
    for (block, statements) in [
        ("generated quantities", "int n = to_int(t); real a = fixed(t); real sd = sd(v);"),
        ("model", "target += fixed(d + size(v)) + normal_cdf(t, 0, 1) + reduce_sum(part, {t}, 1, N);"),
        ("model", "vector[2] w = rep_vector(0, rows(w)); real a; (a, w[1], w[2]) = (1, 2, t);"),
        (
            "model",
            "complex z = 1; tuple(complex, array[1] real) pair = (t, {1}); tuple(real,) one = (z == t,);",
        ),
        (
            "functions",
            "real later(real x); real sooner() { return later(1); } real later(real x) { while (1) { return x; } }",
        ),
        ("functions", "real fabs(real x) { return x; } real max(real a, real b) { return fabs(a); }"),
    ] {
        Stan::text(program(block, statements))
            .variable_names()
            .map(drop)
            .unwrap_or_else(|error| panic!("{error}"));
    }
}

#[test]
fn a_call_that_fits_nothing_is_shown_what_would() {
    let message = Stan::text("model { target += quad_form(1, [1]); }")
        .variable_names()
        .map(drop)
        .unwrap_err()
        .to_string();
    let expected = "the program, line 1, column 19: quad_form is not defined for (int, row_vector). It takes:
  (matrix, matrix) => matrix
  (matrix, vector) => real
 1 | model { target += quad_form(1, [1]); }
   |                   ^^^^^^^^^";
    assert_eq!(message, expected);
}
