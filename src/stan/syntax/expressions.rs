//! Expressions, by precedence climbing.

use super::cursor::Parser;
use super::tokens::Class;
use super::{Call, Expression, Form, Index, Operator, Type};
use crate::base::error::Result;
use crate::stan::source::Span;

/// How tightly an operator binds, loosest first. Signs and powers are tighter still.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Any,
    Or,
    And,
    Equality,
    Comparison,
    Sum,
    Product,
    Division,
}

fn infix(text: &str) -> Option<(Operator, Level)> {
    Some(match text {
        "||" => (Operator::Or, Level::Or),
        "&&" => (Operator::And, Level::And),
        "==" => (Operator::Equal, Level::Equality),
        "!=" => (Operator::NotEqual, Level::Equality),
        "<" => (Operator::Less, Level::Comparison),
        "<=" => (Operator::LessOrEqual, Level::Comparison),
        ">" => (Operator::Greater, Level::Comparison),
        ">=" => (Operator::GreaterOrEqual, Level::Comparison),
        "+" => (Operator::Add, Level::Sum),
        "-" => (Operator::Subtract, Level::Sum),
        "*" => (Operator::Multiply, Level::Product),
        "/" => (Operator::Divide, Level::Product),
        "%" => (Operator::Remainder, Level::Product),
        ".*" => (Operator::ElementMultiply, Level::Product),
        "./" => (Operator::ElementDivide, Level::Product),
        "\\" => (Operator::LeftDivide, Level::Division),
        "%/%" => (Operator::IntegerDivide, Level::Division),
        _ => return None,
    })
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expression> {
        self.nested(|parser| parser.tighter_than(Level::Any).and_then(|first| parser.conditional(first)))
    }

    pub fn expression_unless(&mut self, closers: &[&str]) -> Result<Option<Expression>> {
        (!closers.contains(&self.peek(0))).then(|| self.expression()).transpose()
    }

    /// An expression that stops at the `>` of `<lower=0>`.
    pub fn bound(&mut self) -> Result<Expression> {
        self.nested(|parser| parser.tighter_than(Level::Comparison))
    }

    fn node(&self, start: Span, form: Form) -> Expression {
        Expression { form, span: self.since(start), ty: Type::default() }
    }

    fn conditional(&mut self, condition: Expression) -> Result<Expression> {
        if !self.eat("?") {
            return Ok(condition);
        }
        self.deepen()?;
        let then = self.expression()?;
        self.expect(":", "as in `condition ? a : b`")?;
        let otherwise = self.expression()?;
        Ok(self.node(condition.span, Form::Conditional(Box::new([condition, then, otherwise]))))
    }

    /// Each run of operators of one level becomes one chain.
    fn tighter_than(&mut self, floor: Level) -> Result<Expression> {
        let mut left = self.signed()?;
        while let Some((_, level)) = infix(self.peek(0)).filter(|&(_, level)| level > floor) {
            self.deepen()?;
            let mut rest = Vec::new();
            while let Some((operator, _)) = infix(self.peek(0)).filter(|&(_, next)| next == level) {
                self.advance();
                rest.push((operator, self.nested(|parser| parser.tighter_than(level))?));
            }
            left = self.node(left.span, Form::Chain { first: Box::new(left), rest });
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<Expression> {
        let sign = self.peek(0);
        if !matches!(sign, "-" | "!" | "+") {
            return self.operand().and_then(|base| self.power(base));
        }
        let start = self.advance();
        let operand = self.nested(Self::signed)?;
        let form = match sign {
            "-" => Form::Negate(Box::new(operand)),
            "!" => Form::Not(Box::new(operand)),
            _ => operand.form,
        };
        Ok(self.node(start, form))
    }

    fn power(&mut self, base: Expression) -> Result<Expression> {
        let operator = match self.peek(0) {
            "^" => Operator::Power,
            ".^" => Operator::ElementPower,
            _ => return Ok(base),
        };
        self.deepen()?;
        self.advance();
        let rest = vec![(operator, self.nested(Self::signed)?)];
        Ok(self.node(base.span, Form::Chain { first: Box::new(base), rest }))
    }

    /// An expression with no operator in front or between.
    pub fn operand(&mut self) -> Result<Expression> {
        let mut operand = self.primary()?;
        while matches!(self.peek(0), "[" | "'") || self.is_part(0) {
            self.deepen()?;
            let (start, inner) = (operand.span, Box::new(operand));
            let form = match self.peek(0) {
                "[" => Form::Indexed { container: inner, indexes: self.indexes()? },
                "'" => {
                    self.advance();
                    Form::Transpose(inner)
                }
                _ => self.part(inner)?,
            };
            operand = self.node(start, form);
        }
        Ok(operand)
    }

    fn part(&mut self, tuple: Box<Expression>) -> Result<Form> {
        if matches!(tuple.form, Form::Real(_)) {
            return Err(self.error_here("this number has two decimal points; remove one"));
        }
        let index = self.peek(0)[1..].parse::<usize>().ok().and_then(|index| index.checked_sub(1));
        let index = index.ok_or_else(|| self.error_here("a tuple has no such part; they count from 1"))?;
        self.advance();
        Ok(Form::Part { tuple, index })
    }

    /// One pair of square brackets.
    pub fn indexes(&mut self) -> Result<Vec<Index>> {
        self.advance();
        self.list("]", |parser| {
            let first = parser.expression_unless(&[":", ",", "]"])?;
            if parser.eat(":") {
                return Ok(Index::Range(first, parser.expression_unless(&[",", "]"])?));
            }
            Ok(first.map_or(Index::Range(None, None), Index::At))
        })
    }

    fn primary(&mut self) -> Result<Expression> {
        let start = self.span();
        let form = match self.token(0).class {
            Class::Int | Class::Real | Class::Imaginary => self.number(),
            Class::Word => self.variable_or_call(),
            _ if self.eat("(") => self.parenthesized(),
            _ if self.eat("{") => self.list("}", Self::expression).map(Form::Array),
            _ if self.eat("[") => self.list_or_empty("]", Self::expression).map(Form::Row),
            Class::Text => Err(self.expected_with("an expression", "text can only be printed")),
            _ => Err(self.expected("an expression")),
        };
        form.map(|form| self.node(start, form))
    }

    fn parenthesized(&mut self) -> Result<Form> {
        let inside = self.expression()?;
        if self.eat(",") {
            return self.tuple(inside, Self::expression).map(Form::Tuple);
        }
        self.expect(")", "to close the parenthesis")?;
        Ok(inside.form)
    }

    fn number(&mut self) -> Result<Form> {
        let digits = self.peek(0).replace('_', "");
        let form = match self.token(0).class {
            Class::Int => digits.parse().map(Form::Int).map_err(|_| {
                let largest = i32::MAX;
                self.error_here(&format!(
                    "an `int` cannot be larger than {largest}; add `.0` to make it a real"
                ))
            }),
            Class::Imaginary => digits
                .trim_end_matches('i')
                .parse()
                .map(Form::Imaginary)
                .map_err(|_| self.expected("a number")),
            _ => digits.parse().map(Form::Real).map_err(|_| self.expected("a number")),
        };
        self.advance();
        form
    }

    fn variable_or_call(&mut self) -> Result<Form> {
        if matches!((self.peek(0), self.peek(1), self.peek(2)), ("target" | "get_lp", "(", ")")) {
            self.position += 3;
            return Ok(Form::Target);
        }
        if self.peek(0) == "target" {
            return Err(self.expected_with("an expression", "write `target()` for the log density so far"));
        }
        let name = self.name("an expression")?;
        if !self.eat("(") {
            return Ok(Form::Variable(name.symbol));
        }
        let (mut arguments, mut has_bar) = (Vec::new(), false);
        if !self.eat(")") {
            arguments.push(self.expression()?);
            has_bar = self.eat("|");
            if has_bar {
                arguments.extend(self.list_or_empty(")", Self::expression)?);
            } else if self.eat(",") {
                arguments.extend(self.list(")", Self::expression)?);
            } else {
                self.expect(")", "or `,`")?;
            }
        }
        Ok(Form::Call(Call { function: name, arguments, has_bar, callee: 0 }))
    }
}
