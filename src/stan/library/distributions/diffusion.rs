//! The time at which a Wiener process first reaches its upper boundary: its density (Navarro and Fuss,
//! 2009), and its distribution function (Blurton, Kesselmeier and Gondan, 2017).

use std::f64::consts::PI;

use super::Joint;
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::special::{Tail, integral, log_tail_integral, smaller};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::Domain::{self, *};
use crate::stan::library::arguments::{cycled, shared_length};
use crate::stan::value::Value;

/// Below this scaled time the sum over reflections serves, and above it the sum over waves. Their
/// terms below are then enough for `f64`.
const SHORT_TIME: f64 = 0.5;
const REFLECTIONS: [f64; 6] = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0];
const WAVES: [f64; 4] = [1.0, 2.0, 3.0, 4.0];

const ARGUMENTS: [(&str, Domain); 8] = [
    ("outcome", Positive),
    ("boundary separation", Positive),
    ("non-decision time", NonNegative),
    ("bias", Probability),
    ("drift", Finite),
    ("spread of the drift", NonNegative),
    ("range of the bias", Probability),
    ("range of the non-decision time", NonNegative),
];

// A last `real` after six or eight arguments is the precision of Stan's derivatives, which are exact here.
const SIGNATURES: &str = "reals, reals, reals, reals, reals -> real; \
    real, real, real, real, real, real -> real; \
    real, real, real, real, real, real, data real -> real; \
    real, real, real, real, real, real, real, real -> real; \
    real, real, real, real, real, real, real, real, data real -> real; \
    vector, vector, vector, vector, vector, vector -> real; \
    vector, vector, vector, vector, vector, vector, data real -> real; \
    vector, vector, vector, vector, vector, vector, vector, vector -> real; \
    vector, vector, vector, vector, vector, vector, vector, vector, data real -> real";

pub(super) static TABLE: &[Joint] = &[Joint::continuous("wiener", SIGNATURES, |context, arguments| {
    let summands = log_terms(context, arguments, None)?;
    Ok(context.density(summands))
})];

/// Of the times before or after the outcome. The chance of the other boundary is in neither.
pub(in crate::stan::library) fn wiener_log_tail<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    tail: Tail,
) -> OrHalt<Value<'t>> {
    let arguments = &arguments[..if arguments.len() < 8 { 5 } else { 8 }];
    Ok(Value::Real(Real::sum(log_terms(context, arguments, Some(tail))?)))
}

/// One for each case: of the density, or of a tail.
fn log_terms<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    tail: Option<Tail>,
) -> OrHalt<Vec<Real<'t>>> {
    let arguments =
        if matches!(arguments.len(), 7 | 9) { &arguments[..arguments.len() - 1] } else { arguments };
    let count = shared_length(arguments.iter().map(|argument| argument.sizes().first().copied()))?;
    for ((name, domain), argument) in ARGUMENTS.into_iter().zip(arguments) {
        domain.check(context, name, argument.elements())?;
    }
    let mut summands = Vec::new();
    for case in 0..count.unwrap_or(1) {
        let [y, gap, delay, bias, drift, drift_spread, bias_range, delay_range] =
            std::array::from_fn(|place| {
                arguments.get(place).map_or(Real::ZERO, |argument| cycled(argument.elements(), case))
            });
        context.require(delay.less(y), || "the outcome must be more than the non-decision time".into())?;
        if !bias_range.is(0.0) {
            let stays_inside = bias_range.less(2.0 * smaller(bias, 1.0 - bias));
            context.require(stays_inside, || "the range of the bias must keep it between 0 and 1".into())?;
        }
        let process = |bias: Real<'t>| Process { gap, distance: 1.0 - bias, drift, drift_spread };
        let at = |time, bias| match tail {
            None => process(bias).log_density(time),
            Some(tail) => process(bias).log_tail(time, tail),
        };
        let time = (y - delay).abs();
        let begun = log_average(at, time, delay_range, bias, bias_range);
        // Where the further delay passes the outcome, all of the chance is still to come.
        let with_waiting = || {
            let whole =
                log_average(|_, bias| process(bias).chance().ln(), time, Real::ZERO, bias, bias_range);
            begun.ln_add_exp(whole + (1.0 - time / delay_range).abs().ln())
        };
        summands.push(match tail {
            Some(Tail::Upper) => time.less(delay_range).piecewise(with_waiting, || begun),
            _ => begun,
        });
    }
    Ok(summands)
}

/// Over a uniform further delay, and a uniform bias.
fn log_average<'t>(
    at: impl Fn(Real<'t>, Real<'t>) -> Real<'t>,
    time: Real<'t>,
    delay_range: Real<'t>,
    bias: Real<'t>,
    bias_range: Real<'t>,
) -> Real<'t> {
    if delay_range.is(0.0) && bias_range.is(0.0) {
        return at(time, bias);
    }
    // Relative to this, no term overflows: the density rises with the time far faster than it falls.
    let centre = at(time, bias + 0.5 * bias_range);
    let over_bias = |time: Real<'t>| match bias_range.is(0.0) {
        true => (at(time, bias) - centre).exp(),
        false => integral(Real::ONE, |share| (at(time, bias + (share - 0.5) * bias_range) - centre).exp()),
    };
    let over_both = || {
        // In the root of the time, which spreads out the density's steep start.
        let first = Real::ZERO
            .less(time - delay_range)
            .piecewise(|| (time - delay_range).abs().sqrt(), || Real::ZERO);
        integral(time.sqrt() - first, |root| 2.0 * (first + root) * over_bias((first + root).square()))
            / delay_range
    };
    centre + Real::ZERO.less(delay_range).piecewise(over_both, || over_bias(time)).abs().ln()
}

#[derive(Clone, Copy)]
struct Process<'t> {
    gap: Real<'t>,
    /// The share of the gap between the start and the boundary.
    distance: Real<'t>,
    drift: Real<'t>,
    drift_spread: Real<'t>,
}

impl<'t> Process<'t> {
    fn log_density(self, time: Real<'t>) -> Real<'t> {
        let (scaled, distance) = (time * self.gap.recip().square(), self.distance);
        let short = || {
            let reflection =
                |k: f64| (distance + 2.0 * k) * (-2.0 * k * (distance + k) * scaled.recip()).exp();
            let sum = Real::sum(REFLECTIONS.map(reflection).into_iter().chain([distance]));
            Real::sum([
                sum.abs().ln(),
                -0.5 * distance.square() * scaled.recip(),
                -1.5 * scaled.ln(),
                (-HALF_LOG_TWO_PI).into(),
            ])
        };
        let long = || {
            let wave =
                |k: f64| k * (0.5 * PI * PI * (1.0 - k * k) * scaled).exp() * (k * PI * distance).sin();
            Real::sum(WAVES.map(wave)).abs().ln() - 0.5 * PI * PI * scaled + PI.ln()
        };
        Real::sum([
            scaled.less(SHORT_TIME).piecewise(short, long),
            self.pull(time),
            -0.5 * self.widening(time).ln_1p(),
            -2.0 * self.gap.ln(),
        ])
    }

    fn widening(self, time: Real<'t>) -> Real<'t> {
        self.drift_spread.square() * time
    }

    /// What the drift adds to the exponent.
    fn pull(self, time: Real<'t>) -> Real<'t> {
        let (way, drift) = (self.gap * self.distance, self.drift);
        Real::sum([(self.drift_spread * way).square(), 2.0 * drift * way, -(drift.square() * time)])
            / (2.0 + 2.0 * self.widening(time))
    }

    fn longest_short_time(self) -> Real<'t> {
        SHORT_TIME * self.gap.square()
    }

    /// Of reaching the boundary at all.
    fn chance(self) -> Real<'t> {
        self.log_early(self.longest_short_time()).exp() + self.log_late(self.longest_short_time()).exp()
    }

    fn log_tail(self, time: Real<'t>, tail: Tail) -> Real<'t> {
        let (is_short, rest) =
            (time.less(self.longest_short_time()), |part: Real<'t>| (self.chance() - part.exp()).abs().ln());
        match tail {
            Tail::Lower => is_short.piecewise(|| self.log_early(time), || rest(self.log_late(time))),
            Tail::Upper => is_short.piecewise(|| rest(self.log_early(time)), || self.log_late(time)),
        }
    }

    /// The log chance of arriving before a short time.
    fn log_early(self, time: Real<'t>) -> Real<'t> {
        let (way, widening) = (self.gap * self.distance, self.widening(time));
        let (width, carried) = ((time * (1.0 + widening)).sqrt(), time * self.drift + widening * way);
        let log_image = |index: usize| {
            let reach = self.gap * index as f64 + if index.is_multiple_of(2) { way } else { self.gap - way };
            let log_mills_ratio = |side: f64| {
                let z = (reach * (1.0 + widening) + side * carried) / width;
                0.5 * z.square() + (-z).ln_phi()
            };
            log_mills_ratio(1.0).ln_add_exp(log_mills_ratio(-1.0)) - 0.5 * reach.square() / time
        };
        let first = log_image(0);
        let others = (1..=REFLECTIONS.len())
            .map(|index| (-1f64).powi(index as i32) * (log_image(index) - first).exp());
        Real::sum([self.pull(time), first, (1.0 + Real::sum(others)).abs().ln()])
    }

    /// The log chance of arriving after a long time.
    fn log_late(self, time: Real<'t>) -> Real<'t> {
        let start = self.log_density(time);
        // A spread drift's part of the rate of decay dwindles, so half of it is counted on.
        let slope = 0.5 * PI * PI * self.gap.recip().square()
            + 0.25 * (self.drift / (1.0 + self.widening(time))).square();
        start + log_tail_integral(slope, Real::ZERO, |later| (self.log_density(time + later) - start).exp())
    }
}
