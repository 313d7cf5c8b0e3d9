//! Checks every name and type in a program, whether it would run or not, by stanc's rules.
//!
//! It needs no data. It notes in the tree the type of each expression and the function that each
//! call means, so that the interpreter has nothing to guess.

mod calls;
mod declarations;
mod expressions;
mod functionals;
mod functions;
mod places;
mod sampling;
mod statements;
#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;

use super::halt::{Halt, OrHalt};
use super::library::{Builtin, Fit, Functional};
use super::source::Sources;
use super::syntax::{Name, Program, Statement, Symbol, Type, UserFunction};
use crate::base::error::{Error, Result};
use crate::base::spelling::suggestion;

pub(super) struct Checked {
    pub program: Program,
    pub sources: Sources,
    /// By the numbers in the tree.
    pub callees: Vec<Callee>,
    /// Whether it calls `target()`.
    pub reads_target: bool,
}

/// The function that a call means.
pub(super) struct Callee {
    pub name: String,
    pub meaning: Meaning,
    pub fit: Fit,
    /// Whether it is called as `_lupdf` or `_lupmf`, or by `~`.
    pub unnormalized: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Meaning {
    /// By its place among the program's functions.
    Own(usize),
    Builtin(Builtin),
    /// With the number of the callee that is its first argument.
    Functional(&'static Functional, usize),
}

/// The block or the function that is being checked.
#[derive(Clone, Copy, PartialEq)]
enum Section {
    Function(Suffix),
    Data,
    TransformedData,
    Parameters,
    TransformedParameters,
    Model,
    GeneratedQuantities,
}

/// The end of a function's name, which says what it may do and where it may be called.
#[derive(Clone, Copy, PartialEq)]
enum Suffix {
    Plain,
    Rng,
    Lp,
    Jacobian,
    /// `_lpdf` and `_lpmf`
    Density,
    /// `_lupdf` and `_lupmf`
    Unnormalized,
    /// `_cdf`, `_lcdf` and `_lccdf`
    Tail,
}

#[derive(Clone)]
struct Variable {
    ty: Type,
    origin: Section,
    /// Whether its type says that no parameter affects it.
    is_data: bool,
    /// What it is, if it can never be assigned.
    fixed_as: Option<&'static str>,
}

struct Checker<'a> {
    names: &'a [String],
    /// Without their bodies, which are taken out to be checked.
    functions: &'a [UserFunction],
    functions_by_name: FxHashMap<&'a str, Vec<usize>>,
    callees: Vec<Callee>,
    reads_target: bool,
    variables: Vec<Option<Variable>>,
    declared: Vec<Symbol>,
    section: Section,
    /// What the function being checked returns.
    returns: Option<Type>,
}

impl Checked {
    pub fn new(mut program: Program, sources: Sources) -> Result<Self> {
        match check(&mut program) {
            Ok((callees, reads_target)) => Ok(Self { program, sources, callees, reads_target }),
            Err(halt) => Err(sources.error(halt.0.span.unwrap_or_default(), &halt.0.message)),
        }
    }

    pub fn name(&self, symbol: Symbol) -> &str {
        &self.program.names[symbol]
    }

    /// The halt's place and message, on one line.
    pub fn locate(&self, halt: Halt) -> String {
        self.error(halt).to_string().lines().next().unwrap_or_default().into()
    }

    pub fn error(&self, halt: Halt) -> Error {
        self.sources.error(halt.0.span.unwrap_or_default(), &halt.0.message)
    }
}

/// Returns the callees, and whether it reads the target.
fn check(program: &mut Program) -> OrHalt<(Vec<Callee>, bool)> {
    let mut bodies: Vec<Vec<Statement>> =
        program.functions.iter_mut().map(|function| std::mem::take(&mut function.body)).collect();
    let mut checker = Checker {
        names: &program.names,
        functions: &program.functions,
        functions_by_name: FxHashMap::default(),
        callees: Vec::new(),
        reads_target: false,
        variables: vec![None; program.names.len()],
        declared: Vec::new(),
        section: Section::Data,
        returns: None,
    };
    checker.functions(&program.promised_functions, &mut bodies)?;
    checker.block(Section::Data, &mut program.data)?;
    checker.block(Section::TransformedData, &mut program.transformed_data)?;
    checker.block(Section::Parameters, &mut program.parameters)?;
    checker.block(Section::TransformedParameters, &mut program.transformed_parameters)?;
    checker.section = Section::Model;
    checker.scoped(|checker| checker.statements(&mut program.model))?;
    checker.block(Section::GeneratedQuantities, &mut program.generated_quantities)?;
    let Checker { callees, reads_target, .. } = checker;
    program.functions.iter_mut().zip(bodies).for_each(|(function, body)| function.body = body);
    Ok((callees, reads_target))
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> OrHalt<()> {
    if holds { Ok(()) } else { Err(Halt::new(problem())) }
}

impl Suffix {
    fn of(name: &str) -> Self {
        match name.rsplit_once('_').map_or("", |(_, suffix)| suffix) {
            "rng" => Self::Rng,
            "lp" => Self::Lp,
            "jacobian" => Self::Jacobian,
            "lpdf" | "lpmf" => Self::Density,
            "lupdf" | "lupmf" => Self::Unnormalized,
            "cdf" | "lcdf" | "lccdf" => Self::Tail,
            _ => Self::Plain,
        }
    }
}

impl Section {
    /// Whether a function with this suffix may be called here.
    fn allows(self, suffix: Suffix) -> bool {
        use Section::*;
        match suffix {
            Suffix::Rng => matches!(self, TransformedData | GeneratedQuantities | Function(Suffix::Rng)),
            Suffix::Lp => matches!(self, TransformedParameters | Model | Function(Suffix::Lp)),
            Suffix::Jacobian => matches!(self, TransformedParameters | Function(Suffix::Jacobian)),
            Suffix::Unnormalized => matches!(self, Model | Function(Suffix::Density)),
            Suffix::Plain | Suffix::Density | Suffix::Tail => true,
        }
    }

    /// Whether no parameter can affect its variables.
    fn holds_data(self) -> bool {
        matches!(self, Self::Data | Self::TransformedData | Self::GeneratedQuantities)
    }
}

impl<'a> Checker<'a> {
    fn name(&self, name: Name) -> &'a str {
        &self.names[name.symbol]
    }

    fn scoped(&mut self, work: impl FnOnce(&mut Self) -> OrHalt<()>) -> OrHalt<()> {
        let mark = self.declared.len();
        work(self)?;
        self.declared.drain(mark..).for_each(|symbol| self.variables[symbol] = None);
        Ok(())
    }

    fn declare(&mut self, name: Name, variable: Variable) -> OrHalt<()> {
        let problem = match self.variables[name.symbol].replace(variable) {
            Some(_) => "is declared already",
            None if Suffix::of(self.name(name)) == Suffix::Unnormalized => {
                "has an ending that only functions may have"
            }
            None => {
                self.declared.push(name.symbol);
                return Ok(());
            }
        };
        Err(Halt::new(format!("{} {problem}; choose another name", self.name(name))).at(name.span))
    }

    fn variable(&self, symbol: Symbol) -> OrHalt<&Variable> {
        self.variables[symbol].as_ref().ok_or_else(|| {
            let name = &self.names[symbol];
            let known = self.declared.iter().map(|&symbol| &self.names[symbol][..]);
            let remedy = match self.overloads(name).is_empty() {
                true => suggestion(name, known, "declare it before this line"),
                false => format!("declare it, or call the function as in {name}(...)"),
            };
            Halt::new(format!("{name} is not declared here; {remedy}"))
        })
    }
}
