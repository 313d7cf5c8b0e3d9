//! Distributions: a [`Family`] acts on each element, and a [`Joint`] takes whole vectors or matrices.

mod categorical;
mod continuous;
mod diffusion;
mod discrete;
mod family;
mod multivariate;
mod processes;
mod random;
mod regression;
mod summands;

pub(super) use self::categorical::draw_category;
pub(super) use self::diffusion::wiener_log_tail;
pub(super) use self::family::Family;
use super::Definition;
use crate::graph::tape::special::Tail;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::value::Value;

/// Which of a distribution's functions is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Density,
    Cdf,
    LogTail(Tail),
    Draw,
}

type JointDensity = for<'t> fn(&mut Context<'t>, &[Value<'t>]) -> OrHalt<Real<'t>>;
type JointDraw = for<'t> fn(&mut Context<'t>, &[Value<'t>]) -> OrHalt<Value<'t>>;

pub(super) struct Joint {
    name: &'static str,
    is_discrete: bool,
    /// Each with its signatures.
    density: (&'static str, JointDensity),
    draw: Option<(&'static str, JointDraw)>,
}

/// The functions of all distributions, by name.
pub(super) fn definitions() -> impl Iterator<Item = (String, Definition)> {
    let families = continuous::TABLE.iter().chain(discrete::TABLE).flat_map(|family| {
        spellings(family.name, family.is_discrete())
            .filter(|&(_, role)| family.supports(role))
            .map(move |(name, role)| (name, Definition::Univariate(family, role)))
    });
    let joints =
        [categorical::TABLE, multivariate::TABLE, processes::TABLE, diffusion::TABLE, regression::TABLE]
            .into_iter()
            .flatten()
            .flat_map(|joint| {
                spellings(joint.name, joint.is_discrete)
                    .filter(|&(_, role)| joint.supports(role))
                    .map(move |(name, role)| (name, Definition::Joint(joint, role)))
            });
    families.chain(joints)
}

fn spellings(name: &str, is_discrete: bool) -> impl Iterator<Item = (String, Role)> {
    let densities = if is_discrete { ["lpmf", "lupmf", "log"] } else { ["lpdf", "lupdf", "log"] };
    let (lower, upper) = (Role::LogTail(Tail::Lower), Role::LogTail(Tail::Upper));
    let others = [
        ("cdf", Role::Cdf),
        ("lcdf", lower),
        ("cdf_log", lower),
        ("lccdf", upper),
        ("ccdf_log", upper),
        ("rng", Role::Draw),
    ];
    let endings = densities.map(|ending| (ending, Role::Density)).into_iter().chain(others);
    endings.map(move |(ending, role)| (format!("{name}_{ending}"), role))
}

fn unsupported<T>() -> OrHalt<T> {
    Err(Halt::new("this function of the distribution is not supported"))
}

impl Joint {
    const fn continuous(name: &'static str, signatures: &'static str, density: JointDensity) -> Self {
        Self { name, is_discrete: false, density: (signatures, density), draw: None }
    }

    const fn discrete(name: &'static str, signatures: &'static str, density: JointDensity) -> Self {
        Self { is_discrete: true, ..Self::continuous(name, signatures, density) }
    }

    const fn draw(self, signatures: &'static str, draw: JointDraw) -> Self {
        Self { draw: Some((signatures, draw)), ..self }
    }

    pub fn supports(&self, role: Role) -> bool {
        role == Role::Density || (role == Role::Draw && self.draw.is_some())
    }

    pub fn signatures(&self, role: Role) -> &'static str {
        self.draw.filter(|_| role == Role::Draw).map_or(self.density.0, |(signatures, _)| signatures)
    }

    pub fn call<'t>(
        &self,
        role: Role,
        context: &mut Context<'t>,
        arguments: &[Value<'t>],
    ) -> OrHalt<Value<'t>> {
        match (role, self.draw) {
            (Role::Density, _) => (self.density.1)(context, arguments).map(Value::Real),
            (Role::Draw, Some((_, draw))) => draw(context, arguments),
            _ => unsupported(),
        }
    }
}
