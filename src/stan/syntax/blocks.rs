//! The blocks of a program, and the definitions of functions.

use super::cursor::{Parser, Surroundings};
use super::declarations::Scope;
use super::tokens::Class;
use super::{Action, Argument, Program, Statement, UserFunction};
use crate::base::error::{Error, Result};
use crate::base::spelling::nearest;

const TITLES: [&str; 7] = [
    "functions",
    "data",
    "transformed data",
    "parameters",
    "transformed parameters",
    "model",
    "generated quantities",
];

impl Parser<'_> {
    pub fn program(mut self) -> Result<Program> {
        let mut program = Program::default();
        let mut last: Option<usize> = None;
        while !self.at_end() {
            let Some(block) = self.title() else { return Err(self.unknown_block()) };
            let (title, start) = (TITLES[block], self.span());
            self.position += title.split(' ').count();
            if let Some(last) = last.filter(|&last| last >= block) {
                let message = match last == block {
                    true => format!("there is already a {title} block; merge the two"),
                    false => {
                        format!("the {title} block must come before the {} block; move it up", TITLES[last])
                    }
                };
                return Err(self.error(self.since(start), &message));
            }
            last = Some(block);
            match title {
                "functions" => self.braces(|parser| parser.function(&mut program))?,
                "data" => program.data = self.declarations_only(Scope::Data)?,
                "transformed data" => program.transformed_data = self.statements(Scope::Computed)?,
                "parameters" => program.parameters = self.declarations_only(Scope::Parameters)?,
                "transformed parameters" => {
                    program.transformed_parameters = self.statements(Scope::TransformedParameters)?;
                }
                "model" => program.model = self.statements(Scope::Local)?,
                _ => program.generated_quantities = self.statements(Scope::Computed)?,
            }
        }
        program.names = self.names;
        Ok(program)
    }

    fn title(&self) -> Option<usize> {
        TITLES.iter().position(|title| title.split(' ').enumerate().all(|(at, word)| self.peek(at) == word))
    }

    pub fn at_block_title(&self) -> bool {
        [self.peek(1), self.peek(2)].contains(&"{")
            && self.title().is_some_and(|block| self.peek(TITLES[block].split(' ').count()) == "{")
    }

    fn unknown_block(&self) -> Error {
        let words = (0..2).take_while(|&ahead| self.token(ahead).class == Class::Word);
        let written = words.map(|ahead| self.peek(ahead)).collect::<Vec<_>>().join(" ");
        let remedy = match nearest(&written, TITLES) {
            Some(title) => format!("did you mean {title}?"),
            None if self.peek(0) == "}" => "it closes nothing, so remove it".to_owned(),
            None => format!("everything belongs in one of: {}", TITLES.join(", ")),
        };
        self.expected_with("a block", &remedy)
    }

    fn declarations_only(&mut self, scope: Scope) -> Result<Vec<Statement>> {
        let mut statements = Vec::new();
        self.braces(|parser| {
            if parser.at_declaration() {
                parser.declarations(scope, &mut statements)
            } else if parser.eat(";") {
                Ok(())
            } else {
                Err(parser
                    .expected_with("a declaration", "statements belong in a transformed block or the model"))
            }
        })?;
        Ok(statements)
    }

    fn function(&mut self, program: &mut Program) -> Result<()> {
        let returns = if self.eat("void") { None } else { Some(self.unsized_type()?) };
        let name = self.new_name("a function's name")?;
        self.expect("(", "after the function's name")?;
        self.surroundings.in_function = true;
        let arguments = self.list_or_empty(")", |parser| {
            let needs_data = parser.eat("data");
            Ok(Argument { ty: parser.unsized_type()?, name: parser.new_variable()?, needs_data })
        })?;
        let mut function = UserFunction { name, returns, arguments, body: Vec::new() };
        if self.eat(";") {
            program.promised_functions.push(function);
        } else {
            // Older programs may leave out the braces.
            function.body = match self.body()? {
                Statement { action: Action::Block(body), .. } => body,
                single => vec![single],
            };
            program.functions.push(function);
        }
        self.surroundings = Surroundings::default();
        Ok(())
    }
}
