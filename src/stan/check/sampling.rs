//! Statements with `~`, and their truncation.

use super::statements::member_type;
use super::{Checker, Meaning, Suffix, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Call, Truncation, Type};

impl Checker<'_> {
    pub(super) fn tilde(&mut self, density: &mut Call, truncation: Option<&mut Truncation>) -> OrHalt<()> {
        let stem = self.name(density.function);
        let at_name = |halt: Halt| halt.at(density.function.span);
        require(!matches!(Suffix::of(stem), Suffix::Density | Suffix::Unnormalized | Suffix::Tail), || {
            format!("`~` takes the name of a distribution; drop the ending of {stem}, or write target += {stem}(y | ...)")
        })
        .map_err(at_name)?;
        let mut names = self.spellings(stem, &["_lupdf", "_lupmf", "_log"]);
        if names.is_empty() {
            return Err(at_name(self.unknown(stem, "distribution", &["_lpdf", "_lpmf"])));
        }
        let found = self.types(&mut density.arguments)?;
        names.sort_by_key(|name| name.ends_with("_lupmf") != found[0].is_discrete());
        let fitting = names.iter().find(|name| self.resolve(name, &found).is_ok());
        let callee = self.resolve(fitting.unwrap_or(&names[0]), &found).map_err(at_name)?;
        self.data_arguments(stem, &callee.fit.needs_data, &density.arguments)?;
        let is_builtin = matches!(callee.meaning, Meaning::Builtin(_));
        density.callee = self.number(callee);
        truncation.map_or(Ok(()), |truncation| {
            self.truncation(stem, is_builtin, &found, truncation).map_err(at_name)
        })
    }

    /// The functions that exist, of those with these endings.
    fn spellings(&self, stem: &str, endings: &[&str]) -> Vec<String> {
        // The old ending also spells other distributions, as in poisson_log.
        let exists = |name: &String| match name.ends_with("_log") {
            true => self.functions_by_name.contains_key(&name[..]),
            false => !self.overloads(name).is_empty(),
        };
        endings.iter().map(|ending| format!("{stem}{ending}")).filter(exists).collect()
    }

    fn truncation(
        &mut self,
        stem: &str,
        is_builtin: bool,
        found: &[Type],
        truncation: &mut Truncation,
    ) -> OrHalt<()> {
        let tail = |endings: [&str; 2]| {
            let missing = || self.unknown(&format!("{stem}{}", endings[0]), "function", &[""]);
            self.spellings(stem, &endings).into_iter().next().ok_or_else(missing)
        };
        let (lcdf, lccdf) = (tail(["_lcdf", "_cdf_log"])?, tail(["_lccdf", "_ccdf_log"])?);
        let has_both = truncation.bounds.iter().all(Option::is_some);
        let members = found[1..].iter().map(|ty| member_type(ty.clone()).unwrap_or_else(|_| ty.clone()));
        let members: Vec<Type> = members.collect();
        for (side, bound) in truncation.bounds.iter_mut().enumerate() {
            let Some(bound) = bound else { continue };
            let ty = self.expression(bound)?;
            require(ty.is_number(), || format!("a truncation's bound must be one number, but this is {ty}"))
                .map_err(|halt| halt.at(bound.span))?;
            let [whole, split] =
                [&found[1..], &members].map(|parameters| [std::slice::from_ref(&ty), parameters].concat());
            self.resolve(&lcdf, &whole).and(self.resolve(&lccdf, &whole))?;
            // The mass between two bounds is no product of tails, so each observation needs its own.
            // A program's own distribution may give one outcome a container of parameters, though.
            let is_vectorised = !found[0].is_number() || self.resolve(&lcdf, &split).is_ok();
            truncation.splits = is_builtin || (has_both && is_vectorised);
            let name = if side == 0 && !has_both { &lccdf } else { &lcdf };
            let callee = self.resolve(name, if truncation.splits { &split } else { &whole })?;
            truncation.tails[side] = self.number(callee);
        }
        Ok(())
    }
}
