//! Bad arguments give halts that explain themselves, and never a panic.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::super::{Builtin, is_refused, names, overloads};
use super::{evaluate, seeded};
use crate::base::random::Stream;
use crate::graph::tape::trace::Tape;
use crate::stan::syntax::{Kind, Type};
use crate::stan::value::Value;

const CALLS_EACH: usize = 150;

fn random_value<'t>(stream: &mut Stream, tape: &'t Tape, ty: &Type, size: usize) -> Value<'t> {
    const INTS: [f64; 8] = [1.0, 2.0, 0.0, 3.0, -1.0, f64::NAN, i32::MAX as f64, i32::MIN as f64];
    const REALS: [f64; 10] =
        [1.0, 0.5, 0.0, 2.5, -1.0, 1e300, 1e-300, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
    let (kind, rank) = (ty.kind.real(), ty.kind.rank() + ty.array_rank);
    let sizes: Vec<usize> =
        (0..rank).map(|_| if stream.random_bool(0.9) { size } else { stream.random_range(0..3) }).collect();
    let pool: &[f64] = if kind == Kind::Int { &INTS } else { &REALS };
    let (pool, is_traced) =
        (if stream.random_bool(0.6) { &pool[..2] } else { pool }, stream.random_bool(0.15));
    let mut element = |_| match is_traced {
        true => tape.parameter(stream.random_range(0..2)),
        false => (*pool.choose(stream).unwrap()).into(),
    };
    let mut leaf =
        || Some(Value::new(kind, sizes.clone(), (0..sizes.iter().product()).map(&mut element).collect()));
    Value::from_leaves(ty, 0, &mut std::iter::from_fn(&mut leaf))
}

/// The types of one of the function's signatures, some of them replaced by others that fit.
fn random_types(stream: &mut Stream, builtin: Builtin) -> Vec<Type> {
    let mut types = builtin.each_signature(|signature| signature.example()).choose(stream).unwrap().clone();
    for _ in 0..6 * types.len() {
        let mut changed = types.clone();
        let other = Type::array(*Kind::NUMERIC.choose(stream).unwrap(), stream.random_range(0..5) / 2);
        changed[stream.random_range(0..types.len())] = other;
        if builtin.fit(&changed).is_some() {
            types = changed;
        }
    }
    types
}

#[test]
fn no_arguments_cause_a_panic_or_a_type_other_than_the_signatures() {
    let mut stream = Stream::seed_from_u64(1);
    for name in names().into_iter().filter(|name| !name.ends_with("_log") && !name.contains("_lup")) {
        for &builtin in overloads(&name) {
            let tape = Tape::new(2);
            for _ in 0..CALLS_EACH {
                let (fit, size) =
                    (builtin.fit(&random_types(&mut stream, builtin)).unwrap(), stream.random_range(0..3));
                let arguments: Vec<Value> =
                    fit.takes.iter().map(|ty| random_value(&mut stream, &tape, ty, size)).collect();
                if let (Ok(value), Some(ty)) = (builtin.call(&mut seeded(), &arguments), fit.returns) {
                    assert_eq!(
                        (value.kind(), value.array_rank()),
                        (ty.kind, ty.array_rank),
                        "{name} of {:?}",
                        fit.takes
                    );
                }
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
        ("log1m; vector:2 0 2", true, "the argument must be 1 or less, but it is given 2"),
        ("segment; vector:2 0 0; int 2; int 2", false, "cannot take 2 from position 2 when the size is 2"),
        ("rep_matrix; real 0; int 100000; int 100000", false, "limit"),
    ] {
        let halt = evaluate(text).err().unwrap_or_else(|| panic!("{text} passed")).0;
        assert!(halt.rejects == rejects && halt.message.contains(message), "{text}: {halt:?}");
    }
}

#[test]
fn what_stan_has_and_we_lack_is_refused_by_name() {
    for name in ["laplace_marginal", "laplace_latent_rng", "generate_laplace_options"] {
        assert!(is_refused(name), "{name}");
    }
    for name in ["normal_lpdf", "normal_lpmf", "poisson_lpdf", "nromal_lpdf"] {
        assert!(!is_refused(name), "{name}");
    }
}

#[test]
fn no_entry_hides_another_of_its_name() {
    for name in names() {
        let overloads = overloads(&name);
        for (index, later) in overloads.iter().enumerate() {
            for types in later.each_signature(|signature| signature.example()) {
                let is_exact = |earlier: &Builtin| earlier.fit(&types).is_some_and(|fit| fit.promotions == 0);
                assert!(!overloads[..index].iter().any(is_exact), "{name}");
            }
        }
    }
}
