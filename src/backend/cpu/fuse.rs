//! Merges runs of arithmetic into single operations, since each one costs a pass through memory.

use rustc_hash::FxHashMap;

use super::kernel::Kernel;
use crate::backend::program::{Map, Sink, Value};
use crate::graph::{Binary, Unary};

/// A kernel on other values of the list.
pub(super) struct Fused {
    pub kernel: Kernel,
    pub operands: Vec<usize>,
}

/// A sum of multiples of values, at most one of them times a second value, and a constant.
#[derive(Clone, Default)]
struct Form {
    terms: Vec<(f64, usize, Option<usize>)>,
    constant: f64,
}

impl Form {
    fn of(value: usize) -> Self {
        Self { terms: vec![(1.0, value, None)], constant: 0.0 }
    }

    fn scaled(mut self, factor: f64) -> Self {
        self.terms.iter_mut().for_each(|term| term.0 *= factor);
        Self { constant: if self.constant == 0.0 { 0.0 } else { self.constant * factor }, ..self }
    }

    fn plus(mut self, other: Self) -> Option<Self> {
        self.terms.extend(other.terms);
        self.terms.sort_by_key(|term| term.2.is_none());
        let operands: usize = self.terms.iter().map(|term| 1 + usize::from(term.2.is_some())).sum();
        (operands <= 3).then_some(Self { constant: self.constant + other.constant, ..self })
    }

    fn times(self, other: Self) -> Option<Self> {
        match (&self.terms[..], &other.terms[..]) {
            ([], _) => Some(other.scaled(self.constant)),
            (_, []) => Some(self.scaled(other.constant)),
            (&[(a, x, None)], &[(b, y, None)]) if self.constant == 0.0 && other.constant == 0.0 => {
                Some(Self { terms: vec![(a * b, x, Some(y))], constant: 0.0 })
            }
            _ => None,
        }
    }

    fn fused(&self) -> Fused {
        let constant = self.constant;
        let kernel = match self.terms[..] {
            [(a, _, None)] => Kernel::Affine([a, constant]),
            [(a, _, None), (b, ..)] => Kernel::Linear([a, b, constant]),
            [(a, ..), (b, ..), (c, ..)] => Kernel::Linear3([a, b, c, constant]),
            [(a, ..)] => Kernel::Product([a, constant]),
            [(a, ..), (b, ..)] => Kernel::ProductAdd([a, b, constant]),
            _ => Kernel::Fill(constant),
        };
        Fused {
            kernel,
            operands: self.terms.iter().flat_map(|term| [Some(term.1), term.2]).flatten().collect(),
        }
    }
}

/// Where the logistic of each value is, if it is among the `values`.
fn logistics(values: &[Value]) -> FxHashMap<usize, usize> {
    let operand = |value: &Value| if let Value::Unary(Unary::Logistic, x) = *value { Some(x) } else { None };
    values.iter().enumerate().filter_map(|(id, value)| Some((operand(value)?, id))).collect()
}

/// The same map with each logistic right after its operand, so that a softplus can be found from it.
pub(super) fn with_early_logistics(map: &Map) -> Map {
    let (logistics, mut places, mut values) =
        (logistics(&map.values), vec![None; map.values.len()], Vec::new());
    for id in (0..map.values.len()).flat_map(|id| [Some(id), logistics.get(&id).copied()]).flatten() {
        if places[id].is_none() {
            let value = map.values[id].with_operands(|operand| places[operand].expect("operands come first"));
            places[id] = Some(values.len());
            values.push(value);
        }
    }
    let moved = |sink: &Sink| Sink { value: places[sink.value].expect("every value has a place"), ..*sink };
    Map { len: map.len, values, sinks: map.sinks.iter().map(moved).collect() }
}

/// For each value, how to compute it. `None` for one that is loaded, or merged into its user.
/// The values in `kept` are needed for themselves.
pub(super) fn fuse(values: &[Value], kept: impl Iterator<Item = usize>) -> Vec<Option<Fused>> {
    let (mut uses, mut needed) = (vec![0; values.len()], vec![false; values.len()]);
    values.iter().flat_map(Value::operands).for_each(|operand| uses[operand] += 1);
    kept.for_each(|value| needed[value] = true);
    let mut forms: Vec<Option<Form>> = Vec::new();
    for value in values {
        // First with both operands merged in, then with one, then with neither.
        let choices = |id: usize| {
            let mergeable = (uses[id] == 1 && !needed[id]) || matches!(values[id], Value::Literal(_));
            forms[id].clone().filter(|_| mergeable).into_iter().chain([Form::of(id)]).collect::<Vec<_>>()
        };
        let pair = |left: usize, right: usize, join: &dyn Fn(Form, Form) -> Option<Form>| {
            let rights = choices(right);
            choices(left)
                .into_iter()
                .find_map(|left| rights.iter().find_map(|right| join(left.clone(), right.clone())))
        };
        let form = match *value {
            Value::Literal(constant) => Some(Form { constant, ..Form::default() }),
            Value::Unary(Unary::Neg, x) => Some(choices(x).swap_remove(0).scaled(-1.0)),
            Value::Unary(Unary::Square, x) => pair(x, x, &Form::times),
            Value::Binary(Binary::Mul, x, y) => pair(x, y, &Form::times),
            Value::Binary(Binary::Add, x, y) => pair(x, y, &Form::plus),
            Value::Binary(Binary::Sub, x, y) => pair(x, y, &|x, y| x.plus(y.scaled(-1.0))),
            _ => None,
        };
        forms.push(form);
    }
    let logistics = logistics(values);
    let mut fused: Vec<Option<Fused>> = values.iter().map(|_| None).collect();
    for (id, value) in values.iter().enumerate().rev() {
        let plain = |kernel| Some(Fused { kernel, operands: value.operands() });
        fused[id] = match (&forms[id], value) {
            _ if !needed[id] => continue,
            (Some(form), _) => Some(form.fused()),
            (_, &Value::Unary(Unary::Softplus, x)) if logistics.get(&x).is_some_and(|&own| own < id) => {
                Some(Fused { kernel: Kernel::SoftplusByLogistic, operands: vec![x, logistics[&x]] })
            }
            (_, Value::Unary(function, _)) => plain(Kernel::Unary(*function)),
            (_, Value::Binary(function, ..)) => plain(Kernel::Binary(*function)),
            (_, Value::Select(..)) => plain(Kernel::Select),
            _ => None,
        };
        fused[id].iter().flat_map(|fused| &fused.operands).for_each(|&operand| needed[operand] = true);
    }
    fused
}
