//! The functions whose first argument is a function. The interpreter runs them, by their [`Method`].

use super::signature::{Fit, signatures};
use crate::stan::syntax::Type;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Method {
    Sum,
    Map,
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

static TABLE: &[Functional] = &[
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
