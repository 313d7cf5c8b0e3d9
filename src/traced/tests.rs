use rand::RngExt;
use serde_json::{Value, json};

use super::*;
use crate::base::random::{Purpose, stream};

/// The sum over `rows` of `data * exp(x)`, for one parameter x. The data are the first of the numbers.
fn program(rows: usize) -> Value {
    json!({
        "steps": [
            ["data", 0, false, rows, 0, []],
            ["exp", 1, false, 1, 0, [{"run": [0, 1]}]],
            ["mul", 2, false, rows, 0, [{"run": [1, rows]}, {"same": [rows + 1, rows]}]],
            ["sums", 3, false, 1, 0, [{"run": [rows + 2, rows]}]],
        ],
        "log_density": {"run": [2 * rows + 2, 1]},
        "reported": [{"run": [rows + 1, 1]}, {"run": [0, 0]}],
        "names": ["s"], "parameter_names": ["s"], "checks": [], "notes": [],
    })
}

fn compile(program: Value, rows: usize) -> Result<Model> {
    let traced: Traced = serde_json::from_value(program).map_err(|cause| Error::input(cause.to_string()))?;
    traced.compile(&vec![0; rows], &Vec::from_iter((0..rows).map(|row| -(row as f64))))
}

#[test]
fn short_and_long_arrays_give_the_density() {
    for rows in [5, 20_000] {
        let model = compile(program(rows), rows).unwrap();
        let exact = -((rows * (rows - 1) / 2) as f64) * 0.5f64.exp();
        assert!((model.log_density_at(&[0.5]).unwrap() / exact - 1.0).abs() < 1e-12);
        assert!(model.is_continuous);
    }
}

#[test]
fn a_density_that_is_not_the_tracers_is_refused() {
    let checked = |value: f64| {
        let mut program = program(5);
        program["checks"] = json!([[[0.0], value]]);
        compile(program, 5)
    };
    assert!(checked(-10.0).is_ok());
    assert!(checked(-10.1).err().unwrap().to_string().contains("where JAX's is -10.1"));
}

#[test]
fn a_program_with_any_number_changed_compiles_or_is_refused() {
    fn numbers(value: &mut Value) -> Vec<&mut Value> {
        match value {
            Value::Array(members) => members.iter_mut().flat_map(numbers).collect(),
            Value::Object(members) => members.values_mut().flat_map(numbers).collect(),
            Value::Number(_) => vec![value],
            _ => Vec::new(),
        }
    }
    let (mut random, mut refused) = (stream(1, Purpose::Compile, 0), 0);
    for _ in 0..2000 {
        let mut program = program(5);
        let mut all = numbers(&mut program);
        let (place, small) = (random.random_range(0..all.len()), random.random_range(0..14));
        *all[place] = json!([small, small, 1 << 29, u32::MAX][random.random_range(0..4)]);
        refused += usize::from(compile(program, 5).is_err());
    }
    assert!((1000..2000).contains(&refused), "{refused}");
}
