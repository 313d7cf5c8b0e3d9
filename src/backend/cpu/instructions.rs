//! Turns a fused map into instructions on chunks: a few elements of every lane at a time.

use crate::graph::{Binary, Shared, Unary};
use crate::program::{Destination, Map, Value};

/// Numbers in a chunk: enough to hide the cost of interpreting, few enough for the nearest cache.
pub(super) const CHUNK_LEN: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Place {
    Register(usize),
    /// Moves on with the elements.
    Rows(usize),
    /// Stays put; only where a chunk is one element.
    Row(usize),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Operand {
    Literal(f64),
    At(Place),
}

pub(super) enum Compute {
    Fill(f64),
    Repeat {
        row: usize,
    },
    Data(Shared<[f64]>),
    Gather {
        row: usize,
        index: Shared<[u32]>,
    },
    Copy(Place),
    Unary(Unary, Place),
    /// At most one operand is a literal.
    Binary(Binary, Operand, Operand),
    Select(Place, Place, Place),
}

pub(super) enum Instruction {
    Write(Place, Compute),
    /// Adds to one of the `f64` totals. Total 0 is the log density.
    Accumulate {
        total: usize,
        source: Place,
    },
}

pub(super) struct ChunkedMap {
    pub len: usize,
    pub chunk_elements: usize,
    /// Fills the registers that are the same for every chunk.
    pub prologue: Vec<Instruction>,
    pub body: Vec<Instruction>,
    /// The rows that totals 1, 2, ... go to.
    pub sum_rows: Vec<usize>,
    pub registers: usize,
}

impl ChunkedMap {
    pub fn new(map: &Map, max_width: usize) -> Self {
        let chunk_elements = (CHUNK_LEN / max_width).min(map.len);
        let mut sinks = vec![Vec::new(); map.values.len()];
        for sink in &map.sinks {
            sinks[sink.value].push(sink.destination);
        }
        let mut uses = vec![0; map.values.len()];
        for operand in map.values.iter().flat_map(Value::operands) {
            uses[operand] += 1;
        }
        let chunked = Self {
            len: map.len,
            chunk_elements,
            prologue: Vec::new(),
            body: Vec::new(),
            sum_rows: Vec::new(),
            registers: 0,
        };
        let mut compiler =
            Compiler { chunked, operands: Vec::new(), reusable: Vec::new(), uses, free: Vec::new() };
        for (value, destinations) in map.values.iter().zip(&sinks) {
            compiler.compile(value, destinations);
        }
        compiler.chunked
    }
}

struct Compiler {
    chunked: ChunkedMap,
    /// Where each value so far is.
    operands: Vec<Operand>,
    /// The register, if any, that each value gives back after its last use.
    reusable: Vec<Option<usize>>,
    uses: Vec<usize>,
    free: Vec<usize>,
}

impl Compiler {
    fn compile(&mut self, value: &Value, destinations: &[Destination]) {
        let id = self.operands.len();
        self.reusable.push(None);
        let operand = match *value {
            Value::Literal(literal) => Operand::Literal(literal),
            Value::Rows(row) => Operand::At(Place::Rows(row)),
            Value::Scalar(row) if self.chunked.chunk_elements == 1 => Operand::At(Place::Row(row)),
            Value::Scalar(row) => Operand::At(self.invariant(Compute::Repeat { row })),
            _ => Operand::At(self.computed(value, id, destinations)),
        };
        self.operands.push(operand);
        for &destination in destinations {
            self.sink(id, destination);
        }
        for operand in value.operands() {
            self.uses[operand] -= 1;
            self.release(operand);
        }
        self.release(id);
    }

    /// A value that is stored anyway is computed straight into its rows.
    fn computed(&mut self, value: &Value, id: usize, destinations: &[Destination]) -> Place {
        let compute = match *value {
            Value::Data(ref values) => Compute::Data(values.clone()),
            Value::Gathered { row, ref index } => Compute::Gather { row, index: index.clone() },
            Value::Unary(function, operand) => Compute::Unary(function, self.place(operand)),
            Value::Binary(function, left, right) => {
                Compute::Binary(function, self.operands[left], self.operands[right])
            }
            Value::Select(condition, then, otherwise) => {
                Compute::Select(self.place(condition), self.place(then), self.place(otherwise))
            }
            Value::Literal(_) | Value::Rows(_) | Value::Scalar(_) => {
                unreachable!("these need no instruction")
            }
        };
        let stored = destinations.iter().find_map(|destination| match destination {
            Destination::Rows(row) => Some(Place::Rows(*row)),
            _ => None,
        });
        let place = stored.unwrap_or_else(|| {
            let register = self.free.pop().unwrap_or_else(|| self.fresh_register());
            self.reusable[id] = Some(register);
            Place::Register(register)
        });
        self.chunked.body.push(Instruction::Write(place, compute));
        place
    }

    fn sink(&mut self, id: usize, destination: Destination) {
        let source = self.place(id);
        let instruction = match destination {
            Destination::Rows(row) if source == Place::Rows(row) => return,
            Destination::Rows(row) => Instruction::Write(Place::Rows(row), Compute::Copy(source)),
            Destination::Density => Instruction::Accumulate { total: 0, source },
            Destination::Sum(row) => {
                self.chunked.sum_rows.push(row);
                Instruction::Accumulate { total: self.chunked.sum_rows.len(), source }
            }
        };
        self.chunked.body.push(instruction);
    }

    fn place(&mut self, id: usize) -> Place {
        let place = match self.operands[id] {
            Operand::At(place) => place,
            Operand::Literal(literal) => self.invariant(Compute::Fill(literal)),
        };
        self.operands[id] = Operand::At(place);
        place
    }

    fn invariant(&mut self, compute: Compute) -> Place {
        let place = Place::Register(self.fresh_register());
        self.chunked.prologue.push(Instruction::Write(place, compute));
        place
    }

    fn fresh_register(&mut self) -> usize {
        self.chunked.registers += 1;
        self.chunked.registers - 1
    }

    fn release(&mut self, id: usize) {
        if self.uses[id] == 0 {
            self.free.extend(self.reusable[id].take());
        }
    }
}
