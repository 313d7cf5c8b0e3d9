//! A long loop as one kernel, which gathers, computes and scatters without storing anything for a single row.
//!
//! The loop makes one pass for each index that it scatters by, with its rows sorted by that index. The rows that
//! add to one sum are a run, and one invocation takes them in order. Computing a row again in each pass costs far
//! less than a trip through memory for every row and chain.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use super::kernels::{Dispatch, Planner};
use super::library::{Constants, Key};
use super::load::{Grid, Load};
use super::row_table::{Column, PassKey, tables};
use super::shaders::{self, ROWS_WORKGROUP, for_four_lanes, word};
use crate::backend::program::{Destination, Product, Scatter, Strips, Value};
use crate::graph::{Binary, Shared};

/// The rows in a run where no scatter decides, and the runs that are enough to fill a device.
const RUN_LENS: (usize, usize) = (16, 256);
const ENOUGH_RUNS: usize = 1024;
/// Sums over all rows share a scatter's pass if its runs are this long on average. Each run leaves a partial sum.
const LEAST_SHARED_RUN: usize = 8;

enum Item {
    Literal(f64),
    Constant(Column),
    Scalar(usize),
    /// The row of the work area that is so many after this one as the column says.
    Indexed(usize, Column),
    /// Its operands are places among the items.
    Computed(Value),
}

/// Where an item goes.
#[derive(Clone, Copy)]
enum Outlet {
    /// Each row's own value, from this row of the work area on.
    Each(usize),
    /// Each run's sum, likewise.
    Runs(usize),
    /// Each run's total, as two rows.
    Totals(usize),
}

/// The place of `column` in a `list`, to which it is added if it is new.
fn place_in(list: &mut Vec<Column>, column: &Column) -> usize {
    list.iter().position(|known| known == column).unwrap_or_else(|| {
        list.push(column.clone());
        list.len() - 1
    })
}

struct Pass {
    key: PassKey,
    outlets: Vec<(usize, Outlet)>,
}

#[derive(Default)]
struct Body {
    items: Vec<Item>,
    /// The indexes so far. Equal ones are the same array, so that they share a column and a pass.
    indexes: Vec<Shared<[u32]>>,
}

impl Planner<'_> {
    pub(super) fn rows(&mut self, strips: &Strips) {
        let (len, mut body) = (strips.map.len, Body::default());
        let places = body.compute(strips);
        let sinks = || strips.map.sinks.iter().map(|sink| (places[sink.value], sink.destination));
        let operand =
            |row: usize| sinks().find(|sink| sink.1 == Destination::Rows(row)).expect("the loop writes it").0;

        let mut passes: Vec<Pass> = Vec::new();
        for Scatter { input, outputs, index } in &strips.scatters {
            let key = PassKey::new(Some(body.shared(index)), outputs.len());
            let outlet = (operand(*input), Outlet::Runs(outputs.start));
            match passes.iter_mut().find(|pass| pass.key == key) {
                Some(pass) => pass.outlets.push(outlet),
                None => passes.push(Pass { key, outlets: vec![outlet] }),
            }
        }

        let strip_rows = strips.strip_rows();
        let is_inside =
            |destination| matches!(destination, Destination::Rows(row) if strip_rows.contains(&row));
        let mut others = Vec::from_iter(sinks().filter(|sink| !is_inside(sink.1)));
        for Product { matrix, input, output } in &strips.after {
            for row in 0..matrix.rows() {
                let entry = body.push(Item::Constant(Column::Design(matrix.transpose(), row)));
                others
                    .push((body.binary(Binary::Mul, entry, operand(*input)), Destination::Sum(output + row)));
            }
        }
        let mut writes = Vec::from_iter(strips.scatters.iter().map(|scatter| scatter.outputs.clone()));
        let sums = if others.is_empty() {
            Vec::new()
        } else {
            self.add_outlets(&others, len, &mut passes, &mut writes)
        };

        let reads = strips.reads();
        let own_words = words_in(reads.iter().chain(&writes));
        self.apart(self.dispatches(&body, passes, len, own_words), reads, writes);
        for (destination, partials) in sums {
            match destination {
                Destination::Sum(row) => self.add_up(partials.start, partials.len(), row..row + 1),
                _ => self.add_to_density(partials),
            }
        }
    }

    /// Gives the `sinks` that are no scatters to one of the `passes`. Returns the rows of each one's partial sums.
    fn add_outlets(
        &mut self,
        sinks: &[(usize, Destination)],
        len: usize,
        passes: &mut Vec<Pass>,
        writes: &mut Vec<Range<usize>>,
    ) -> Vec<(Destination, Range<usize>)> {
        passes.sort_by_key(|pass| pass.key.runs);
        if passes.first().is_none_or(|pass| pass.key.runs * LEAST_SHARED_RUN > len) {
            let runs = len.div_ceil((len / ENOUGH_RUNS).clamp(RUN_LENS.0, RUN_LENS.1));
            passes.insert(0, Pass { key: PassKey::new(None, runs), outlets: Vec::new() });
        }
        let (runs, mut sums) = (passes[0].key.runs, Vec::new());
        for &(item, destination) in sinks {
            let (height, outlet): (usize, fn(usize) -> Outlet) = match destination {
                Destination::Rows(_) => (len, Outlet::Each),
                Destination::Sum(_) => (runs, Outlet::Runs),
                Destination::Density => (2 * runs, Outlet::Totals),
                Destination::Leap(_) => unreachable!("the script takes the leap"),
            };
            let first = if let Destination::Rows(row) = destination { row } else { self.scratch(height) };
            passes[0].outlets.push((item, outlet(first)));
            writes.push(first..first + height);
            if !matches!(destination, Destination::Rows(_)) {
                sums.push((destination, first..first + height));
            }
        }
        sums
    }

    fn dispatches(&self, body: &Body, mut passes: Vec<Pass>, len: usize, own_words: usize) -> Vec<Dispatch> {
        let mut code = Code { text: String::new(), job: vec![0] };
        let mut row = Load::default();
        passes.iter_mut().enumerate().for_each(|(number, pass)| row += code.write_pass(number, body, pass));
        let shader: Arc<str> = shaders::rows(&code.text, passes.len()).into();
        let keys = Vec::from_iter(passes.into_iter().map(|pass| pass.key));
        let pieces =
            self.library.get(Key::Rows(keys.clone(), len), || tables(&keys, len, self.shape.piece_words));
        let count = pieces.len();
        let dispatch = |constants: Arc<Constants>| Dispatch {
            shader: shader.clone(),
            job: [&[constants.items as u32], &code.job[1..]].concat(),
            grid: Grid { items: constants.items, lanes_each: 4, workgroup: ROWS_WORKGROUP },
            load: Load {
                values: len * row.values / count,
                gathers: len * row.gathers / count,
                own_words: own_words / count,
                shared_words: constants.words.len(),
                ..Load::default()
            },
            constants,
        };
        pieces.into_iter().map(dispatch).collect()
    }
}

fn words_in<'a>(ranges: impl Iterator<Item = &'a Range<usize>>) -> usize {
    let mut ranges = Vec::from_iter(ranges);
    ranges.sort_by_key(|rows| rows.start);
    let mut counted_to = 0;
    let fresh = |rows: &Range<usize>| {
        let start = rows.start.max(counted_to);
        counted_to = counted_to.max(rows.end);
        rows.end.saturating_sub(start)
    };
    ranges.into_iter().map(fresh).sum()
}

impl Body {
    fn push(&mut self, item: Item) -> usize {
        self.items.push(item);
        self.items.len() - 1
    }

    fn binary(&mut self, function: Binary, left: usize, right: usize) -> usize {
        self.push(Item::Computed(Value::Binary(function, left, right)))
    }

    fn shared(&mut self, index: &Shared<[u32]>) -> Shared<[u32]> {
        self.indexes.iter().find(|known| known[..] == index[..]).cloned().unwrap_or_else(|| {
            self.indexes.push(index.clone());
            index.clone()
        })
    }

    /// Returns the place of each of the map's values.
    fn compute(&mut self, strips: &Strips) -> Vec<usize> {
        let mut places: Vec<usize> = Vec::new();
        for value in &strips.map.values {
            let item = match *value {
                Value::Rows(row) => match strips.before.iter().find(|product| product.output == row) {
                    Some(product) => {
                        places.push(self.multiply(product));
                        continue;
                    }
                    None => Item::Indexed(row, Column::RowNumber),
                },
                Value::Literal(value) => Item::Literal(value),
                Value::Data(ref data) => Item::Constant(Column::Data(data.clone())),
                Value::Scalar(row) => Item::Scalar(row),
                Value::Gathered { row, ref index } => Item::Indexed(row, Column::Index(self.shared(index))),
                Value::Unary(function, x) => Item::Computed(Value::Unary(function, places[x])),
                Value::Binary(function, x, y) => {
                    Item::Computed(Value::Binary(function, places[x], places[y]))
                }
                Value::Select(x, y, z) => Item::Computed(Value::Select(places[x], places[y], places[z])),
            };
            places.push(self.push(item));
        }
        places
    }

    fn multiply(&mut self, Product { matrix, input, .. }: &Product) -> usize {
        let mut sum = None;
        for column in 0..matrix.columns() {
            let entry = self.push(Item::Constant(Column::Design(matrix.clone(), column)));
            let weight = self.push(Item::Scalar(input + column));
            let term = self.binary(Binary::Mul, entry, weight);
            sum = Some(sum.map_or(term, |sum| self.binary(Binary::Add, sum, term)));
        }
        sum.expect("a matrix has columns")
    }

    /// The items that `outlets` need, operands first.
    fn needed_for(&self, outlets: &[(usize, Outlet)]) -> Vec<usize> {
        let mut needed = vec![false; self.items.len()];
        outlets.iter().for_each(|outlet| needed[outlet.0] = true);
        for (place, item) in self.items.iter().enumerate().rev() {
            if let (Item::Computed(value), true) = (item, needed[place]) {
                value.operands().into_iter().for_each(|operand| needed[operand] = true);
            }
        }
        (0..needed.len()).filter(|&place| needed[place]).collect()
    }
}

/// A kernel's text holds no number of the model's and no row, so that it outlasts a new metric. Those are in its job.
struct Code {
    text: String,
    job: Vec<u32>,
}

impl Code {
    fn field(&mut self, value: u32) -> String {
        self.job.push(value);
        format!("job[{}]", self.job.len() - 1)
    }

    /// Also lists the pass's columns. Returns its work for one row and lane.
    fn write_pass(&mut self, number: usize, body: &Body, Pass { key, outlets }: &mut Pass) -> Load {
        let [mut before, mut inside, mut after] = [(); 3].map(|()| Vec::new());
        let entry = |key: &mut PassKey, column: &Column| {
            format!("table[at + {}u]", place_in(&mut key.columns, column))
        };
        let mut load = Load { values: outlets.len(), ..Load::default() };
        for place in body.needed_for(outlets) {
            let (lines, expression) = match &body.items[place] {
                Item::Literal(value) => (&mut before, format!("splat({})", self.field(word(*value)))),
                Item::Scalar(row) => (&mut before, format!("load_row({})", self.field(*row as u32))),
                Item::Constant(column) => (&mut inside, format!("splat({})", entry(key, column))),
                Item::Indexed(row, column) if key.is_head(column) => {
                    let (first, head) = (self.field(*row as u32), place_in(&mut key.heads, column));
                    (&mut before, format!("load_row({first} + table[start + {head}u])"))
                }
                Item::Indexed(row, column) => {
                    load.gathers += 1;
                    before.push(format!("let first{place} = {};", self.field(*row as u32)));
                    (&mut inside, format!("load_row(first{place} + {})", entry(key, column)))
                }
                Item::Computed(value) => {
                    load.values += 1;
                    (&mut inside, for_four_lanes(value))
                }
            };
            lines.push(format!("let v{place} = {expression};"));
        }
        for (sink, &(place, outlet)) in outlets.iter().enumerate() {
            let (Outlet::Each(row) | Outlet::Runs(row) | Outlet::Totals(row)) = outlet;
            before.push(format!("let to{sink} = {};", self.field(row as u32)));
            match outlet {
                Outlet::Each(_) => inside
                    .push(format!("store_row(to{sink} + {}, v{place});", entry(key, &Column::RowNumber))),
                Outlet::Runs(_) => {
                    before.push(format!("var sum{sink} = vec4f();"));
                    inside.push(format!("sum{sink} += v{place};"));
                    after.push(format!("store_row(to{sink} + run, sum{sink});"));
                }
                Outlet::Totals(_) => {
                    before.push(format!("var sum{sink} = mat4x2f();"));
                    inside.push(format!("sum{sink} = add_terms(sum{sink}, v{place});"));
                    after.push(format!("store_totals(to{sink} + 2u * run, sum{sink});"));
                }
            }
        }
        if key.columns.is_empty() {
            // The loop counts its rows by their entries.
            key.columns.push(Column::RowNumber);
        }
        writeln!(
            self.text,
            "fn pass{number}(run: u32, start: u32, end: u32) {{\n    {}\n    \
             for (var at = start + {}u; at < end; at += {}u) {{\n        {}\n    }}\n    {}\n}}",
            before.join("\n    "),
            key.heads.len(),
            key.columns.len(),
            inside.join("\n        "),
            after.join("\n    "),
        )
        .expect("a string can be written");
        load
    }
}
