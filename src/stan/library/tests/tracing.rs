//! What functions leave on the tape.

use super::{call, digest, parse, seeded};
use crate::graph::tape::trace::Tape;

/// Otherwise each gradient would pay for the checks, and the warm-up would look for jumps.
#[test]
fn constrained_parameters_need_no_checks_and_stay_smooth() {
    // A parameter written as 0 is free, as 1 positive, and as 0.5 a probability.
    for text in [
        "student_t_lpdf; real 1; *real 1; *real 0; *real 1",
        "student_t_lccdf; real 1; *real 1; *real 0; *real 1",
        "cauchy_lccdf; real 1; *real 0; *real 1",
        "double_exponential_lcdf; real 1; *real 0; *real 1",
        "skew_normal_lcdf; real 1; *real 0; *real 1; *real 0",
        "exp_mod_normal_lcdf; real 1; *real 0; *real 1; *real 1",
        "von_mises_lpdf; real 1; *real 0; *real 1",
        "lognormal_lpdf; *real 1; *real 0; *real 1",
        "gamma_lpdf; *real 1; *real 1; *real 1",
        "gamma_lccdf; real 2; *real 1; *real 1",
        "inv_gamma_lpdf; *real 1; real 300; *real 1",
        "weibull_lcdf; real 2; *real 1; *real 1",
        "beta_lpdf; *real 0.5; *real 1; *real 1",
        "beta_proportion_lcdf; real 0.3; *real 0.5; *real 1",
        "uniform_lpdf; *real 0.5; real 0; real 1",
        "bernoulli_lpmf; int:2 0 1; *real 0.5",
        "binomial_lpmf; int:2 3 3000; int 9000; *real 0.5",
        "binomial_lccdf; int:2 3 3000; int 9000; *real 0.5",
        "beta_binomial_lcdf; int 3; int 9; *real 1; *real 1",
        "poisson_lpmf; int:3 0 3 3000; *real 1",
        "poisson_lccdf; int:2 0 3; *real 1",
        "neg_binomial_2_lpmf; int:3 0 3 3000; *real 1; *real 1",
        "neg_binomial_2_lcdf; int:3 0 3 3000; *real 1; *real 1",
        "neg_binomial_2_lccdf; int:3 0 3 3000; *real 1; *real 1",
        "categorical_logit_lpmf; int 2; *vector:3 0 0 0",
        "multi_normal_cholesky_lpdf; vector:1 2; *vector:1 0; *matrix:1:1 1",
        "log_mix; *real 0.5; *real 0; *real 0",
        "pow; *real 1; *real 0",
        "pow; *real 0; real -3",
        "inv_Phi; *real 0.5",
        "lgamma; *real 1",
        "max; *vector:3 0 0 0",
        "log_determinant; *matrix:2:2 0 0 0 0",
    ] {
        let (tape, mut indexes, mut context) = (Tape::new(4), 0.., seeded());
        let (name, arguments) = parse(text, |mark| match (mark, tape.parameter(indexes.next().unwrap())) {
            (1.0, free) => free.exp(),
            (0.5, free) => free.logistic(),
            (_, free) => free,
        });
        let result = digest(&call(&mut context, name, &arguments).unwrap());
        assert!(context.conditions.is_empty() && !result.is_rough(), "{text}");
    }
}
