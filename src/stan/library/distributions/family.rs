//! Checks and vectorises the functions of a distribution of one number.

use super::summands::Summands;
use super::{Role, unsupported};
use crate::graph::tape::special::{NEGATIVE_INFINITY, Tail, log_sum_exp};
use crate::graph::tape::trace::{Method, Real};
use crate::stan::context::{Context, Omitted};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::*;
use crate::stan::syntax::Kind;
use crate::stan::value::{Value, integer};

const MAX_PARAMETERS: usize = 3;
const MAX_SUMMED_COUNTS: i64 = 10_000;

/// The outcome, the parameters, and zeros.
type Point<'t> = [Real<'t>; MAX_PARAMETERS + 1];
type Density = for<'t> fn(&mut Summands<'t>, Point<'t>);
type LogTail = for<'t> fn(Tail, Point<'t>) -> Real<'t>;
type Test = for<'t> fn(Point<'t>) -> Real<'t>;

#[derive(Clone, Copy)]
enum Tails {
    Formula(LogTail),
    /// Sums of probabilities, for a count that runs up to the first parameter.
    Summed,
    /// The same for a count with no end, whose upper tail is what the lower leaves.
    SummedFromZero,
}

pub(in crate::stan::library) struct Family {
    pub(super) name: &'static str,
    outcome: Domain,
    parameters: &'static [(&'static str, Domain)],
    density: Density,
    tails: Option<Tails>,
    draw: Option<Method>,
    /// Outside it the density is 0, and the point is not rejected.
    support: Option<Test>,
    parameter_rule: Option<(&'static str, Test)>,
    outcome_rule: Option<(&'static str, Test)>,
    tail_rule: Option<(&'static str, Test)>,
    is_vectorised: bool,
}

impl Family {
    pub(super) const fn new(
        name: &'static str,
        outcome: Domain,
        parameters: &'static [(&'static str, Domain)],
        density: Density,
    ) -> Self {
        assert!(parameters.len() <= MAX_PARAMETERS);
        let (tails, draw, support) = (None, None, None);
        Self {
            name,
            outcome,
            parameters,
            density,
            tails,
            draw,
            support,
            parameter_rule: None,
            outcome_rule: None,
            tail_rule: None,
            is_vectorised: true,
        }
    }

    /// It is not asked about the ends of the outcome's domain.
    pub(super) const fn tails(self, log_tail: LogTail) -> Self {
        Self { tails: Some(Tails::Formula(log_tail)), ..self }
    }

    pub(super) const fn tails_summed_from_zero(self) -> Self {
        Self { tails: Some(Tails::SummedFromZero), ..self }
    }

    pub(super) const fn tail_rule(self, rule: &'static str, holds: Test) -> Self {
        Self { tail_rule: Some((rule, holds)), ..self }
    }

    pub(super) const fn scalars_only(self) -> Self {
        Self { is_vectorised: false, ..self }
    }

    pub(super) const fn summed_tails(self) -> Self {
        Self { tails: Some(Tails::Summed), ..self }
    }

    pub(super) const fn draw(self, draw: Method) -> Self {
        Self { draw: Some(draw), ..self }
    }

    pub(super) const fn support(self, support: Test) -> Self {
        Self { support: Some(support), ..self }
    }

    pub(super) const fn parameter_rule(self, rule: &'static str, holds: Test) -> Self {
        Self { parameter_rule: Some((rule, holds)), ..self }
    }

    pub(super) const fn outcome_rule(self, rule: &'static str, holds: Test) -> Self {
        Self { outcome_rule: Some((rule, holds)), ..self }
    }

    pub fn is_discrete(&self) -> bool {
        self.outcome.is_discrete()
    }

    pub fn supports(&self, role: Role) -> bool {
        match role {
            Role::Density => true,
            Role::Cdf | Role::LogTail(_) => self.tails.is_some(),
            Role::Draw => self.draw.is_some(),
        }
    }

    pub fn signatures(&self, role: Role) -> String {
        let parameters = self.parameters.iter().map(|&(_, domain)| domain);
        let signature = |domains: Vec<Domain>, [discrete, continuous]: [&str; 2], result: &str| {
            let patterns: Vec<&str> = domains
                .into_iter()
                .map(|domain| if domain.is_discrete() { discrete } else { continuous })
                .collect();
            format!("{} -> {result}", patterns.join(", "))
        };
        if role != Role::Draw {
            let patterns = if self.is_vectorised { ["ints", "reals"] } else { ["int", "real"] };
            return signature(std::iter::once(self.outcome).chain(parameters).collect(), patterns, "real");
        }
        let [one, many] = if self.is_discrete() { ["int", "int[]"] } else { ["real", "real[]"] };
        let single = signature(parameters.clone().collect(), ["int", "int|real"], one);
        if !self.is_vectorised || self.parameters.is_empty() {
            return single;
        }
        format!("{single}; {}", signature(parameters.collect(), ["ints", "ints|reals"], many))
    }

    pub fn call<'t>(
        &self,
        role: Role,
        context: &mut Context<'t>,
        arguments: &[Value<'t>],
    ) -> OrHalt<Value<'t>> {
        let length = shared_length(arguments.iter().map(|argument| argument.sizes().first().copied()))?;
        let points = self.checked_points(role, context, arguments, length.unwrap_or(1))?;
        match (role, self.tails, self.draw) {
            (Role::Density, ..) => Ok(Value::Real(self.log_density(context.omitted, points))),
            (Role::Cdf | Role::LogTail(_), Some(tails), _) => {
                let tail = if let Role::LogTail(tail) = role { tail } else { Tail::Lower };
                let logs = points.map(|point| match tails {
                    Tails::Formula(formula) => Ok(self.log_tail(formula, tail, point)),
                    Tails::Summed => self.log_summed_tail(tail, point, integer(point[1])?),
                    Tails::SummedFromZero => {
                        Ok(tail.given(Tail::Lower, self.log_summed_tail(Tail::Lower, point, i64::MAX)?))
                    }
                });
                let total = Real::sum(logs.collect::<OrHalt<Vec<_>>>()?);
                Ok(Value::Real(if role == Role::Cdf { total.exp() } else { total }))
            }
            (Role::Draw, _, Some(draw)) => {
                let draws = points.map(|point| self.draw_one(draw, context, point)).collect::<OrHalt<_>>()?;
                let kind = if self.is_discrete() { Kind::Int } else { Kind::Real };
                Ok(Value::new(kind, length.into_iter().collect(), draws))
            }
            _ => unsupported(),
        }
    }

    fn checked_points<'a, 't>(
        &self,
        role: Role,
        context: &mut Context<'t>,
        arguments: &'a [Value<'t>],
        count: usize,
    ) -> OrHalt<impl Iterator<Item = Point<'t>> + use<'a, 't>> {
        let outcome = match (role, self.outcome) {
            (Role::Density, domain) => domain,
            (_, Domain::Count | Domain::Bit) => Domain::Integer,
            (_, Domain::Positive) => Domain::NonNegative,
            (_, Domain::Finite) => Domain::Number,
            (_, domain) => domain,
        };
        let skipped = usize::from(role == Role::Draw);
        let named = std::iter::once(("outcome", outcome)).chain(self.parameters.iter().copied());
        let mut columns: [&[Real]; MAX_PARAMETERS + 1] = [&[Real::ZERO]; _];
        for ((column, (name, domain)), argument) in columns.iter_mut().zip(named).skip(skipped).zip(arguments)
        {
            *column = if domain.is_discrete() { ints(argument)? } else { number_or_list(argument)? };
            domain.check(context, name, column)?;
        }
        let points = (0..count).map(move |index| columns.map(|column| cycled(column, index)));
        let limits_outcome = role == Role::Density || (role != Role::Draw && !self.is_discrete());
        let tail_rule = self.tail_rule.filter(|_| matches!(role, Role::Cdf | Role::LogTail(_)));
        for (rule, holds) in [self.parameter_rule, self.outcome_rule.filter(|_| limits_outcome), tail_rule]
            .into_iter()
            .flatten()
        {
            for point in points.clone() {
                context.require(holds(point), || {
                    let found = point[skipped..=self.parameters.len()].iter();
                    let found: Vec<String> =
                        found.map(|x| x.known().map_or("unknown".to_owned(), |x| x.to_string())).collect();
                    format!("{rule}, but the arguments are {}", found.join(", "))
                })?;
            }
        }
        Ok(points)
    }

    fn log_density<'t>(&self, omitted: Omitted, points: impl Iterator<Item = Point<'t>>) -> Real<'t> {
        let mut sum = Summands::new(omitted);
        for point in points {
            let inside = self.support.map_or(Real::ONE, |support| support(point));
            match inside.known() {
                _ if omitted != Omitted::Nothing && all_known(&point) => {
                    sum.add([self.log_density(Omitted::Nothing, std::iter::once(point))])
                }
                Some(0.0) => sum.keep([NEGATIVE_INFINITY]),
                Some(_) => (self.density)(&mut sum, point),
                None => {
                    let alone = || {
                        let mut alone = Summands::new(omitted);
                        (self.density)(&mut alone, point);
                        alone.total()
                    };
                    sum.keep([
                        inside.piecewise(alone, || Real::ZERO),
                        inside.select(Real::ZERO, NEGATIVE_INFINITY),
                    ]);
                }
            }
        }
        sum.total()
    }

    fn log_tail<'t>(&self, formula: LogTail, tail: Tail, point: Point<'t>) -> Real<'t> {
        match (self.outcome, point[0].known()) {
            (Domain::Count | Domain::Bit, _) => {
                point[0].less(0.0).piecewise(|| tail.when_all_in(Tail::Upper), || formula(tail, point))
            }
            (_, Some(f64::NEG_INFINITY)) | (Domain::Positive | Domain::NonNegative, Some(0.0)) => {
                tail.when_all_in(Tail::Upper)
            }
            (_, Some(f64::INFINITY)) => tail.when_all_in(Tail::Lower),
            _ => formula(tail, point),
        }
    }

    fn log_summed_tail<'t>(&self, tail: Tail, [y, a, b, c]: Point<'t>, end: i64) -> OrHalt<Real<'t>> {
        let y = integer(y)?;
        if !(0..end).contains(&y) {
            return Ok(tail.when_all_in(if y < 0 { Tail::Upper } else { Tail::Lower }));
        }
        let counts = if tail == Tail::Lower { 0..y + 1 } else { y + 1..end + 1 };
        if counts.end - counts.start > MAX_SUMMED_COUNTS {
            return Err(Halt::new(format!(
                "a tail of more than {MAX_SUMMED_COUNTS} counts is not supported"
            )));
        }
        let log_mass =
            |count| self.log_density(Omitted::Nothing, std::iter::once([(count as f64).into(), a, b, c]));
        Ok(log_sum_exp(&counts.map(log_mass).collect::<Vec<_>>()).within(f64::NEG_INFINITY, 0.0))
    }

    fn draw_one<'t>(
        &self,
        draw: Method,
        context: &mut Context<'t>,
        point @ [_, a, b, c]: Point<'t>,
    ) -> OrHalt<Real<'t>> {
        // A trace draws also where the arguments have been refused, so there they are made NaN.
        let allowed = match all_known(&point) {
            true => Real::ONE,
            false => {
                let ruled = self.parameter_rule.map_or(Real::ONE, |(_, holds)| holds(point));
                let domains = self.parameters.iter().zip(&point[1..]);
                domains.fold(ruled, |allowed, ((_, domain), &value)| allowed.and(domain.contains(value)))
            }
        };
        let drawn = context.randomness.source()?.draw(draw, &[allowed.select(a, f64::NAN.into()), b, c])?;
        if self.is_discrete() {
            let fits = drawn.abs().less(-f64::from(i32::MIN));
            context.require(fits, || "the draw would be too large for an int".into())?;
        } else if drawn.known().is_none() {
            context.require(drawn.is_number(), String::new)?;
        }
        Ok(drawn)
    }
}
