//! Statements.

use super::cursor::Parser;
use super::declarations::Scope;
use super::tokens::Class;
use super::{Action, Call, Expression, Form, Operator, Printed, Statement, Truncation};
use crate::base::error::Result;

const ASSIGNMENTS: [(&str, Option<Operator>); 7] = [
    ("=", None),
    ("+=", Some(Operator::Add)),
    ("-=", Some(Operator::Subtract)),
    ("*=", Some(Operator::Multiply)),
    ("/=", Some(Operator::Divide)),
    (".*=", Some(Operator::ElementMultiply)),
    ("./=", Some(Operator::ElementDivide)),
];

const NOT_A_PLACE: &str = "only a variable or an indexed part of one can be assigned to";

impl Parser<'_> {
    /// Declarations and statements in braces.
    pub fn statements(&mut self, scope: Scope) -> Result<Vec<Statement>> {
        let outside = self.surroundings;
        let mut statements = Vec::new();
        self.braces(|parser| {
            if parser.at_declaration() {
                return parser.declarations(scope, &mut statements);
            }
            statements.push(parser.statement()?);
            Ok(())
        })?;
        if scope == Scope::Local {
            self.surroundings = outside;
        }
        Ok(statements)
    }

    /// The one statement of a branch, a loop or a function. A declaration there gets a block of its own.
    pub fn body(&mut self) -> Result<Statement> {
        if !self.at_declaration() {
            return self.statement();
        }
        let (start, outside) = (self.span(), self.surroundings);
        let mut statements = Vec::new();
        self.nested(|parser| parser.declarations(Scope::Local, &mut statements))?;
        self.surroundings = outside;
        Ok(Statement { action: Action::Block(statements), span: self.since(start) })
    }

    fn statement(&mut self) -> Result<Statement> {
        let start = self.span();
        let action = self.nested(Self::action)?;
        Ok(Statement { action, span: self.since(start) })
    }

    fn action(&mut self) -> Result<Action> {
        match self.peek(0) {
            // `{a, b} ~ ...` starts with an array.
            "{" if self.peek(self.past_group(0)) != "~" => self.statements(Scope::Local).map(Action::Block),
            "if" => self.branches(),
            "for" => self.for_loop(),
            "while" => self.while_loop(),
            "profile" if self.peek(1) == "(" && self.token(2).class == Class::Text => {
                self.position += 3;
                self.expect(")", "after the profile's name")?;
                self.statements(Scope::Local).map(Action::Block)
            }
            _ => self.simple_action().and_then(|action| self.semicolon().map(|()| action)),
        }
    }

    /// A statement that ends with a semicolon, without it.
    fn simple_action(&mut self) -> Result<Action> {
        match (self.peek(0), self.peek(1)) {
            (";", _) => Ok(Action::Block(Vec::new())),
            (word @ ("break" | "continue"), _) => {
                if !self.surroundings.in_loop {
                    return Err(self.error_here(&format!("`{word}` can only be used inside a loop")));
                }
                self.advance();
                Ok(if word == "break" { Action::Break } else { Action::Continue })
            }
            ("return", next) => {
                if !self.surroundings.in_function {
                    return Err(self.error_here("`return` can only be used inside a function"));
                }
                self.advance();
                (next != ";").then(|| self.expression()).transpose().map(Action::Return)
            }
            ("else", _) => {
                Err(self.error_here("this `else` follows no `if`; put the statements of a branch in `{ }`"))
            }
            ("print", _) => self.printed().map(Action::Print),
            (word @ "reject", _) | (word @ "fatal_error", "(") => {
                Ok(Action::Reject { message: self.printed()?, fatal: word != "reject" })
            }
            ("target", next) if next != "(" => {
                self.advance();
                self.expect("+=", "after `target`")?;
                self.expression().map(Action::AddToTarget)
            }
            ("increment_log_prob", "(") => {
                self.advance();
                self.in_parentheses().map(Action::AddToTarget)
            }
            ("jacobian", "+=") if !self.surroundings.jacobian_is_variable => {
                self.position += 2;
                self.expression().map(Action::AddToJacobian)
            }
            (first, _) => {
                let starts_place = self.at_name() || first == "(";
                match self.assignment_at(self.past_indexes(self.past_group(0))).filter(|_| starts_place) {
                    Some((operator, tokens)) => self.assignment(operator, tokens),
                    None => self.tilde_or_call(),
                }
            }
        }
    }

    /// The operator of an assignment sign, and how many tokens the sign is.
    fn assignment_at(&self, ahead: usize) -> Option<(Option<Operator>, usize)> {
        let (sign, next) = (self.peek(ahead), self.peek(ahead + 1));
        if (sign, next) == ("<", "-") && self.token(ahead).span.end == self.token(ahead + 1).span.start {
            return Some((None, 2));
        }
        ASSIGNMENTS.iter().find(|(known, _)| *known == sign).map(|&(_, operator)| (operator, 1))
    }

    fn assignment(&mut self, operator: Option<Operator>, sign_tokens: usize) -> Result<Action> {
        let place = self.operand()?;
        if let Some(odd) = place.places().into_iter().find(|place| place.root().is_none()) {
            return Err(self.error(odd.span, NOT_A_PLACE));
        }
        self.position += sign_tokens;
        Ok(Action::Assign { place, operator, value: self.expression()? })
    }

    fn tilde_or_call(&mut self) -> Result<Action> {
        let first = self.expression()?;
        if self.eat("~") {
            return self.tilde(first);
        }
        if self.assignment_at(0).is_some() {
            return Err(self.error(first.span, NOT_A_PLACE));
        }
        match first.form {
            Form::Call(call) => Ok(Action::Call(call)),
            _ if self.peek(0) == ";" => Err(self.error(
                first.span,
                "an expression alone is not a statement; assign it, or add it with `target +=`",
            )),
            _ => Err(self.expected("`=` or `~`")),
        }
    }

    fn tilde(&mut self, outcome: Expression) -> Result<Action> {
        let distribution = self.name("a distribution")?;
        self.expect("(", "after the distribution")?;
        let mut arguments = vec![outcome];
        arguments.extend(self.list_or_empty(")", Self::expression)?);
        let mut truncation = Truncation::default();
        // With a semicolon missing, the next statement may assign to an array named `T`.
        if (self.peek(0), self.peek(1)) == ("T", "[") && self.assignment_at(self.past_indexes(1)).is_none() {
            self.position += 2;
            for (end, closer) in truncation.bounds.iter_mut().zip([",", "]"]) {
                *end = self.expression_unless(&[closer])?;
                self.expect(closer, "as in `T[low, high]`")?;
            }
        }
        let density = Call { function: distribution, arguments, has_bar: true, callee: 0 };
        let truncation = truncation.bounds.iter().any(Option::is_some).then(|| Box::new(truncation));
        Ok(Action::Tilde { density, truncation })
    }

    fn printed(&mut self) -> Result<Vec<Printed>> {
        self.advance();
        self.expect("(", "and the message")?;
        self.list(")", |parser| {
            if parser.token(0).class != Class::Text {
                return parser.expression().map(Printed::Value);
            }
            let text = parser.peek(0).trim_matches('"').to_owned();
            parser.advance();
            Ok(Printed::Text(text))
        })
    }

    fn in_parentheses(&mut self) -> Result<Expression> {
        self.expect("(", "before the expression")?;
        let inside = self.expression()?;
        if self.peek(0) == "=" {
            return Err(self.expected_with("`)`", "compare with `==`"));
        }
        self.expect(")", "after the expression")?;
        Ok(inside)
    }

    fn branches(&mut self) -> Result<Action> {
        let mut branches = Vec::new();
        while self.eat("if") {
            branches.push((self.in_parentheses()?, self.body()?));
            if !self.eat("else") {
                return Ok(Action::If { branches, otherwise: None });
            }
        }
        Ok(Action::If { branches, otherwise: Some(Box::new(self.body()?)) })
    }

    fn while_loop(&mut self) -> Result<Action> {
        self.advance();
        Ok(Action::While { condition: self.in_parentheses()?, body: self.loop_body()? })
    }

    fn for_loop(&mut self) -> Result<Action> {
        const EXAMPLE: &str = "as in `for (i in 1:N)`";
        let outside = self.surroundings;
        self.advance();
        self.expect("(", EXAMPLE)?;
        let variable = self.new_variable()?;
        self.expect("in", EXAMPLE)?;
        let first = self.expression()?;
        let last = self.eat(":").then(|| self.expression()).transpose()?;
        self.expect(")", EXAMPLE)?;
        let body = self.loop_body()?;
        self.surroundings = outside;
        Ok(match last {
            Some(last) => Action::For { variable, first, last, body, rereads: false },
            None => Action::ForEach { variable, container: first, body, rereads: false },
        })
    }

    fn loop_body(&mut self) -> Result<Box<Statement>> {
        let outside = std::mem::replace(&mut self.surroundings.in_loop, true);
        let body = self.body()?;
        self.surroundings.in_loop = outside;
        Ok(Box::new(body))
    }
}
