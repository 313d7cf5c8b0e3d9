//! Distributions over categories, counts of them, and their probabilities.

use super::continuous::is_large;
use super::summands::Summands;
use super::{Joint, random};
use crate::graph::tape::special::*;
use crate::graph::tape::trace::{Method, Real};
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::syntax::Kind;
use crate::stan::value::Value;

pub(super) static TABLE: &[Joint] = &[
    Joint::discrete("categorical", "ints, vector -> real", |context, a| {
        let chances = simplex(context, &a[1])?;
        categorical(context, &a[0], chances.len(), |index| chances[index].ln())
    })
    .draw("vector -> int", |context, a| {
        let chances = simplex(context, &a[0])?;
        Ok(Value::Int(pick(context, chances)? + 1.0))
    }),
    Joint::discrete("categorical_logit", "ints, vector -> real", |context, a| {
        let scores = scores(context, &a[1])?;
        let total = log_sum_exp(scores);
        categorical(context, &a[0], scores.len(), |index| {
            (scores[index] - total).within(f64::NEG_INFINITY, 0.0)
        })
    })
    .draw("vector -> int", |context, a| {
        let scores = scores(context, &a[0])?;
        Ok(Value::Int(draw_category(context, scores)? + 1.0))
    }),
    Joint::discrete(
        "ordered_logistic",
        "int, real, vector -> real; int[], vector, vector|vector[] -> real",
        |context, a| ordered(context, a, ordered_logistic),
    )
    .draw("real, vector -> int", |context, a| draw_ordered(context, a, |stream, _| random::logistic(stream))),
    Joint::discrete(
        "ordered_probit",
        "int, real, vector -> real; int[], real|vector, vector|vector[] -> real",
        |context, a| ordered(context, a, ordered_probit),
    )
    .draw("real, vector -> int", |context, a| draw_ordered(context, a, |stream, _| random::normal(stream))),
    Joint::discrete("multinomial", "int[], vector -> real", |context, a| {
        let log_chances: Vec<Real> = simplex(context, &a[1])?.iter().map(|chance| chance.ln()).collect();
        multinomial(context, &a[0], &log_chances)
    })
    .draw("vector, int -> int[]", |context, a| {
        let chances = simplex(context, &a[0])?;
        draw_counts(context, chances, &a[1])
    }),
    Joint::discrete("multinomial_logit", "int[], vector -> real", |context, a| {
        let log_chances = log_softmax(scores(context, &a[1])?);
        multinomial(context, &a[0], &log_chances)
    })
    .draw("vector, int -> int[]", |context, a| {
        let chances = softmax(scores(context, &a[0])?);
        draw_counts(context, &chances, &a[1])
    }),
    Joint::discrete("dirichlet_multinomial", "int[], vector -> real", |context, a| {
        let shapes = non_empty(list(&a[1])?)?;
        Domain::Positive.check(context, "concentration", shapes)?;
        let counts = counts(context, &a[0], shapes.len())?;
        let all = log_multichoose(total(shapes), total(counts));
        let each = shapes.iter().zip(counts).map(|(&shape, &count)| log_multichoose(shape, count));
        let mut sum = Summands::new(context.omitted);
        sum.keep([Real::sum(each), -all]);
        let log_or_zero = |count| larger(count, Real::ONE).ln();
        sum.omit(counts, || log_or_zero(total(counts)) - Real::sum(counts.iter().copied().map(log_or_zero)));
        Ok(context.density([sum.total()]))
    })
    .draw("vector, int -> int[]", |context, a| {
        let chances = draw_dirichlet(context, &a[0])?;
        draw_counts(context, &chances, &a[1])
    }),
    Joint::continuous("dirichlet", "vectors, vectors -> real", dirichlet)
        .draw("vector -> vector", |context, a| Ok(Value::vector(draw_dirichlet(context, &a[0])?))),
];

fn total<'t>(elements: &[Real<'t>]) -> Real<'t> {
    Real::sum(elements.iter().copied())
}

fn simplex<'a, 't>(context: &mut Context<'t>, value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    check_simplex(context, "probabilities", list(value)?)?;
    Ok(value.elements())
}

fn scores<'a, 't>(context: &mut Context<'t>, value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    Domain::Finite.check(context, "log odds", non_empty(list(value)?)?)?;
    Ok(value.elements())
}

fn counts<'a, 't>(
    context: &mut Context<'t>,
    value: &'a Value<'t>,
    categories: usize,
) -> OrHalt<&'a [Real<'t>]> {
    same_size("the numbers of counts and of categories", ints(value)?.len(), categories)?;
    Domain::Count.check(context, "outcome", value.elements())?;
    Ok(value.elements())
}

fn softmax<'t>(scores: &[Real<'t>]) -> Vec<Real<'t>> {
    log_softmax(scores).into_iter().map(|log_chance| log_chance.exp()).collect()
}

/// From log probabilities that need not sum to 1. It counts from 0.
pub(in crate::stan::library) fn draw_category<'t>(
    context: &mut Context<'t>,
    scores: &[Real<'t>],
) -> OrHalt<Real<'t>> {
    pick(context, &softmax(scores))
}

/// How many running sums of the weights stay within a uniform share of their total.
fn pick<'t>(context: &mut Context<'t>, weights: &[Real<'t>]) -> OrHalt<Real<'t>> {
    let share = context.randomness.source()?.draw(|stream, _| random::uniform(stream), &[])?;
    let (level, mut running) = (share * Real::sum(weights.iter().copied()), Real::ZERO);
    let is_passed = |&weight: &Real<'t>| {
        running = running + weight;
        running.less(level)
    };
    Ok(Real::sum(weights[..weights.len().saturating_sub(1)].iter().map(is_passed)))
}

fn categorical<'t>(
    context: &Context<'t>,
    outcomes: &Value<'t>,
    categories: usize,
    log_chance: impl Fn(usize) -> Real<'t>,
) -> OrHalt<Real<'t>> {
    let mut sum = Summands::new(context.omitted);
    for &outcome in ints(outcomes)? {
        sum.add([log_chance(position("outcome", outcome, categories)?)]);
    }
    Ok(sum.total())
}

/// Adds the log of a product of powers of probabilities that sum to 1.
fn add_powers<'t>(sum: &mut Summands<'t>, powers: &[Real<'t>], log_chances: &[Real<'t>]) {
    let pairs = powers.iter().copied().zip(log_chances.iter().copied());
    let trials: f64 = powers.iter().map(|power| power.known().map_or(f64::NAN, |power| power.max(0.0))).sum();
    if !is_large(trials.into()) || log_chances.iter().any(|chance| chance.known().is_some()) {
        return pairs
            .filter(|(power, _)| !power.is(0.0))
            .for_each(|(power, log_chance)| sum.add([power * log_chance]));
    }
    // Multinomial counts are Poisson counts given their total, and each of those can be centred.
    for (power, log_chance) in pairs {
        if power.at_most(0.0).is(1.0) {
            sum.keep([power * log_chance, -trials * log_chance.exp()]);
        } else {
            let log_share = (power / trials).ln();
            sum.keep([-gamma_fall(power, log_chance - log_share), power * log_share]);
        }
    }
}

fn multinomial<'t>(
    context: &mut Context<'t>,
    outcome: &Value<'t>,
    log_chances: &[Real<'t>],
) -> OrHalt<Real<'t>> {
    let (counts, mut sum) = (counts(context, outcome, log_chances.len())?, Summands::new(context.omitted));
    add_powers(&mut sum, counts, log_chances);
    sum.add([log_factorial(total(counts)) - Real::sum(counts.iter().copied().map(log_factorial))]);
    Ok(sum.total())
}

/// Each count is binomial, among the trials and the chances that are left.
fn draw_counts<'t>(context: &mut Context<'t>, chances: &[Real<'t>], trials: &Value<'t>) -> OrHalt<Value<'t>> {
    Domain::Count.check(context, "number of trials", trials.elements())?;
    let (mut left, mut counts, mut mass) =
        (trials.scalar()?, Vec::new(), vec![Real::ZERO; chances.len() + 1]);
    (0..chances.len()).rev().for_each(|index| mass[index] = mass[index + 1] + chances[index]);
    let binomial: Method = |stream, [trials, chance, mass]| {
        random::binomial(random::uniform(stream), trials, if mass > 0.0 { chance / mass } else { 0.0 })
    };
    for (&chance, &mass) in chances.iter().zip(&mass) {
        let count = context.randomness.source()?.draw(binomial, &[left, chance, mass])?;
        counts.push(count);
        left = left - count;
    }
    Ok(Value::new(Kind::Int, vec![counts.len()], counts))
}

fn dirichlet<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Real<'t>> {
    let (outcomes, shapes) = (Vectors::of(&arguments[0])?, Vectors::of(&arguments[1])?);
    same_size("the sizes of the outcome and the concentration", outcomes.length, shapes.length)?;
    Domain::Positive.check(context, "concentration", shapes.elements)?;
    outcomes.iter().try_for_each(|outcome| check_simplex(context, "outcome", outcome))?;
    let mut sum = Summands::new(context.omitted);
    let (mut powers, mut logs) = (Vec::new(), Vec::new());
    for case in 0..shared_length([outcomes.count, shapes.count])?.unwrap_or(1) {
        let shapes = shapes.get(case);
        powers.splice(.., shapes.iter().map(|&shape| shape - 1.0));
        logs.splice(.., outcomes.get(case).iter().map(|y| y.ln()));
        add_powers(&mut sum, &powers, &logs);
        sum.add([total(shapes).ln_gamma() - Real::sum(shapes.iter().map(|shape| shape.ln_gamma()))]);
    }
    Ok(sum.total())
}

fn draw_dirichlet<'t>(context: &mut Context<'t>, shapes: &Value<'t>) -> OrHalt<Vec<Real<'t>>> {
    Domain::Positive.check(context, "concentration", non_empty(list(shapes)?)?)?;
    let log_gamma: Method = |stream, [shape, ..]| random::log_gamma(stream, shape);
    let draw = |&shape| context.randomness.source()?.draw(log_gamma, &[shape]);
    Ok(softmax(&shapes.elements().iter().map(draw).collect::<OrHalt<Vec<_>>>()?))
}

/// The log probability that a location plus noise lies between two cutpoints, of which one may be missing.
type Interval = for<'t> fn(Real<'t>, Option<Real<'t>>, Option<Real<'t>>) -> Real<'t>;

pub(super) fn ordered_logistic<'t>(
    location: Real<'t>,
    below: Option<Real<'t>>,
    above: Option<Real<'t>>,
) -> Real<'t> {
    let past_below = below.map(|below| -(below - location).softplus());
    let short_of_above = above.map(|above| -(location - above).softplus());
    let width = below.zip(above).map(|(below, above)| log1m_exp(-(above - below)));
    Real::sum([past_below, short_of_above, width].into_iter().flatten())
}

fn ordered_probit<'t>(location: Real<'t>, below: Option<Real<'t>>, above: Option<Real<'t>>) -> Real<'t> {
    match (below, above) {
        (Some(below), Some(above)) => {
            // Reflect the interval into the lower tail, where the cdf keeps its digits.
            let (low, high) = (below - location, above - location);
            let flip = Real::ZERO.less(low + high);
            let (low, high) =
                (choose_smoothly(flip, -high, low).ln_phi(), choose_smoothly(flip, -low, high).ln_phi());
            // The cutpoints are already required to be in order.
            high + log1m_exp(-(high - low).abs())
        }
        (Some(below), None) => (location - below).ln_phi(),
        (None, Some(above)) => (above - location).ln_phi(),
        (None, None) => Real::ZERO,
    }
}

fn check_cutpoints<'t>(context: &mut Context<'t>, cutpoints: &[Real<'t>]) -> OrHalt<()> {
    Domain::Finite.check(context, "cutpoints", cutpoints)?;
    cutpoints
        .windows(2)
        .try_for_each(|pair| Domain::Positive.check(context, "step between cutpoints", &[pair[1] - pair[0]]))
}

pub(super) fn ordered<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    interval: Interval,
) -> OrHalt<Real<'t>> {
    let (outcomes, locations, cuts) =
        (ints(&arguments[0])?, number_or_list(&arguments[1])?, Vectors::of(&arguments[2])?);
    let lengths = arguments[..2].iter().map(|argument| argument.sizes().first().copied());
    let count = shared_length(lengths.chain([cuts.count]))?.unwrap_or(1);
    Domain::Finite.check(context, "location", locations)?;
    cuts.iter().try_for_each(|cutpoints| check_cutpoints(context, cutpoints))?;
    let mut sum = Summands::new(context.omitted);
    for case in 0..count {
        let (cutpoints, category) =
            (cuts.get(case), position("outcome", cycled(outcomes, case), cuts.length + 1)?);
        let below = category.checked_sub(1).map(|index| cutpoints[index]);
        sum.add([interval(cycled(locations, case), below, cutpoints.get(category).copied())]);
    }
    Ok(sum.total())
}

fn draw_ordered<'t>(context: &mut Context<'t>, arguments: &[Value<'t>], noise: Method) -> OrHalt<Value<'t>> {
    Domain::Finite.check(context, "location", arguments[0].elements())?;
    check_cutpoints(context, list(&arguments[1])?)?;
    let latent = arguments[0].scalar()? + context.randomness.source()?.draw(noise, &[])?;
    Ok(Value::Int(Real::sum(arguments[1].elements().iter().map(|cutpoint| cutpoint.less(latent))) + 1.0))
}
