//! Bad Stan programs and data, and what they are told.

use unbiased_hmc::Sampler;
use unbiased_hmc::models::Stan;

use crate::command::Folder;
use crate::common::assert_error;

#[test]
fn bad_programs_are_refused_with_their_cause() {
    let functions = "real deep(real x) { return deep(x) + 1; }  real half(real x) { for (i in 1:0) return x; } void nothing() { }";
    let cases = [
        ("target += sigm;", "sigm is not declared here; did you mean sigma?"),
        ("if (0) target += sqrrt(sigma);", "there is no function sqrrt; did you mean sqrt?"),
        ("sigma ~ nomal(0, 1);", "there is no distribution nomal; did you mean normal?"),
        (
            "sigma ~ normal(0);",
            "normal_lpdf is not defined for (real, int). It takes:\n  (reals, reals, reals) => real",
        ),
        ("target += laplace_marginal(sigma);", "the function laplace_marginal is not supported"),
        ("target += normal_rng(0, 1);", "normal_rng draws random numbers"),
        ("sigma = 1;", "sigma is a parameter, and cannot be assigned"),
        ("real sigma;", "sigma is declared already"),
        ("int n = 1.5;", "the left side is int, but the right is real"),
        ("vector[2] w = v;", "the left side is vector[2], but the right is vector[3]"),
        ("target += v[4];", "the index 4 is outside 1 to 3"),
        ("target += v[1, 1];", "2 indexes are too many for vector"),
        ("int n; target += v[n];", "used before it has a value"),
        ("target += v[1:(sigma > 1) + 1];", "depends on a parameter is not supported"),
        (
            "real x = sigma; while (x > 1) x /= 2;",
            "a while loop whose end depends on a parameter is not supported",
        ),
        ("while (1) if (sigma > 1) break;", "only a parameter can end this loop"),
        ("while (1) { }", "has not ended after 2000000 turns"),
        ("for (i in 1:2000000000) { }", "more than 400000000 steps"),
        ("target += deep(sigma);", "nest more than 1000 deep"),
        ("target += half(v[1]);", "half can end without a value"),
        ("target += half(v);", "half is not defined for (vector)"),
        ("target += nothing();", "nothing returns no value"),
        ("matrix[100000, 100000] m;", "pass the limit of 50000000 numbers"),
        ("vector[-1] w;", "a size cannot be negative"),
        ("v ~ normal(0, -1);", "not finite for any parameters: normal_lpdf"),
        ("real unset; target += unset * sigma;", "this adds NaN to the target"),
        ("reject(\"never \", 1 + 1);", "the program says: never 2"),
        ("1 ~ categorical(exp(v));", "the probabilities must sum to 1"),
    ];
    for (body, expected) in cases {
        let text = format!(
            "functions {{ {functions} }} parameters {{ real<lower=0> sigma; vector[3] v; }} model {{ {body} }}"
        );
        assert_error(Stan::text(text).compile(), expected);
    }
    assert_error(Stan::text("parameters { vector[200000] v; }").compile(), "the limit is 100000");
    assert_error(Stan::text("model { }").compile(), "no parameters and no generated quantities");
    let unnormalised = "parameters { vector<lower=0>[2] v; } transformed parameters { simplex[2] s = v; }";
    assert_error(Stan::text(unnormalised).compile(), "s must sum to 1");
    let endless =
        "parameters { real x; } generated quantities { real y = normal_rng(x, 1); while (1) y += 1; }";
    assert_error(Stan::text(endless).compile(), "has not ended");
}

#[test]
fn an_impossible_observation_is_never_dropped_as_a_constant() {
    let program = |statement: &str| {
        Stan::text(format!(
            "transformed data {{ vector[2] x = [0, 1]'; vector[2] y = log(x); }} \
             parameters {{ real<lower=0, upper=1> p; }} model {{ {statement}; }}"
        ))
    };
    for statement in [
        "y ~ normal(p, 1)",
        "y[1] ~ cauchy(p, 1)",
        "target += student_t_lupdf(y | 3, p, 1)",
        "{2, 2} ~ poisson(x * p)",
        "{1, 1} ~ bernoulli(x * p)",
        "{1, 1} ~ bernoulli_logit(y + p)",
        "{1, 1} ~ binomial(3, x * p)",
        "1 ~ categorical([0, p, 1 - p]')",
        "{1, 1, 1} ~ multinomial([0, p, 1 - p]')",
        "y ~ multi_normal([p, p]', identity_matrix(2))",
    ] {
        assert_error(program(statement).compile(), "not finite for any parameters");
    }
    // As in Stan, a statement of data alone counts for nothing.
    for statement in ["{0, 2} ~ poisson(x * p)", "{2, 2} ~ poisson(x)", "y ~ normal(0, 1)"] {
        program(statement).compile().unwrap();
    }
}

#[test]
fn bad_data_starts_and_outputs_are_named() {
    let stan = Stan::text(
        "data { int<lower=1> N; array[N] int<upper=1> y; simplex[2] w; } parameters { real<lower=0> rate; }",
    );
    let cases = [
        (r#"{"N": 2, "y": [0, 1, 1]}"#, "y is declared as array[2] int, but the data has 3 values"),
        (r#"{"N": 2, "y": [0, 2]}"#, "y[2] is 2, but it is declared with upper=1"),
        (r#"{"N": 2.5}"#, "N is 2.5; give a whole number"),
        (r#"{"N": 1e10}"#, "fits 32 bits"),
        (r#"{"n": 2}"#, "has no N; add it, or rename n"),
        (r#"{"N": 1, "y": 0, "w": [0.5, 0.6]}"#, "w must sum to 1, but it gives 1.1"),
    ];
    for (data, expected) in cases {
        assert_error(stan.clone().data_json(data).compile(), expected);
    }
    assert_error(stan.compile(), "needs the data N; give it in `data`");
    let stan = stan.data_json(r#"{"N": 1, "y": 0, "w": [0.5, 0.5]}"#);
    assert_error(
        stan.clone().init_json(r#"{"rate": -1}"#).compile(),
        "rate is -1, but it is declared with lower=0",
    );
    assert_error(stan.clone().init_json(r#"{"rate": 0}"#).compile(), "lies on a bound");
    assert_error(stan.clone().init_json(r#"{"rat": 1}"#).compile(), "gives a value to no parameter");
    assert_error(
        stan.clone().variables(["rat"]).compile(),
        "no variable rat to estimate; did you mean rate?",
    );
    assert_error(stan.variables(["rate[1]"]).compile(), "rate[1] is not an element of real");
}

#[test]
fn an_error_in_generated_quantities_names_its_statement_whenever_it_comes() {
    let [sound, broken] = [2, 3].map(|last| {
        let text = format!(
            "parameters {{ real x; }} model {{ x ~ normal(10, 1); }}\n\
             generated quantities {{ real y = normal_rng(x, 1);\n  if (y > 11) y += [1, 2][{last}]; }}"
        );
        Stan::text(text).compile().unwrap()
    });
    let plan = Sampler::new(&sound).tune().unwrap();
    assert_error(Sampler::new(&broken).tune(), "line 3, column");
    assert_error(Sampler::new(&broken).plan(&plan).run(), "line 3, column");
}

#[test]
fn a_failed_start_names_its_statement() {
    let model =
        Stan::text("parameters { real x; }\nmodel {\n  x ~ normal(0, 1);\n  target += log(x - 10);\n}");
    assert_error(
        Sampler::new(&model.compile().unwrap()).run(),
        "line 4, column 3: the log density is not finite at the starting values",
    );
    let started = model.init_json(r#"{"x": 10.5}"#).compile().unwrap();
    assert!(Sampler::new(&started).density(&[vec![10.5]]).unwrap().log_density[0].is_finite());
}

#[test]
fn the_command_shows_the_line_and_a_caret() {
    let folder = Folder::with(&[("m.stan", b"parameters { real mu; }\nmodel { mu ~ normal(m, 1); }\n")]);
    let outcome = folder.run("run m.stan");
    let lines: Vec<&str> = outcome.errors.lines().collect();
    assert_eq!((outcome.status, lines.len()), (2, 3), "{}", outcome.errors);
    assert!(lines[0].starts_with("error: m.stan, line 2, column 21: m is not declared"), "{}", lines[0]);
    assert_eq!(lines[2].find('^'), lines[1].find("m, 1"));
    assert!(folder.run("run banana --init m.stan").errors.contains("--init is for FILE.stan"));
    assert_eq!(folder.run("run absent.stan").status, 2);
}
