//! Writing a model in Rust.

use std::cell::RefCell;

use ndarray::Array2;

use super::{Expr, MAX_DIMENSION, Model, check_dimension, check_distinct, indexed_names};
use crate::base::error::{Error, Result};
use crate::graph::{Binary, Function, Graph, MAX_ARRAY_LEN, Matrix, NodeId, Op};

/// Builds a model from array expressions. The gradient, the vector code and the shaders follow.
///
/// A mistake, such as adding arrays of different lengths, is kept and returned by
/// [`build`](Self::build), so expressions need no `?`.
///
/// ```
/// use unbiased_hmc::ModelBuilder;
///
/// let model = ModelBuilder::new();
/// let (slopes, log_sigma) = (model.vector("slope", 2), model.scalar("log_sigma"));
/// let design = model.matrix(3, 2, [1.0, 0.5, 1.0, 1.5, 1.0, 2.5]);
/// let residuals = (model.data([1.1, 1.9, 3.2]) - &design * slopes) / log_sigma.exp();
/// model.add_log_density(-0.5 * residuals.square() - log_sigma);
/// model.add_log_density(-0.5 * slopes.square());
/// model.add_log_density(-0.5 * log_sigma.square());
/// model.add_quantity("sigma", log_sigma.exp());
/// assert_eq!(model.build()?.names(), ["slope[1]", "slope[2]", "log_sigma", "sigma"]);
/// # Ok::<(), unbiased_hmc::Error>(())
/// ```
#[derive(Default)]
pub struct ModelBuilder {
    draft: RefCell<Draft>,
}

#[derive(Default)]
struct Draft {
    graph: Graph,
    parameters: Vec<(Vec<String>, NodeId)>,
    derived: Vec<(Vec<String>, NodeId)>,
    terms: Vec<NodeId>,
    mistake: Option<String>,
}

/// A constant matrix. `&matrix * vector` is their product.
#[derive(Clone)]
pub struct DataMatrix(pub(crate) Matrix);

impl ModelBuilder {
    /// A model with nothing in it yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A parameter that ranges over the real line.
    pub fn scalar(&self, name: &str) -> Expr<'_> {
        self.parameters([name])
    }

    /// Parameters named `name[1]` to `name[len]`.
    pub fn vector(&self, name: &str, len: usize) -> Expr<'_> {
        if len > MAX_DIMENSION {
            return self.mistake(format!("{name} has {len} parameters; a model has at most {MAX_DIMENSION}"));
        }
        self.parameters(indexed_names(name, len))
    }

    /// A vector of parameters, each with its own name.
    pub fn parameters(&self, names: impl IntoIterator<Item = impl Into<String>>) -> Expr<'_> {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        let index = self.draft.borrow().parameters.len();
        let parameters =
            self.array("a vector of parameters", names.len(), |graph| graph.argument(index, names.len()));
        self.draft.borrow_mut().parameters.push((names, parameters.id));
        parameters
    }

    /// A constant scalar.
    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.node(|graph| graph.literal(value))
    }

    /// A constant array.
    pub fn data(&self, values: impl AsRef<[f64]>) -> Expr<'_> {
        let values = values.as_ref();
        match values.iter().position(|value| !value.is_finite()) {
            Some(index) => {
                self.mistake(format!("the data hold {} at index {index}; give finite numbers", values[index]))
            }
            None => self.array("an array of data", values.len(), |graph| graph.constant(values)),
        }
    }

    /// A constant matrix, from its entries row after row.
    pub fn matrix(&self, rows: usize, columns: usize, entries: impl Into<Vec<f64>>) -> DataMatrix {
        let entries = entries.into();
        let (count, unusable) = (entries.len(), entries.iter().position(|entry| !entry.is_finite()));
        let mistake = match (Array2::from_shape_vec((rows, columns), entries), unusable) {
            (Ok(entries), None) if count > 0 => return DataMatrix(Matrix::new(entries)),
            (Ok(_), Some(index)) => {
                format!(
                    "a matrix is not finite in row {}, column {}; give finite numbers",
                    index / columns,
                    index % columns
                )
            }
            _ => format!(
                "a matrix of {rows} rows and {columns} columns was given {count} entries; give one for each cell, and at least one"
            ),
        };
        self.mistake(mistake);
        DataMatrix(Matrix::new(Array2::zeros((1, 1))))
    }

    /// The arrays one after another.
    pub fn concat<'a>(&'a self, parts: &[Expr<'a>]) -> Expr<'a> {
        let ids: Vec<NodeId> = parts.iter().map(|&part| self.own(part)).collect();
        self.array("a concatenation", parts.iter().map(|part| part.len()).sum(), |graph| graph.concat(&ids))
    }

    /// A sequential loop over scalar states, for recursions such as GARCH or a hidden Markov model.
    ///
    /// `step` gets each state before every step, as arrays of length `steps`, and gives the states
    /// after it. It may combine them, element by element, with scalars and with arrays of that
    /// length. The result is each state after every step.
    ///
    /// ```
    /// # let model = unbiased_hmc::ModelBuilder::new();
    /// let (decay, shocks) = (model.scalar("decay"), model.data([0.3, -1.0, 0.4]));
    /// let [level] = model.recurrence(3, [model.constant(0.0)], |[level]| [decay * level + shocks]);
    /// ```
    pub fn recurrence<'a, const N: usize>(
        &'a self,
        steps: usize,
        initial: [Expr<'a>; N],
        step: impl FnOnce([Expr<'a>; N]) -> [Expr<'a>; N],
    ) -> [Expr<'a>; N] {
        let carried = initial.map(|_| self.array("a recurrence", steps, |graph| graph.carried(steps)));
        let next = step(carried);
        let shaped = initial.iter().all(|state| state.len() == 1)
            && next.iter().all(|state| [1, steps].contains(&state.len()));
        let [initial, carried, next] =
            [initial, carried, next].map(|states| states.map(|state| self.own(state)));
        let closed =
            (N > 0 && shaped).then(|| self.draft.borrow_mut().graph.close_loop(&initial, &carried, &next));
        match closed.flatten() {
            Some(states) => std::array::from_fn(|index| Expr { builder: self, id: states[index] }),
            None => {
                [self.mistake(
                    "a recurrence needs scalar initial states, and a step that is element-wise in them",
                ); N]
            }
        }
    }

    /// Adds every element of `term` to the log density.
    pub fn add_log_density(&self, term: Expr<'_>) {
        let sum = self.own(term.sum());
        self.draft.borrow_mut().terms.push(sum);
    }

    /// Estimates `quantity` too, after the parameters: a test function that runs on the back end.
    #[doc(alias = "test_function")]
    pub fn add_quantity(&self, name: &str, quantity: Expr<'_>) {
        let names =
            if quantity.len() == 1 { vec![name.to_owned()] } else { indexed_names(name, quantity.len()) };
        let id = self.own(quantity);
        self.draft.borrow_mut().derived.push((names, id));
    }

    /// The model, or the first mistake made in writing it.
    pub fn build(self) -> Result<Model> {
        let Draft { mut graph, parameters, derived, terms, mistake } = self.draft.into_inner();
        if let Some(mistake) = mistake {
            return Err(Error::input(mistake));
        }
        let lengths: Vec<usize> = parameters.iter().map(|(names, _)| names.len()).collect();
        check_dimension(lengths.iter().sum())?;
        let Some(log_density) = terms.into_iter().reduce(|sum, term| graph.add(sum, term)) else {
            return Err(Error::input("the model has no log density; call add_log_density"));
        };
        let (names, quantities): (Vec<Vec<String>>, Vec<NodeId>) =
            parameters.into_iter().chain(derived).unzip();
        let names = names.concat();
        check_distinct(&names)?;
        let span = |id: NodeId| match graph.node(id).op {
            _ if graph.is_constant(id) => 0.0,
            Op::Binary(Binary::Less) => 1.0,
            _ => f64::INFINITY,
        };
        let spans = quantities.iter().flat_map(|&id| vec![span(id); graph.len(id)]).collect();
        let results = vec![log_density, graph.concat(&quantities)];
        if graph.needed_for(&results).iter().any(|&id| matches!(graph.node(id).op, Op::Carried(_))) {
            return Err(Error::input(
                "a recurrence's state is used outside its step; use what recurrence returns",
            ));
        }

        // The parameters become slices of one point.
        let mut joined = Graph::default();
        let point = joined.argument(0, lengths.iter().sum());
        let mut end = 0;
        let mut next_slice = |&len: &usize| {
            end += len;
            joined.slice(point, end - len, len)
        };
        let slices: Vec<NodeId> = lengths.iter().map(&mut next_slice).collect();
        let results = joined.inline(&Function { graph, results }, &slices);
        Ok(Model { spans, ..Model::new(joined, point, results[0], results[1], names) })
    }

    pub(super) fn len(&self, id: NodeId) -> usize {
        self.draft.borrow().graph.len(id)
    }

    pub(super) fn node(&self, make: impl FnOnce(&mut Graph) -> NodeId) -> Expr<'_> {
        Expr { builder: self, id: make(&mut self.draft.borrow_mut().graph) }
    }

    /// A node whose length the caller chose.
    pub(super) fn array(&self, what: &str, len: usize, make: impl FnOnce(&mut Graph) -> NodeId) -> Expr<'_> {
        if (1..=MAX_ARRAY_LEN).contains(&len) {
            return self.node(make);
        }
        self.mistake(format!("{what} has {len} elements; an array needs from 1 to {MAX_ARRAY_LEN}"))
    }

    /// Keeps the first mistake, and gives a scalar so that building can go on.
    pub(super) fn mistake(&self, message: impl Into<String>) -> Expr<'_> {
        self.draft.borrow_mut().mistake.get_or_insert(message.into());
        self.constant(f64::NAN)
    }

    /// The node of an expression that should be this builder's.
    pub(super) fn own(&self, expr: Expr<'_>) -> NodeId {
        if std::ptr::eq(expr.builder, self) {
            return expr.id;
        }
        let (stand_in, len) = (
            self.mistake("an expression of another ModelBuilder was used; write each model with one").id,
            expr.len(),
        );
        self.node(|graph| graph.broadcast(stand_in, len)).id
    }
}
