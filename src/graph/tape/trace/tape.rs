//! Notes the operations that a program does on its parameters.

use std::hash::BuildHasher;
use std::panic::Location;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::knowledge::Knowledge;
use super::{DRAW_PARAMETERS, Draw, HostFunction, ONE, Operation, Real, Recording, Term};
use crate::graph::{Binary, Unary};

/// The most operands on a tape, which keeps the compiler within a few gigabytes.
pub(crate) const MAX_TERMS: usize = 100_000_000;

/// Locked, though one thread writes it, so that constants can be shared between threads.
pub(crate) struct Tape(Mutex<Recorder>);

/// Operations with equal keys may become one operation on arrays.
#[derive(PartialEq, Eq, Hash)]
struct SiteKey {
    /// The expression of the Stan program, and the calls that led to it.
    place: u64,
    /// The file, line and column of the library that did the arithmetic.
    caller: Location<'static>,
    operation: Operation,
}

struct Recorder {
    recording: Recording,
    knowledge: Vec<Knowledge>,
    /// Nodes by the hash of their operation and operands, so that equal work is noted once.
    known: FxHashMap<u64, u32>,
    sites: FxHashMap<SiteKey, u32>,
    /// Sums that a constraint fixes, with their values.
    fixed_sums: FxHashMap<u32, f64>,
    place: u64,
    active: Term,
    most_terms: usize,
}

impl Tape {
    pub fn new(parameters: usize) -> Self {
        Self::holding(parameters, MAX_TERMS)
    }

    pub fn holding(parameters: usize, most_terms: usize) -> Self {
        let inputs = std::iter::repeat_n(Knowledge::ANYTHING, parameters);
        Self(Mutex::new(Recorder {
            recording: Recording::new(parameters),
            knowledge: std::iter::once(Knowledge::ONE).chain(inputs).collect(),
            known: FxHashMap::default(),
            sites: FxHashMap::default(),
            fixed_sums: FxHashMap::default(),
            place: 0,
            active: Term::of(ONE),
            most_terms,
        }))
    }

    pub fn parameter(&self, index: usize) -> Real<'_> {
        self.real(Term::of(index as u32 + 1))
    }

    /// Says where the operations that follow stand: `place` tells apart the expressions of a
    /// statement, and the calls of a function.
    pub fn locate(&self, place: u64) {
        self.lock().place = place;
    }

    /// Says that the operations that follow count only where `active` is not 0.
    pub fn set_active(&self, active: Real) -> Real<'_> {
        let before = std::mem::replace(&mut self.lock().active, active.term());
        self.real(before)
    }

    pub fn is_full(&self) -> bool {
        let recorder = self.lock();
        recorder.recording.term_count() > recorder.most_terms
    }

    /// A constant that passes for a function of the parameters.
    pub fn disguise(&self, value: f64) -> Real<'_> {
        self.record(Operation::Sum, &[Term { scale: value, node: ONE }])
    }

    /// How many calls of host functions it has.
    pub fn call_count(&self) -> usize {
        self.lock().recording.function_count()
    }

    pub(super) fn call(&self, function: HostFunction, inputs: &[Real]) -> Vec<Real<'_>> {
        let (results, number) = (function.results, self.lock().recording.add_function(function));
        let call = self.record(
            Operation::Call,
            &Vec::from_iter(std::iter::once(number).chain(inputs.iter().map(|input| input.term()))),
        );
        (0..results)
            .map(|index| self.record(Operation::Result, &[call.term(), Term::of(ONE).times(index as f64)]))
            .collect()
    }

    #[track_caller]
    pub fn draw(&self, draw: Draw, [a, b, c]: [Real; DRAW_PARAMETERS]) -> Real<'_> {
        let number = self.lock().recording.add_draw(draw);
        self.record(Operation::Draw, &[number, a.term(), b.term(), c.term()])
    }

    pub(super) fn fix_sum(&self, node: u32, value: f64) {
        self.lock().fixed_sums.insert(node, value);
    }

    /// The sum of the operands, which is a constant if a constraint fixes it.
    #[track_caller]
    pub(super) fn sum(&self, operands: &[Term]) -> Real<'_> {
        let sum = self.record(Operation::Sum, operands);
        self.lock().fixed_sums.get(&sum.term().node).map_or(sum, |&value| value.into())
    }

    pub fn finish(self) -> Recording {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).recording
    }

    pub(super) fn real(&self, term: Term) -> Real<'_> {
        Real::new(self, term)
    }

    pub(super) fn knowledge(&self, term: Term) -> Knowledge {
        self.lock().knowledge(term)
    }

    pub(super) fn learn(&self, node: u32, change: impl FnOnce(&mut Knowledge)) {
        change(&mut self.lock().knowledge[node as usize]);
    }

    /// The function and the operand that gave `node`, if it has just one.
    pub(super) fn origin(&self, node: u32) -> Option<(Unary, Real<'_>)> {
        let recording = &self.lock().recording;
        match recording.operation(node) {
            Operation::Unary(function) => Some((function, self.real(recording.operands(node)[0]))),
            _ => None,
        }
    }

    /// The other term of `sum`, if it is `part` plus one more.
    pub(super) fn without(&self, sum: Term, part: Term) -> Option<Real<'_>> {
        let recording = &self.lock().recording;
        match (recording.operation(sum.node), recording.operands(sum.node)) {
            (Operation::Sum, &[first, rest]) if first.times(sum.scale) == part => {
                Some(self.real(rest.times(sum.scale)))
            }
            _ => None,
        }
    }

    #[track_caller]
    pub(super) fn record(&self, operation: Operation, operands: &[Term]) -> Real<'_> {
        let (mut recorder, caller) = (self.lock(), Location::caller());
        let linear = matches!(
            operation,
            Operation::Sum
                | Operation::Select
                | Operation::Binary(Binary::Less)
                | Operation::Result
                | Operation::Draw
        );
        let node = if linear || recorder.active.node == ONE {
            recorder.push(operation, operands, caller)
        } else {
            let guard = |&operand| recorder.guard(operand, caller);
            let guarded: Vec<Term> = operands.iter().map(guard).collect();
            recorder.push(operation, &guarded, caller)
        };
        self.real(Term::of(node))
    }

    fn lock(&self) -> MutexGuard<'_, Recorder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Recorder {
    fn knowledge(&self, term: Term) -> Knowledge {
        self.knowledge[term.node as usize].scaled(term.scale)
    }

    /// In a branch that is not taken every function gets the harmless argument 1, since a slope
    /// that is not finite would spoil the gradient even when multiplied by 0.
    fn guard(&mut self, operand: Term, caller: &'static Location<'static>) -> Term {
        if operand.node == ONE {
            return operand;
        }
        let node = self.push(Operation::Select, &[self.active, operand, Term::of(ONE)], caller);
        self.knowledge[node as usize] = self.knowledge(operand);
        Term::of(node)
    }

    fn push(&mut self, operation: Operation, operands: &[Term], caller: &'static Location<'static>) -> u32 {
        let mix = |hash: u64, term: &Term| FxBuildHasher.hash_one((hash, term.node, term.scale.to_bits()));
        let hash = operands.iter().fold(FxBuildHasher.hash_one(operation), mix);
        let recording = &mut self.recording;
        let fresh = recording.node_count() as u32;
        let node = *self.known.entry(hash).or_insert(fresh);
        if node != fresh && recording.operation(node) == operation && recording.operands(node) == operands {
            recording.note_repeat(node);
            return node;
        }
        // The interpreter stops at the end of the statement; until then, memory must not run out.
        if recording.term_count() > self.most_terms {
            self.known.remove(&hash);
            return fresh - 1;
        }
        let key = SiteKey { place: self.place, caller: *caller, operation };
        let site = *self.sites.entry(key).or_insert_with(|| recording.new_site());
        recording.push(operation, site, operands);
        let knowledge = Knowledge::of(operation, operands.iter().map(|&term| self.knowledge(term)));
        self.knowledge.push(knowledge);
        fresh
    }
}
