//! Calls are written as text: `normal_lpdf; vector:2 0.5 1; *real 0; int 1`, where `*` marks parameters.

mod distributions;
mod reference;
mod robustness;
mod tracing;

use rand::SeedableRng;

use super::{operate, overloads};

use crate::base::random::Stream;

use crate::graph::tape::trace::{Real, Tape, Term};
use crate::stan::context::Context;
use crate::stan::context::Omitted;
use crate::stan::halt::OrHalt;
use crate::stan::syntax::{Kind, Operator};
use crate::stan::value::Value;

const OPERATORS: [(&str, Operator); 17] = {
    use Operator::*;
    [
        ("+", Add),
        ("-", Subtract),
        ("*", Multiply),
        ("/", Divide),
        ("%/%", IntegerDivide),
        ("%", Remainder),
        ("\\", LeftDivide),
        ("^", Power),
        (".*", ElementMultiply),
        ("./", ElementDivide),
        (".^", ElementPower),
        ("<", Less),
        ("<=", LessOrEqual),
        (">", Greater),
        (">=", GreaterOrEqual),
        ("==", Equal),
        ("!=", NotEqual),
    ]
};

fn seeded<'t>() -> Context<'t> {
    Context {
        randomness: crate::stan::randomness::Randomness::Drawn(Stream::seed_from_u64(5)),
        ..Context::default()
    }
}

fn call<'t>(context: &mut Context<'t>, name: &str, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    let unnormalized = name.ends_with("_lupdf") || name.ends_with("_lupmf");
    context.omitted = if unnormalized { Omitted::Constants } else { Omitted::Nothing };
    match OPERATORS.iter().find(|(spelling, _)| *spelling == name) {
        Some(&(_, operator)) => operate(context, operator, &arguments[0], &arguments[1]),
        None => {
            overloads(name).first().unwrap_or_else(|| panic!("{name} is unknown")).call(context, arguments)
        }
    }
}

/// The function's name and its arguments. `parameter` replaces each number of an argument marked `*`.
fn parse<'t>(text: &str, mut parameter: impl FnMut(f64) -> Real<'t>) -> (&str, Vec<Value<'t>>) {
    let mut parts = text.split(';').map(str::trim);
    let name = parts.next().unwrap();
    let arguments = parts.map(|part| {
        let mut words = part.trim_start_matches('*').split(' ');
        let mut shape = words.next().unwrap().split(':');
        let kind = match shape.next().unwrap() {
            "int" => Kind::Int,
            "real" => Kind::Real,
            "vector" => Kind::Vector,
            "row_vector" => Kind::RowVector,
            _ => Kind::Matrix,
        };
        let numbers = words.map(|word| word.parse::<f64>().unwrap());
        let elements = numbers.map(|x| if part.starts_with('*') { parameter(x) } else { x.into() });
        Value::new(kind, shape.map(|size| size.parse().unwrap()).collect(), elements.collect())
    });
    (name, arguments.collect())
}

/// One number that depends on every element and on its place.
fn digest<'t>(value: &Value<'t>) -> Real<'t> {
    Real::sum(value.elements().iter().enumerate().map(|(index, &element)| element * (index as f64).cos()))
}

fn evaluate(text: &str) -> OrHalt<Value<'static>> {
    let (name, arguments) = parse(text, Real::from);
    call(&mut seeded(), name, &arguments)
}

/// The digest and then its gradient, by way of the tape. A rejected point gives NaN alone.
fn trace(text: &str) -> OrHalt<Vec<f64>> {
    let mut point = Vec::new();
    parse(text, |x| {
        point.push(x);
        x.into()
    });
    let (tape, mut indexes) = (Tape::new(point.len()), 0..);
    let (name, arguments) = parse(text, |_| tape.parameter(indexes.next().unwrap()));
    let mut context = seeded();
    let result = digest(&call(&mut context, name, &arguments)?).term();
    let conditions: Vec<Term> = context.conditions.iter().map(|condition| condition.term()).collect();
    let recording = tape.finish();
    let values = recording.evaluate(&point);
    if conditions.iter().any(|condition| values[condition.node as usize] == 0.0) {
        return Ok(vec![f64::NAN]);
    }
    let width = point.len() + 1;
    let mut rows = vec![0.0; recording.node_count() * width];
    for input in 0..width {
        (rows[input * width + input], rows[input * width]) = (1.0, values[input]);
    }
    recording.push_forward(&mut rows, width);
    Ok(rows[result.node as usize * width..][..width].iter().map(|entry| result.scale * entry).collect())
}

fn is_close(found: f64, expected: f64, tolerance: f64) -> bool {
    found == expected
        || (found.is_nan() && expected.is_nan())
        || (expected.is_finite() && (found - expected).abs() <= tolerance * expected.abs().max(1.0))
}
