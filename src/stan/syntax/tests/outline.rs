//! Writes a tree in a short form that shows its structure.

use crate::stan::syntax::*;

#[track_caller]
pub fn outline(text: &str) -> String {
    let (program, _) = parse("m.stan", text.to_owned(), &[], &[]).unwrap_or_else(|error| panic!("{error}"));
    let writer = Writer(&program.names);
    let blocks = [
        &program.data,
        &program.transformed_data,
        &program.parameters,
        &program.transformed_parameters,
        &program.model,
        &program.generated_quantities,
    ];
    let functions = program.functions.iter().map(|function| writer.function(function));
    functions
        .chain(blocks.into_iter().flatten().map(|each| writer.statement(each)))
        .collect::<Vec<_>>()
        .join("; ")
}

fn join<T>(items: &[T], write: impl Fn(&T) -> String) -> String {
    items.iter().map(write).collect::<Vec<_>>().join(", ")
}

struct Writer<'a>(&'a [String]);

impl Writer<'_> {
    fn name(&self, name: &Name) -> &str {
        &self.0[name.symbol]
    }

    fn function(&self, UserFunction { name, returns, arguments, body }: &UserFunction) -> String {
        let written = |of: &Type| format!("{:?}{}", of.kind, of.array_rank);
        let returns = returns.as_ref().map_or("void".to_owned(), written);
        let arguments =
            join(arguments, |argument| format!("{} {}", written(&argument.ty), self.name(&argument.name)));
        format!("{returns} {}({arguments}) {}", self.name(name), self.block(body))
    }

    fn block(&self, statements: &[Statement]) -> String {
        format!("{{{}}}", join(statements, |each| self.statement(each)))
    }

    fn declaration(&self, Declaration { name, ty, value, .. }: &Declaration) -> String {
        format!("{} {}={}", self.sized(ty), self.name(name), self.maybe(value))
    }

    fn call(&self, call: &Call) -> String {
        format!("{}({})", self.name(&call.function), self.list(&call.arguments))
    }

    fn sized(&self, SizedType { kind, sizes, constraint, parts }: &SizedType) -> String {
        let constraint = match constraint {
            Constraint::None => String::new(),
            Constraint::Bounds { lower, upper } => format!("<{}..{}>", self.maybe(lower), self.maybe(upper)),
            Constraint::Affine { offset, multiplier } => {
                format!("<{}+{}*>", self.maybe(offset), self.maybe(multiplier))
            }
            Constraint::Structure(structure) => format!("<{structure:?}>"),
        };
        format!("{kind:?}{constraint}[{}]{}", self.list(sizes), join(parts, |part| self.sized(part)))
    }

    fn statement(&self, statement: &Statement) -> String {
        let printed = |part: &Printed| match part {
            Printed::Text(text) => format!("'{text}'"),
            Printed::Value(value) => self.value(value),
        };
        match &statement.action {
            Action::Declare(declaration) => self.declaration(declaration),
            Action::Assign { place, operator, value } => {
                let operator = operator.map_or(String::new(), |operator| format!("{operator:?}"));
                format!("{} {operator}= {}", self.value(place), self.value(value))
            }
            Action::AddToTarget(value) => format!("target {}", self.value(value)),
            Action::AddToJacobian(value) => format!("jacobian {}", self.value(value)),
            Action::Tilde { density, truncation } => {
                let bounds = truncation.as_ref().map_or(&[None, None], |truncation| &truncation.bounds);
                format!("~{} T[{}]", self.call(density), join(bounds, |end| self.maybe(end)))
            }
            Action::Call(call) => format!("call {}", self.call(call)),
            Action::If { branches, otherwise } => {
                let branches =
                    join(branches, |(test, then)| format!("{} {}", self.value(test), self.statement(then)));
                format!("if({branches} else {})", join(otherwise.as_slice(), |last| self.statement(last)))
            }
            Action::For { variable, first, last, body, .. } => {
                let (first, last) = (self.value(first), self.value(last));
                format!("for {} {first} {last} {}", self.name(variable), self.statement(body))
            }
            Action::ForEach { variable, container, body, .. } => {
                format!("each {} {} {}", self.name(variable), self.value(container), self.statement(body))
            }
            Action::While { condition, body } => {
                format!("while {} {}", self.value(condition), self.statement(body))
            }
            Action::Block(statements) => self.block(statements),
            Action::Return(value) => format!("return {}", self.maybe(value)),
            Action::Print(message) => format!("print {}", join(message, printed)),
            Action::Reject { message, fatal } => format!("reject {fatal} {}", join(message, printed)),
            jump @ (Action::Break | Action::Continue) => format!("{jump:?}"),
        }
    }

    fn maybe(&self, value: &Option<Expression>) -> String {
        value.as_ref().map_or("_".to_owned(), |value| self.value(value))
    }

    fn list(&self, values: &[Expression]) -> String {
        join(values, |value| self.value(value))
    }

    fn indexes(&self, indexes: &[Index]) -> String {
        let written = join(indexes, |index| match index {
            Index::At(at) => self.value(at),
            Index::Range(first, last) => format!("{}:{}", self.maybe(first), self.maybe(last)),
        });
        format!("[{written}]")
    }

    fn value(&self, value: &Expression) -> String {
        match &value.form {
            Form::Int(number) => number.to_string(),
            Form::Real(number) => format!("{number:?}"),
            Form::Variable(symbol) => self.0[*symbol].clone(),
            Form::Target => "TARGET".to_owned(),
            Form::Negate(inner) => format!("(-{})", self.value(inner)),
            Form::Not(inner) => format!("(!{})", self.value(inner)),
            Form::Transpose(inner) => format!("({}')", self.value(inner)),
            Form::Chain { first, rest } => rest.iter().fold(self.value(first), |left, (operator, right)| {
                format!("({left} {operator:?} {})", self.value(right))
            }),
            Form::Conditional(parts) => format!("?({})", self.list(&parts[..])),
            Form::Call(call) => self.call(call),
            Form::Imaginary(number) => format!("{number:?}i"),
            Form::Tuple(parts) => format!("({})", self.list(parts)),
            Form::Part { tuple, index } => format!("{}.{}", self.value(tuple), index + 1),
            Form::Indexed { container, indexes } => self.value(container) + &self.indexes(indexes),
            Form::Array(items) => format!("{{{}}}", self.list(items)),
            Form::Row(items) => format!("[{}]", self.list(items)),
        }
    }
}
