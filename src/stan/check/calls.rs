//! Finds the function that a call means: the one that needs the fewest promotions.

use super::{Callee, Checker, Meaning, Suffix, require};
use crate::base::spelling::suggestion;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::{self, Fit};
use crate::stan::syntax::{Call, Expression, Type, UserFunction, listed};

/// The most signatures that a message lists.
const SHOWN_SIGNATURES: usize = 12;

/// What the program defines to give this name: `_lpdf` gives `_lupdf` too.
fn defining_name(name: &str) -> String {
    match (Suffix::of(name), name.rsplit_once("_lup")) {
        (Suffix::Unnormalized, Some((stem, end))) => format!("{stem}_lp{end}"),
        _ => name.into(),
    }
}

fn own_fit(function: &UserFunction, found: &[Type]) -> Option<Fit> {
    let wanted = || function.arguments.iter().map(|argument| &argument.ty);
    let promotions =
        wanted().zip(found).map(|(wanted, found)| wanted.promotions(found)).sum::<Option<usize>>();
    Some(Fit {
        promotions: promotions.filter(|_| wanted().len() == found.len())?,
        takes: wanted().cloned().collect(),
        needs_data: function.arguments.iter().map(|argument| argument.needs_data).collect(),
        returns: function.returns.clone(),
    })
}

/// The error for arguments that fit none of the `signatures`, which come with their arities.
pub(super) fn misfit(name: &str, found: &[Type], advice: &str, mut signatures: Vec<(usize, String)>) -> Halt {
    if signatures.iter().any(|&(arity, _)| arity == found.len()) {
        signatures.retain(|&(arity, _)| arity == found.len());
    }
    signatures.dedup();
    let advice = if advice.is_empty() { String::new() } else { format!("; {advice}") };
    let mut problem = format!("{name} is not defined for ({}){advice}. It takes:", listed(found));
    signatures
        .iter()
        .take(SHOWN_SIGNATURES)
        .for_each(|(_, signature)| problem += &format!("\n  {signature}"));
    if signatures.len() > SHOWN_SIGNATURES {
        problem += &format!("\n  and {} more", signatures.len() - SHOWN_SIGNATURES);
    }
    Halt::new(problem)
}

impl Checker<'_> {
    /// The type of its result, if it has one.
    pub(super) fn call(&mut self, call: &mut Call) -> OrHalt<Option<Type>> {
        let name = self.name(call.function);
        let at_name = |halt: Halt| halt.at(call.function.span);
        let callee = match library::functional(name) {
            Some(functional) if !self.functions_by_name.contains_key(name) => {
                check_bar(name, call.has_bar, call.arguments.len()).map_err(at_name)?;
                self.functional(name, functional, &mut call.arguments).map_err(at_name)?
            }
            _ => {
                if self.overloads(name).is_empty() {
                    return Err(at_name(self.unknown(name, "function", &[""])));
                }
                let is_hidden =
                    self.variables[call.function.symbol].is_some() && library::overloads(name).is_empty();
                require(!is_hidden, || {
                    format!("the variable {name} hides the function of that name; rename one")
                })
                .map_err(at_name)?;
                self.may_call(name)
                    .and_then(|()| check_bar(name, call.has_bar, call.arguments.len()))
                    .map_err(at_name)?;
                let callee = self
                    .types(&mut call.arguments)
                    .and_then(|found| self.resolve(name, &found).map_err(at_name))?;
                self.data_arguments(name, &callee.fit.needs_data, &call.arguments)?;
                callee
            }
        };
        let returns = callee.fit.returns.clone();
        call.callee = self.number(callee);
        Ok(returns)
    }

    pub(super) fn number(&mut self, callee: Callee) -> usize {
        self.callees.push(callee);
        self.callees.len() - 1
    }

    /// The program's functions of this name, then the library's.
    pub(super) fn overloads(&self, name: &str) -> Vec<Meaning> {
        let own = self.functions_by_name.get(&defining_name(name)[..]).into_iter().flatten();
        let builtins = library::overloads(name).iter().copied().map(Meaning::Builtin);
        own.copied().map(Meaning::Own).chain(builtins).collect()
    }

    pub(super) fn resolve(&self, name: &str, found: &[Type]) -> OrHalt<Callee> {
        let fit = |meaning: Meaning| match meaning {
            Meaning::Own(index) => Some((meaning, own_fit(&self.functions[index], found)?)),
            Meaning::Builtin(builtin) => Some((meaning, builtin.fit(found)?)),
            Meaning::Functional(..) => None,
        };
        let is_own = |(meaning, _): &(Meaning, Fit)| matches!(meaning, Meaning::Own(_));
        let mut fits: Vec<(Meaning, Fit)> = self.overloads(name).into_iter().filter_map(fit).collect();
        if library::gives_way(name) && fits.iter().any(is_own) {
            fits.retain(is_own);
        }
        let Some(least) = fits.iter().map(|(_, fit)| fit.promotions).min() else {
            return Err(misfit(&defining_name(name), found, "", self.signatures(name)));
        };
        fits.retain(|(_, fit)| fit.promotions == least);
        if fits.len() > 1 && fits.iter().any(is_own) {
            return Err(Halt::new(format!(
                "{name}({}) could mean {name}({}) or {name}({}); promote an argument, as by writing 1.0 for 1",
                listed(found),
                listed(&fits[0].1.takes),
                listed(&fits[1].1.takes),
            )));
        }
        let (meaning, fit) = fits.swap_remove(0);
        Ok(Callee { name: name.into(), meaning, fit, unnormalized: Suffix::of(name) == Suffix::Unnormalized })
    }

    fn signatures(&self, name: &str) -> Vec<(usize, String)> {
        let describe = |meaning: Meaning| match meaning {
            Meaning::Own(index) => {
                let UserFunction { arguments, returns, .. } = &self.functions[index];
                let returns = returns.as_ref().map_or("void".into(), Type::to_string);
                vec![(
                    arguments.len(),
                    format!("({}) => {returns}", listed(arguments.iter().map(|each| &each.ty))),
                )]
            }
            Meaning::Builtin(builtin) => builtin.describe(),
            Meaning::Functional(..) => Vec::new(),
        };
        self.overloads(name).into_iter().flat_map(describe).collect()
    }

    pub(super) fn data_arguments(
        &self,
        name: &str,
        needs_data: &[bool],
        arguments: &[Expression],
    ) -> OrHalt<()> {
        let is_misplaced =
            |(needs_data, argument): &(&bool, &Expression)| **needs_data && !self.is_data(argument);
        needs_data.iter().zip(arguments).find(is_misplaced).map_or(Ok(()), |(_, argument)| {
            let problem = format!(
                "{name} needs data here, but by its type this may depend on a parameter; use data, transformed data \
                 or a function's argument that is marked as data"
            );
            Err(Halt::new(problem).at(argument.span))
        })
    }

    pub(super) fn may_call(&self, name: &str) -> OrHalt<()> {
        let suffix = Suffix::of(name);
        require(self.section.allows(suffix), || match suffix {
            Suffix::Rng => format!(
                "{name} draws random numbers; move it to transformed data, generated quantities or a function ending in _rng"
            ),
            Suffix::Lp => format!("{name} adds to the target; move it to the model block"),
            Suffix::Jacobian => format!(
                "{name} adds to the Jacobian; move it to transformed parameters or a function ending in _jacobian"
            ),
            _ => format!(
                "{name} drops constants, which only the model block and its densities may do; write {}",
                defining_name(name)
            ),
        })
    }

    /// `endings` are what the name lacks of a function's whole name.
    pub(super) fn unknown(&self, name: &str, what: &str, endings: &[&str]) -> Halt {
        if endings.iter().any(|ending| library::is_refused(&format!("{name}{ending}"))) {
            return Halt::new(format!("the {what} {name} is not supported; write the model without it"));
        }
        let builtins = library::names();
        let names = builtins.iter().map(String::as_str).chain(self.functions_by_name.keys().copied());
        let mut stems: Vec<&str> =
            names.filter_map(|name| endings.iter().find_map(|ending| name.strip_suffix(ending))).collect();
        stems.sort_unstable();
        Halt::new(format!(
            "there is no {what} {name}; {}",
            suggestion(name, stems, "define it in the functions block")
        ))
    }
}

fn check_bar(name: &str, has_bar: bool, count: usize) -> OrHalt<()> {
    let is_conditional = matches!(Suffix::of(name), Suffix::Density | Suffix::Unnormalized | Suffix::Tail);
    require(is_conditional || !has_bar, || {
        format!("{name} is no probability function; write `,` in place of `|`")
    })?;
    // A `_cdf` took a comma in older programs.
    require(has_bar || count < 2 || !is_conditional || name.ends_with("_cdf"), || {
        format!(
            "{name} needs `|` after its outcome, as in {name}(y | ...); write it in place of the first comma"
        )
    })
}
