//! What stops the check of a program, or a run of it.

use super::source::Span;

/// Boxed, to keep the interpreter's results small.
#[derive(Debug, Clone)]
pub(crate) struct Halt(pub Box<Details>);

#[derive(Debug, Clone)]
pub(crate) struct Details {
    pub message: String,
    pub span: Option<Span>,
    /// Whether Stan would reject the point and go on, rather than stop.
    pub rejects: bool,
}

pub(crate) type OrHalt<T> = Result<T, Halt>;

impl Halt {
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), span: None, rejects: false }))
    }

    pub fn rejection(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), span: None, rejects: true }))
    }

    /// The innermost place wins.
    pub fn at(mut self, span: Span) -> Self {
        self.0.span.get_or_insert(span);
        self
    }
}
