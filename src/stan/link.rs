//! Checks every name in a program, run or not, and finds the function that each call means.

use rustc_hash::{FxHashMap, FxHashSet};

use super::halt::{Halt, OrHalt};
use super::library;
use super::source::Sources;
use super::syntax::{
    Action, Constraint, Declaration, Expression, Form, Index, Name, Printed, Program, Statement, Symbol,
};
use crate::base::error::{Error, Result};
use crate::base::spelling::suggestion;

pub(super) struct Linked {
    pub program: Program,
    pub sources: Sources,
    /// By the symbol that is called.
    pub callees: Vec<Callee>,
    pub distributions: FxHashMap<Symbol, Distribution>,
}

#[derive(Clone, Default)]
pub(super) struct Callee {
    pub name: String,
    /// The program's own functions of this name.
    pub own: Vec<usize>,
    pub builtin: Option<library::Builtin>,
    pub unnormalized: bool,
}

/// What follows a `~`.
pub(super) struct Distribution {
    pub density: Callee,
    pub lcdf: Callee,
    pub lccdf: Callee,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Declared in the block or function being checked.
    Own,
    Fixed(&'static str),
}

struct Checker<'a> {
    program: &'a Program,
    own_functions: FxHashMap<&'a str, Vec<usize>>,
    callees: Vec<Callee>,
    distributions: FxHashMap<Symbol, Distribution>,
    roles: Vec<Option<Role>>,
    declared: Vec<Symbol>,
    rights: Rights,
}

/// What the block or function being checked may do.
#[derive(Clone, Copy)]
struct Rights {
    draw: bool,
    add: bool,
    /// In transformed parameters, which may add to the target through functions only.
    call_adders: bool,
}

impl Rights {
    const NONE: Self = Self { draw: false, add: false, call_adders: false };
    const DRAW: Self = Self { draw: true, ..Self::NONE };
    const CALL_ADDERS: Self = Self { call_adders: true, ..Self::NONE };
    const ADD: Self = Self { add: true, ..Self::CALL_ADDERS };
}

/// Whether its first argument is a function, whose sum over all terms it gives.
pub(super) fn is_reduction(name: &str) -> bool {
    matches!(name, "reduce_sum" | "reduce_sum_static")
}

impl Linked {
    pub fn new(program: Program, sources: Sources) -> Result<Self> {
        let mut own_functions: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
        for (index, function) in program.functions.iter().enumerate() {
            own_functions.entry(&program.names[function.name.symbol]).or_default().push(index);
        }
        let mut checker = Checker {
            program: &program,
            own_functions,
            callees: vec![Callee::default(); program.names.len()],
            distributions: FxHashMap::default(),
            roles: vec![None; program.names.len()],
            declared: Vec::new(),
            rights: Rights::NONE,
        };
        let outcome = checker.blocks();
        let Checker { callees, distributions, .. } = checker;
        let linked = Self { program, sources, callees, distributions };
        outcome.map_err(|halt| linked.error(halt))?;
        Ok(linked)
    }

    pub fn name(&self, symbol: Symbol) -> &str {
        &self.program.names[symbol]
    }

    pub fn error(&self, halt: Halt) -> Error {
        self.sources.error(halt.0.span.unwrap_or_default(), &halt.0.message)
    }
}

impl Callee {
    fn exists(&self) -> bool {
        self.builtin.is_some() || !self.own.is_empty()
    }

    pub fn is_discrete(&self) -> bool {
        self.name.ends_with("pmf")
    }
}

impl<'a> Checker<'a> {
    fn blocks(&mut self) -> OrHalt<()> {
        let program = self.program;
        for function in &program.functions {
            let name = self.name(function.name);
            self.rights = match name.rsplit_once('_') {
                Some((_, "rng")) => Rights::DRAW,
                Some((_, "lp")) => Rights::ADD,
                Some((_, "jacobian")) => Rights::CALL_ADDERS,
                _ => Rights::NONE,
            };
            self.scoped(|checker| {
                for &(_, argument) in &function.arguments {
                    checker.declare(argument, Role::Fixed("a function's argument"))?;
                }
                checker.statements(&function.body)
            })?;
        }
        let blocks = [
            (&program.data, "data", Rights::NONE),
            (&program.transformed_data, "transformed data", Rights::DRAW),
            (&program.parameters, "a parameter", Rights::NONE),
            (&program.transformed_parameters, "a transformed parameter", Rights::CALL_ADDERS),
        ];
        for (statements, role, rights) in blocks {
            self.rights = rights;
            self.statements(statements)?;
            self.roles
                .iter_mut()
                .filter(|old| **old == Some(Role::Own))
                .for_each(|old| *old = Some(Role::Fixed(role)));
        }
        self.rights = Rights::ADD;
        self.scoped(|checker| checker.statements(&program.model))?;
        self.rights = Rights::DRAW;
        self.statements(&program.generated_quantities)?;
        self.output_sizes()
    }

    /// The coordinates and the quantities are counted once, before any parameter has a value.
    fn output_sizes(&self) -> OrHalt<()> {
        let outputs: FxHashSet<Symbol> = self.program.outputs().map(|output| output.name.symbol).collect();
        let mut pending: Vec<&Expression> = self.program.outputs().flat_map(|output| &output.sizes).collect();
        while let Some(expression) = pending.pop() {
            match expression.form {
                Form::Variable(symbol) if outputs.contains(&symbol) => {
                    let problem = format!(
                        "{} is not data, and cannot set a size here; compute the size in transformed data",
                        self.program.names[symbol]
                    );
                    return Err(Halt::new(problem).at(expression.span));
                }
                _ => pending.extend(expression.parts()),
            }
        }
        Ok(())
    }

    fn name(&self, name: Name) -> &'a str {
        &self.program.names[name.symbol]
    }

    fn scoped(&mut self, work: impl FnOnce(&mut Self) -> OrHalt<()>) -> OrHalt<()> {
        let mark = self.declared.len();
        work(self)?;
        self.declared.drain(mark..).for_each(|symbol| self.roles[symbol] = None);
        Ok(())
    }

    fn declare(&mut self, name: Name, role: Role) -> OrHalt<()> {
        if self.roles[name.symbol].replace(role).is_some() {
            return Err(Halt::new(format!("{} is declared already; choose another name", self.name(name)))
                .at(name.span));
        }
        self.declared.push(name.symbol);
        Ok(())
    }

    fn variable(&self, name: Name) -> OrHalt<Role> {
        self.roles[name.symbol].ok_or_else(|| {
            let known = self.declared.iter().map(|&symbol| &self.program.names[symbol][..]);
            let remedy = suggestion(self.name(name), known, "declare it before this line");
            Halt::new(format!("{} is not declared here; {remedy}", self.name(name))).at(name.span)
        })
    }

    fn statements(&mut self, statements: &[Statement]) -> OrHalt<()> {
        statements
            .iter()
            .try_for_each(|statement| self.statement(statement).map_err(|halt| halt.at(statement.span)))
    }

    fn inner(&mut self, statement: &Statement, variable: Option<Name>) -> OrHalt<()> {
        self.scoped(|checker| {
            variable.map_or(Ok(()), |name| checker.declare(name, Role::Fixed("a loop's variable")))?;
            checker.statements(std::slice::from_ref(statement))
        })
    }

    fn statement(&mut self, statement: &Statement) -> OrHalt<()> {
        let allowed = |holds: bool, problem: &str| if holds { Ok(()) } else { Err(Halt::new(problem)) };
        let may_add = allowed(
            self.rights.add,
            "only the model block and functions ending in _lp may add to the target; move this there",
        );
        match &statement.action {
            Action::Declare(declaration) => self.declaration(declaration),
            Action::Assign { variable, indexes, value, .. } => {
                if let Role::Fixed(role) = self.variable(*variable)? {
                    let problem = format!(
                        "{} is {role}, and cannot be assigned here; declare a new variable",
                        self.name(*variable)
                    );
                    return Err(Halt::new(problem).at(variable.span));
                }
                indexes.iter().try_for_each(|indexes| self.indexes(indexes))?;
                self.expression(value)
            }
            Action::AddToTarget(value) => may_add.and_then(|()| self.expression(value)),
            Action::AddToJacobian(value) => {
                allowed(
                    self.rights.call_adders,
                    "jacobian += belongs in transformed parameters or a function ending in _jacobian",
                )?;
                self.expression(value)
            }
            Action::Tilde { distribution, arguments, truncation } => {
                may_add?;
                self.distribution(*distribution, arguments.len(), truncation)
                    .map_err(|halt| halt.at(distribution.span))?;
                self.expressions(arguments.iter().chain(truncation.iter().flatten()))
            }
            Action::Call { function, arguments } => self.call(*function, arguments),
            Action::If { branches, otherwise } => {
                for (condition, branch) in branches {
                    self.expression(condition)?;
                    self.inner(branch, None)?;
                }
                otherwise.as_ref().map_or(Ok(()), |branch| self.inner(branch, None))
            }
            Action::For { variable, first, last, body } => {
                self.expressions([first, last])?;
                self.inner(body, Some(*variable))
            }
            Action::ForEach { variable, container, body } => {
                self.expression(container)?;
                self.inner(body, Some(*variable))
            }
            Action::While { condition, body } => {
                self.expression(condition)?;
                self.inner(body, None)
            }
            Action::Block(statements) => self.scoped(|checker| checker.statements(statements)),
            Action::Break | Action::Continue => Ok(()),
            Action::Return(value) => self.expressions(value),
            Action::Print(parts) | Action::Reject { message: parts, .. } => self.expressions(
                parts
                    .iter()
                    .filter_map(|part| if let Printed::Value(value) = part { Some(value) } else { None }),
            ),
        }
    }

    fn declaration(&mut self, declaration: &Declaration) -> OrHalt<()> {
        self.expressions(declaration.sizes.iter().chain(&declaration.value))?;
        if let Constraint::Bounds { lower: first, upper: second }
        | Constraint::Affine { offset: first, multiplier: second } = &declaration.constraint
        {
            self.expressions(first.iter().chain(second))?;
        }
        self.declare(declaration.name, Role::Own)
    }

    fn indexes(&mut self, indexes: &[Index]) -> OrHalt<()> {
        indexes.iter().try_for_each(|index| self.expressions(index.parts()))
    }

    fn expressions<'e>(&mut self, expressions: impl IntoIterator<Item = &'e Expression>) -> OrHalt<()> {
        expressions.into_iter().try_for_each(|expression| self.expression(expression))
    }

    fn expression(&mut self, expression: &Expression) -> OrHalt<()> {
        match &expression.form {
            Form::Variable(symbol) => {
                self.variable(Name { symbol: *symbol, span: expression.span }).map(drop)
            }
            Form::Call { function, arguments } => self.call(*function, arguments),
            Form::Target if !self.rights.call_adders => {
                Err(Halt::new("target() has no value here; use it in the model block").at(expression.span))
            }
            _ => self.expressions(expression.parts()),
        }
    }

    fn callee(&self, name: String) -> Callee {
        let normalized = name.strip_suffix("_lupdf").map(|stem| format!("{stem}_lpdf"));
        let normalized = normalized.or(name.strip_suffix("_lupmf").map(|stem| format!("{stem}_lpmf")));
        let own =
            self.own_functions.get(&normalized.as_ref().unwrap_or(&name)[..]).cloned().unwrap_or_default();
        Callee { own, builtin: library::find(&name), unnormalized: normalized.is_some(), name }
    }

    /// `endings` are what the name lacks of a function's whole name.
    fn unknown(&self, name: &str, what: &str, endings: &[&str]) -> Halt {
        if endings.iter().any(|ending| library::is_refused(&format!("{name}{ending}"))) {
            return Halt::new(format!("the {what} {name} is not supported; write the model without it"));
        }
        let builtins = library::names();
        let names = builtins.iter().map(String::as_str).chain(self.own_functions.keys().copied());
        let mut stems: Vec<&str> =
            names.filter_map(|name| endings.iter().find_map(|ending| name.strip_suffix(ending))).collect();
        stems.sort_unstable();
        Halt::new(format!(
            "there is no {what} {name}; {}",
            suggestion(name, stems, "define it in the functions block")
        ))
    }

    fn check_count(&self, callee: &Callee, given: usize, implied: usize) -> OrHalt<()> {
        let own = callee.own.iter().map(|&index| self.program.functions[index].arguments.len());
        let counts: Vec<_> =
            own.map(|count| count..=count).chain(callee.builtin.map(library::Builtin::arity)).collect();
        if counts.iter().any(|count| count.contains(&given)) {
            return Ok(());
        }
        let [least, most] = [counts[0].start(), counts[0].end()].map(|count| count.saturating_sub(implied));
        let wanted = if least == most { least.to_string() } else { format!("from {least} to {most}") };
        let plural = if most == 1 { "" } else { "s" };
        Err(Halt::new(format!(
            "{} takes {wanted} argument{plural} here, not {}",
            callee.name,
            given - implied
        )))
    }

    fn call(&mut self, function: Name, arguments: &[Expression]) -> OrHalt<()> {
        let name = self.name(function);
        if is_reduction(name) {
            let [Expression { form: Form::Variable(symbol), span }, rest @ ..] = arguments else {
                return Err(Halt::new(format!("{name} takes a function's name first")).at(function.span));
            };
            // The grain size is not passed on, and the slice's two ends are.
            self.resolve(Name { symbol: *symbol, span: *span }, rest.len().max(2) + 1)?;
            return self.expressions(rest);
        }
        self.resolve(function, arguments.len())?;
        self.expressions(arguments)
    }

    fn resolve(&mut self, function: Name, arguments: usize) -> OrHalt<()> {
        let name = self.name(function);
        if !self.callees[function.symbol].exists() {
            self.callees[function.symbol] = self.callee(name.into());
        }
        let outcome = match &self.callees[function.symbol] {
            callee if !callee.exists() => Err(self.unknown(name, "function", &[""])),
            _ if name.ends_with("_rng") && !self.rights.draw => Err(Halt::new(format!(
                "{name} draws random numbers; move it to transformed data, generated quantities or a function ending in _rng"
            ))),
            _ if name.ends_with("_lp") && !self.rights.call_adders => {
                Err(Halt::new(format!("{name} adds to the target; move it to the model block")))
            }
            callee => self.check_count(callee, arguments, 0),
        };
        outcome.map_err(|halt| halt.at(function.span))
    }

    fn distribution(
        &mut self,
        name: Name,
        arguments: usize,
        truncation: &[Option<Expression>; 2],
    ) -> OrHalt<()> {
        let stem = self.name(name);
        let find = |endings: &[&str]| {
            let callees = endings.iter().map(|ending| self.callee(format!("{stem}{ending}")));
            // The old ending also spells other distributions, as in poisson_log.
            callees
                .filter(|callee| !callee.own.is_empty() || !callee.name.ends_with("_log"))
                .find(Callee::exists)
        };
        let density = find(&["_lupdf", "_lupmf", "_log"])
            .ok_or_else(|| self.unknown(stem, "distribution", &["_lpdf", "_lpmf"]))?;
        self.check_count(&density, arguments, 1)?;
        let (lcdf, lccdf) = (find(&["_lcdf", "_cdf_log"]), find(&["_lccdf", "_ccdf_log"]));
        match truncation {
            [_, Some(_)] if lcdf.is_none() => {
                return Err(self.unknown(&format!("{stem}_lcdf"), "function", &[""]));
            }
            [Some(_), None] if lccdf.is_none() => {
                return Err(self.unknown(&format!("{stem}_lccdf"), "function", &[""]));
            }
            _ => {}
        }
        let distribution =
            Distribution { density, lcdf: lcdf.unwrap_or_default(), lccdf: lccdf.unwrap_or_default() };
        self.distributions.insert(name.symbol, distribution);
        Ok(())
    }
}
