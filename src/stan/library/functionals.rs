//! The functions whose first argument is a function. The interpreter runs them, by their [`Method`].

use super::signature::{Fit, signatures};
use crate::stan::syntax::Type;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Method {
    Sum,
    Map,
    Ode(Stiffness),
    Dae,
    Root,
    Integral,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stiffness {
    /// By Stan's `rk45` and `ckrk`.
    None,
    /// By its `adams`, which has tighter tolerances.
    Mild,
    Stiff,
}

pub(crate) struct Functional {
    /// Its spellings, with spaces between.
    names: &'static str,
    pub method: Method,
    /// Without the function, and without the arguments that are passed on to it as they are.
    signatures: &'static str,
    /// The function's, again without those.
    inner: &'static str,
    /// Whether it takes any number of those.
    pub is_variadic: bool,
}

const ODE: &str = "vector, real, real[] -> vector[]";
const ODE_WITH_TOLERANCES: &str = "vector, real, real[], data real, data real, data int -> vector[]";
const ADJOINT: &str = "vector, real, real[], data real, data vector, data real, data vector, data real, \
    data real, data int, data int, data int, data int, data int -> vector[]";
const SLOPE: &str = "real, vector -> vector";
const OLD_ODE: &str = "real[], real, real[], real[], data real[], data int[] -> real[][]; \
    real[], real, real[], real[], data real[], data int[], data real, data real, data real -> real[][]";
const OLD_SLOPE: &str = "real, real[], real[], data real[], data int[] -> real[]";
const DAE: &str = "vector, vector, data real, data real[] -> vector[]";
const DAE_WITH_TOLERANCES: &str =
    "vector, vector, data real, data real[], data real, data real, data int -> vector[]";
const RESIDUAL: &str = "real, vector, vector -> vector";
const OLD_ROOT: &str = "vector, vector, data real[], data int[] -> vector; \
    vector, vector, data real[], data int[], data real, data real, data real -> vector";
const OLD_INTEGRAL: &str = "real, real, real[], data real[], data int[] -> real; \
    real, real, real[], data real[], data int[], data real -> real";

static TABLE: &[Functional] = &[
    variadic("ode_rk45 ode_ckrk", Method::Ode(Stiffness::None), ODE, SLOPE),
    variadic("ode_rk45_tol ode_ckrk_tol", Method::Ode(Stiffness::None), ODE_WITH_TOLERANCES, SLOPE),
    variadic("ode_adams", Method::Ode(Stiffness::Mild), ODE, SLOPE),
    variadic("ode_adams_tol", Method::Ode(Stiffness::Mild), ODE_WITH_TOLERANCES, SLOPE),
    variadic("ode_bdf", Method::Ode(Stiffness::Stiff), ODE, SLOPE),
    variadic("ode_bdf_tol", Method::Ode(Stiffness::Stiff), ODE_WITH_TOLERANCES, SLOPE),
    variadic("ode_adjoint_tol_ctl", Method::Ode(Stiffness::Stiff), ADJOINT, SLOPE),
    fixed("integrate_ode integrate_ode_rk45", Method::Ode(Stiffness::None), OLD_ODE, OLD_SLOPE),
    fixed("integrate_ode_adams", Method::Ode(Stiffness::Mild), OLD_ODE, OLD_SLOPE),
    fixed("integrate_ode_bdf", Method::Ode(Stiffness::Stiff), OLD_ODE, OLD_SLOPE),
    variadic("dae", Method::Dae, DAE, RESIDUAL),
    variadic("dae_tol", Method::Dae, DAE_WITH_TOLERANCES, RESIDUAL),
    variadic("solve_newton solve_powell", Method::Root, "vector -> vector", "vector -> vector"),
    variadic(
        "solve_newton_tol solve_powell_tol",
        Method::Root,
        "vector, data real, data real, data int -> vector",
        "vector -> vector",
    ),
    fixed(
        "algebra_solver algebra_solver_newton",
        Method::Root,
        OLD_ROOT,
        "vector, vector, data real[], data int[] -> vector",
    ),
    variadic(
        "integrate_1d_double_exponential integrate_1d_gauss_kronrod",
        Method::Integral,
        "real, real -> real",
        "real, real -> real",
    ),
    variadic(
        "integrate_1d_double_exponential_tol integrate_1d_gauss_kronrod_tol",
        Method::Integral,
        "real, real, data real, data real, data int -> real",
        "real, real -> real",
    ),
    fixed(
        "integrate_1d",
        Method::Integral,
        OLD_INTEGRAL,
        "real, real, real[], data real[], data int[] -> real",
    ),
    variadic(
        "reduce_sum reduce_sum_static",
        Method::Sum,
        "int*[], int -> real; X*[], int -> real",
        "T*[], data int, data int -> real",
    ),
    fixed(
        "map_rect",
        Method::Map,
        "vector, vector[], data real[][], data int[][] -> vector",
        "vector, vector, data real[], data int[] -> vector",
    ),
];

const fn variadic(
    names: &'static str,
    method: Method,
    signatures: &'static str,
    inner: &'static str,
) -> Functional {
    Functional { names, method, signatures, inner, is_variadic: true }
}

const fn fixed(
    names: &'static str,
    method: Method,
    signatures: &'static str,
    inner: &'static str,
) -> Functional {
    Functional { names, method, signatures, inner, is_variadic: false }
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    TABLE.iter().flat_map(|functional| functional.names.split(' '))
}

pub(crate) fn functional(name: &str) -> Option<&'static Functional> {
    TABLE.iter().find(|functional| functional.names.split(' ').any(|known| known == name))
}

impl Functional {
    /// How the arguments after the function fit, and how that function is then called.
    pub fn fit(&self, found: &[Type]) -> Option<(Fit, Fit)> {
        let fits = signatures(self.signatures).filter_map(|signature| {
            signature.fit(if self.is_variadic { found.get(..signature.arity())? } else { found })
        });
        let fit = fits.min_by_key(|fit| fit.promotions)?;
        let inner = signatures(self.inner).find_map(|signature| {
            let mut given = signature.example();
            if self.method == Method::Sum {
                given[0] = fit.takes[0].clone();
            }
            signature.fit(&given).filter(|inner| inner.promotions == 0)
        })?;
        Some((fit, inner))
    }

    pub fn describe(&self) -> Vec<(usize, String)> {
        let rest = if self.is_variadic { ", ...) =>" } else { ") =>" };
        signatures(self.signatures)
            .map(|signature| (signature.arity(), signature.describe().replace(") =>", rest)))
            .collect()
    }
}
