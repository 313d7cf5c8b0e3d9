//! Whether a program's priors integrate to 1, as its marginal likelihood needs.
//!
//! The program is traced with every density left out. A parameter has a prior if it is the variate of one.

use std::collections::{BTreeSet, HashMap};

use super::constraint::{Shape, element_name};
use super::halt::{Halt, OrHalt};
use super::instance::Instance;
use super::machine::DensityCall;
use super::on_large_stack;
use super::syntax::{Constraint, Structure, declarations};
use super::value::Value;
use crate::base::error::Result;
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::trace::{Real, Tape};
use crate::model::{Normalising, Priors};

/// The most names in a message.
const MAX_NAMES: usize = 6;
const ON_THE_LINE: [&str; 16] = [
    "normal",
    "std_normal",
    "student_t",
    "cauchy",
    "logistic",
    "double_exponential",
    "gumbel",
    "skew_normal",
    "exp_mod_normal",
    "skew_double_exponential",
    "multi_normal",
    "multi_normal_prec",
    "multi_normal_cholesky",
    "multi_student_t",
    "multi_student_t_cholesky",
    "matrix_normal_prec",
];
const POSITIVE: [&str; 11] = [
    "lognormal",
    "gamma",
    "inv_gamma",
    "exponential",
    "chi_square",
    "inv_chi_square",
    "scaled_inv_chi_square",
    "weibull",
    "frechet",
    "rayleigh",
    "loglogistic",
];
const ON_THE_UNIT_INTERVAL: [&str; 2] = ["beta", "beta_proportion"];

/// An element of a parameter, or a whole one whose elements are tied together.
struct Unit {
    variable: String,
    name: String,
    /// Infinite where there is no bound, and NaN where one depends on a parameter.
    bounds: [f64; 2],
    structure: Option<Structure>,
    /// The family of a density of which it is the variate.
    prior: Option<String>,
    /// Whether the target reads it in some way that is no likelihood's, and so may be a prior written by hand.
    is_read: bool,
}

impl Normalising for Instance {
    fn priors(&self) -> Priors {
        let unchecked = || {
            vec![
                "the priors could not be checked; make sure that each is proper, and integrates to 1"
                    .to_owned(),
            ]
        };
        on_large_stack(|| Ok(self.read_priors().ok()))
            .ok()
            .flatten()
            .unwrap_or(Priors { flat: None, warnings: unchecked() })
    }

    fn log_density(&self, point: &[f64]) -> Result<f64> {
        on_large_stack(|| {
            let mut machine = self.machine(None);
            machine.may_drop_constants = false;
            let outcome = self.transform(&mut machine, |index| point[index].into());
            outcome
                .and_then(|()| machine.run(&self.checked.program.model))
                .map_err(|halt| self.checked.error(halt))?;
            let stand_in = if self.coordinate_names.is_empty() {
                -0.5 * point[0] * point[0] - HALF_LOG_TWO_PI
            } else {
                0.0
            };
            Ok(stand_in + machine.target.iter().map(|term| term.known().unwrap_or(f64::NAN)).sum::<f64>())
        })
    }
}

impl Instance {
    fn read_priors(&self) -> OrHalt<Priors> {
        let (tape, program) = (Tape::new(self.dimension()), &self.checked.program);
        let (mut machine, mut units, mut taken) = (self.machine(Some(&tape)), Vec::new(), 0);
        // The unit that each node of an element or of a coordinate stands for.
        let mut owners: HashMap<u32, usize> = HashMap::new();
        for declaration in declarations(&program.parameters) {
            let mut leaves = Vec::new();
            taken += machine.define_parameter(declaration, |shape, places| {
                let free = Vec::from_iter(places.iter().map(|place| tape.parameter(taken + place)));
                let first = units.len();
                units.extend(Unit::all(shape, free.len()));
                let by_name: HashMap<&str, usize> =
                    units[first..].iter().map(|unit| &unit.name[..]).zip(first..).collect();
                let owner = |(own, free): (usize, &Real)| {
                    (free.term().node, by_name[&shape.coordinate_name(own)[..]])
                };
                owners.extend(free.iter().enumerate().map(owner));
                leaves.push(first..units.len());
                Ok(free)
            })?;
            for (own, leaf) in leaves.into_iter().zip(machine.value(declaration.name.symbol).leaves()) {
                let unknown =
                    leaf.elements().iter().enumerate().filter(|(_, element)| element.known().is_none());
                owners.extend(
                    unknown
                        .map(|(place, element)| (element.term().node, (own.start + place).min(own.end - 1))),
                );
            }
        }
        // The Jacobians are no priors.
        machine.target.clear();
        machine.densities = Some(Vec::new());
        machine.run(&program.transformed_parameters)?;
        machine.run(&program.model)?;
        if tape.is_full() {
            return Err(Halt::new("the tape is full"));
        }

        let mut read = Vec::from_iter(machine.target.iter().map(|term| term.term().node));
        // A family, and a point at which the program asks for its mass, as it does to normalise a truncated prior.
        let mut masses = BTreeSet::new();
        for DensityCall { family, is_density, variate } in machine.densities.take().unwrap_or_default() {
            for element in variate.leaves().iter().flat_map(|leaf| leaf.elements()) {
                match (is_density, element.known(), owners.get(&element.term().node)) {
                    (false, ..) => _ = masses.insert((family.clone(), element.known().map(f64::to_bits))),
                    (true, Some(_), _) => {}
                    (true, None, Some(&unit)) => units[unit].prior = Some(family.clone()),
                    (true, None, None) => read.push(element.term().node),
                }
            }
        }
        drop(machine);
        let recording = tape.finish();
        let mut seen = vec![false; recording.node_count()];
        while let Some(node) = read.pop() {
            match owners.get(&node) {
                _ if std::mem::replace(&mut seen[node as usize], true) => {}
                Some(&unit) => units[unit].is_read = true,
                None => read.extend(recording.operands(node).iter().map(|term| term.node)),
            }
        }
        Ok(judge(&units, &masses))
    }
}

fn judge(units: &[Unit], masses: &BTreeSet<(String, Option<u64>)>) -> Priors {
    let names = |test: &dyn Fn(&Unit) -> bool| {
        let mut names = Vec::new();
        for variable in units.chunk_by(|one, other| one.variable == other.variable) {
            match variable.iter().all(test) {
                true => names.push(&variable[0].variable[..]),
                false => names.extend(variable.iter().filter(|unit| test(unit)).map(|unit| &unit.name[..])),
            }
        }
        let more = names
            .len()
            .checked_sub(MAX_NAMES + 1)
            .map_or(String::new(), |more| format!(" and {} more", more + 1));
        (!names.is_empty()).then(|| names[..names.len().min(MAX_NAMES)].join(", ") + &more)
    };
    let has_none = |unit: &Unit| unit.prior.is_none() && !unit.is_read;
    let is_mended = |unit: &Unit| {
        let is_asked = |&bound: &f64| {
            masses.contains(&(
                unit.prior.clone().unwrap_or_default(),
                (!bound.is_nan()).then(|| bound.to_bits()),
            ))
        };
        unit.bounds.iter().any(is_asked)
    };
    let cut = names(&|unit| unit.is_cut_short() && !is_mended(unit)).map(|names| {
        format!(
            "the declared bounds or order of {names} cut the prior short, as in a half-normal, and Stan does not normalise that. \
             The log evidence lacks the constant, unless the program adds it: use a truncation such as T[0, ], or add \
             log(2) for each half-normal, or lgamma(K + 1) for K ordered values"
        )
    });
    let uniform = names(&|unit| has_none(unit) && unit.is_bounded() && unit.bounds[1] - unit.bounds[0] != 1.0).map(|names| {
        format!(
            "the prior of {names} is uniform by default, which Stan does not normalise, so the log evidence lacks that constant; \
             state the prior, as with uniform, dirichlet or lkj_corr"
        )
    });
    let by_hand = names(&|unit| unit.prior.is_none() && unit.is_read).map(|names| {
        format!(
            "no distribution has {names} as its variate. If the prior is written by hand, make sure that it integrates to 1; \
             if there is none, the evidence means nothing"
        )
    });
    Priors {
        flat: names(&|unit| has_none(unit) && !unit.is_bounded()),
        warnings: [cut, uniform, by_hand].into_iter().flatten().collect(),
    }
}

impl Unit {
    /// Those of a shape with so many `coordinates`, in the order of its elements.
    fn all(shape: &Shape, coordinates: usize) -> Vec<Self> {
        let unit = |name, bounds, structure| Self {
            variable: shape.variable().into(),
            name,
            bounds,
            structure,
            prior: None,
            is_read: false,
        };
        let bound = |values: &Option<Value>, place: usize, none: f64| {
            values
                .as_ref()
                .map_or(none, |own| own.elements()[place % own.elements().len()].known().unwrap_or(f64::NAN))
        };
        let element = |place: usize| {
            let bounds = match &shape.constraint {
                Constraint::Bounds { lower, upper } => {
                    [bound(lower, place, f64::NEG_INFINITY), bound(upper, place, f64::INFINITY)]
                }
                _ => [f64::NEG_INFINITY, f64::INFINITY],
            };
            unit(element_name(&shape.name, &shape.sizes, place), bounds, None)
        };
        match shape.constraint {
            Constraint::Structure(structure) if coordinates > 0 => {
                vec![unit(shape.name.clone(), [f64::NEG_INFINITY, f64::INFINITY], Some(structure))]
            }
            _ => (0..coordinates).map(element).collect(),
        }
    }

    fn is_bounded(&self) -> bool {
        use Structure::*;
        let is_compact = matches!(
            self.structure,
            Some(Simplex | UnitVector | CorrMatrix | CholeskyFactorCorr | ColumnStochastic | RowStochastic)
        );
        is_compact || !self.bounds.iter().any(|bound| bound.is_infinite())
    }

    /// Whether its prior has mass where its declaration does not let it go.
    fn is_cut_short(&self) -> bool {
        use Structure::*;
        let support = match self.prior.as_deref() {
            Some(family) if ON_THE_LINE.contains(&family) => [f64::NEG_INFINITY, f64::INFINITY],
            Some(family) if POSITIVE.contains(&family) => [0.0, f64::INFINITY],
            Some(family) if ON_THE_UNIT_INTERVAL.contains(&family) => [0.0, 1.0],
            _ => return false,
        };
        matches!(self.structure, Some(Ordered | PositiveOrdered | SumToZeroVector | SumToZeroMatrix))
            || !(self.bounds[0] <= support[0] && self.bounds[1] >= support[1])
    }
}
