//! Sorting, ranks and quantiles.

use super::{Entry, general};
use crate::graph::tape::special::choose_smoothly;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::afford;
use crate::stan::syntax::Kind;
use crate::stan::value::Value;

const SORTED: &str = "int[] -> int[]; real[] -> real[]; V -> V";

pub(super) static TABLE: &[Entry] = &[
    general("sort_asc", SORTED, |context, a| sorted(context, &a[0], 1.0)),
    general("sort_desc", SORTED, |context, a| sorted(context, &a[0], -1.0)),
    general("sort_indices_asc", "int[]|list -> int[]", |context, a| sorted_indexes(context, &a[0], 1.0)),
    general("sort_indices_desc", "int[]|list -> int[]", |context, a| sorted_indexes(context, &a[0], -1.0)),
    general("rank", "int[]|list, int -> int", |_, a| {
        let elements = list(&a[0])?;
        let chosen = elements[position("index", Value::scalar(&a[1])?, elements.len())?];
        Ok(Value::Int(Real::sum(elements.iter().map(|x| x.less(chosen)))))
    }),
    general("quantile", "data list, data real -> real; data list, data real[] -> real[]", |context, a| {
        Domain::Probability.check(context, "probability", number_or_list(&a[1])?)?;
        let ordered = sorted(context, &a[0], 1.0)?;
        let ordered = non_empty(ordered.elements())?;
        let quantiles = constants(a[1].elements())?.into_iter().map(|p| {
            let place = p * (ordered.len() - 1) as f64;
            let (below, above) = (ordered[place as usize], ordered[place.ceil() as usize]);
            if place.fract() == 0.0 { below } else { below + place.fract() * (above - below) }
        });
        Ok(Value::new(Kind::Real, a[1].sizes().to_vec(), quantiles.collect()))
    }),
];

/// The elements times `direction`, each with its position from 1, in rising order.
fn order<'t>(context: &mut Context<'t>, value: &Value<'t>, direction: f64) -> OrHalt<Vec<[Real<'t>; 2]>> {
    let elements = list(value)?;
    Domain::Number.check(context, "list", elements)?;
    let mut pairs: Vec<[Real; 2]> =
        elements.iter().zip(1..).map(|(&x, position)| [direction * x, f64::from(position).into()]).collect();
    if all_known(elements) {
        pairs.sort_by(|[left, _], [right, _]| left.known().partial_cmp(&right.known()).expect("none is NaN"));
        return Ok(pairs);
    }
    let levels = pairs.len().next_power_of_two().ilog2() as usize;
    afford([pairs.len(), levels, 4 * levels], &[elements])?;
    for (low, high) in comparisons(pairs.len()) {
        let (first, second) = (pairs[low], pairs[high]);
        let swaps = second[0].less(first[0]);
        pairs[low] = [choose_smoothly(swaps, second[0], first[0]), swaps.select(second[1], first[1])];
        pairs[high] = [choose_smoothly(swaps, first[0], second[0]), swaps.select(first[1], second[1])];
    }
    Ok(pairs)
}

/// A bitonic network, in the form that puts the smaller first in every comparison. That lets it skip
/// the places past `len`, as if they held infinity.
fn comparisons(len: usize) -> Vec<(usize, usize)> {
    let mut comparisons = Vec::new();
    for level in 1..=len.next_power_of_two().ilog2() {
        let mirror = (1 << level) - 1;
        for mask in std::iter::once(mirror).chain((0..level - 1).rev().map(|bit| 1 << bit)) {
            comparisons.extend(
                (0..len).map(|low| (low, low ^ mask)).filter(|&(low, high)| low < high && high < len),
            );
        }
    }
    comparisons
}

fn sorted<'t>(context: &mut Context<'t>, value: &Value<'t>, direction: f64) -> OrHalt<Value<'t>> {
    let elements = order(context, value, direction)?.into_iter().map(|[key, _]| direction * key).collect();
    Ok(Value::new(value.kind(), value.sizes().to_vec(), elements))
}

fn sorted_indexes<'t>(context: &mut Context<'t>, value: &Value<'t>, direction: f64) -> OrHalt<Value<'t>> {
    let positions = order(context, value, direction)?.into_iter().map(|[_, position]| position).collect();
    Ok(Value::new(Kind::Int, value.sizes().to_vec(), positions))
}
