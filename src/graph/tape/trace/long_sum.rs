//! A sum over many rows, recorded once for all of them.

use ndarray::Array2;

use super::{Operation, Recording, Term};
use crate::graph::{Binary, Unary};

/// One input of a row. Terms are of the program's own recording.
pub(crate) enum Column {
    Data(Vec<f64>),
    /// The same in every row.
    Shared(Term),
    /// Each row takes the term at its place.
    Picked(Vec<Term>, Vec<u32>),
    /// A matrix of data times a vector.
    Product(Array2<f64>, Vec<Term>),
}

pub(crate) struct LongSum {
    pub len: usize,
    /// Its inputs are the columns, in order.
    pub row: Recording,
    pub summand: Term,
    pub columns: Vec<Column>,
}

impl Column {
    pub fn terms(&self) -> &[Term] {
        match self {
            Self::Data(_) => &[],
            Self::Shared(term) => std::slice::from_ref(term),
            Self::Picked(terms, _) | Self::Product(_, terms) => terms,
        }
    }
}

impl LongSum {
    /// Whether data multiply a logarithm that differs by row. Where the data are 0 and the logarithm
    /// overflows, only a trace of each row would know to leave it out.
    pub fn weighs_a_logarithm(&self) -> bool {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        enum Reads {
            Data,
            Shared,
            Rows,
            Logarithm,
        }
        let mut reads = vec![Reads::Data; self.row.node_count()];
        for (own, column) in reads[1..].iter_mut().zip(&self.columns) {
            *own = match column {
                Column::Data(_) => Reads::Data,
                Column::Shared(_) => Reads::Shared,
                Column::Picked(..) | Column::Product(..) => Reads::Rows,
            };
        }
        for node in self.row.computed() {
            let operands = self.row.operands(node).iter().map(|term| reads[term.node as usize]);
            reads[node as usize] = match (self.row.operation(node), operands.clone().min(), operands.max()) {
                (Operation::Binary(Binary::Mul), Some(Reads::Data), Some(Reads::Logarithm)) => return true,
                (Operation::Unary(Unary::Log | Unary::Log1p), _, Some(Reads::Rows)) => Reads::Logarithm,
                (.., most) => most.unwrap_or(Reads::Data),
            };
        }
        false
    }
}
