//! Bad arguments give halts that explain themselves, and never a panic.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::super::{Returns, find, is_refused, names};
use super::{OPERATORS, call, evaluate, seeded};
use crate::base::random::Stream;
use crate::stan::syntax::Kind;
use crate::stan::trace::Tape;
use crate::stan::value::Value;

const CALLS_EACH: usize = 200;

fn random_value<'t>(stream: &mut Stream, tape: &'t Tape, size: usize) -> Value<'t> {
    const KINDS: [Kind; 7] =
        [Kind::Int, Kind::Int, Kind::Real, Kind::Real, Kind::Vector, Kind::RowVector, Kind::Matrix];
    const INTS: [f64; 8] = [1.0, 2.0, 0.0, 3.0, -1.0, f64::NAN, i32::MAX as f64, i32::MIN as f64];
    const REALS: [f64; 10] =
        [1.0, 0.5, 0.0, 2.5, -1.0, 1e300, 1e-300, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
    let kind = *KINDS.choose(stream).unwrap();
    let rank = kind.rank() + [0, 0, 0, 0, 0, 1, 1, 2].choose(stream).unwrap();
    let sizes: Vec<usize> =
        (0..rank).map(|_| if stream.random_bool(0.9) { size } else { stream.random_range(0..3) }).collect();
    let pool: &[f64] = if kind == Kind::Int { &INTS } else { &REALS };
    let (pool, is_traced) =
        (if stream.random_bool(0.6) { &pool[..2] } else { pool }, stream.random_bool(0.15));
    let element = |_| {
        if is_traced {
            tape.parameter(stream.random_range(0..2))
        } else {
            (*pool.choose(stream).unwrap()).into()
        }
    };
    let elements = (0..sizes.iter().product()).map(element).collect();
    Value::new(kind, sizes, elements)
}

#[test]
fn no_arguments_cause_a_panic_or_an_undeclared_type() {
    let mut stream = Stream::seed_from_u64(1);
    for name in names().into_iter().chain(OPERATORS.map(|(spelling, _)| spelling.to_owned())) {
        let (function, tape) = (find(&name), Tape::new(2));
        for _ in 0..CALLS_EACH {
            let (count, size) = (
                stream.random_range(function.map_or(2..=2, |found| found.arity())),
                stream.random_range(0..3),
            );
            let arguments: Vec<Value> = (0..count).map(|_| random_value(&mut stream, &tape, size)).collect();
            let is_int = call(&mut seeded(), &name, &arguments).map(|value| value.kind() == Kind::Int);
            match (function.map(|found| found.returns()), is_int) {
                (Some(Returns::Int), Ok(false)) | (Some(Returns::Real), Ok(true)) => {
                    panic!("{name} gave the wrong type")
                }
                _ => {}
            }
        }
    }
}

#[test]
fn halts_say_what_was_wanted_and_what_was_found() {
    for (text, rejects, message) in [
        (
            "normal_lpdf; real 0; real 0; vector:2 1 -2",
            true,
            "the scale must be positive and finite, but element 2 is -2",
        ),
        ("normal_lpdf; real NaN; real 0; real 1", true, "the outcome must be a number, but it is NaN"),
        ("normal_lpdf; vector:1 0; vector:2 0 0; real 1", false, "sizes must match, but are 1 and 2"),
        ("poisson_lpmf; real 1; real 1", false, "expected an int or an array of ints, but found real"),
        (
            "binomial_lpmf; int 3; int 2; real 0.5",
            true,
            "more than the trials, but the arguments are 3, 2, 0.5",
        ),
        ("categorical_lpmf; int 1; vector:2 0.5 0.25", true, "must sum to 1, but the sum is 0.75"),
        ("cholesky_decompose; matrix:2:2 1 2 2 1", true, "positive definite"),
        ("cholesky_decompose; matrix:2:2 1 0 0.5 1", true, "symmetric"),
        ("poisson_rng; real 1e10", true, "too large for an int"),
        ("*; int 65536; int 65536", false, "too large for an int"),
        ("%; int 1; int 0", true, "divided by 0"),
        ("+; vector:1 0; row_vector:1 0", false, "do not fit together"),
        ("+; real:1 0; real:1 0", false, "arrays have no arithmetic"),
        ("segment; vector:2 0 0; int 2; int 2", false, "cannot take 2 from position 2 when the size is 2"),
        ("rep_matrix; real 0; int 100000; int 100000", false, "limit"),
    ] {
        let halt = evaluate(text).err().unwrap_or_else(|| panic!("{text} passed")).0;
        assert!(halt.rejects == rejects && halt.message.contains(message), "{text}: {halt:?}");
    }
}

#[test]
fn what_stan_has_and_we_lack_is_refused_by_name() {
    for name in ["ode_rk45", "eigenvalues_sym", "wiener_lpdf", "von_mises_lcdf", "simplex_jacobian"] {
        assert!(is_refused(name), "{name}");
    }
    for name in ["normal_lpdf", "normal_lpmf", "poisson_lpdf", "nromal_lpdf"] {
        assert!(!is_refused(name), "{name}");
    }
}

#[test]
fn no_two_entries_share_a_name() {
    let plain = super::super::functions::entries().flat_map(|entry| entry.names()).count();
    let others = super::super::distributions::definitions()
        .filter(|(_, definition)| definition.is_supported())
        .count();
    assert_eq!(plain + others, names().len());
}
