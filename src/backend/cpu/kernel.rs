//! The element-wise operations, on runs of lane groups.

use std::cell::Cell;

use super::real::Real;
use crate::backend::LANE_GROUP;
use crate::graph::{Binary, Unary};
use crate::numeric::keep_groups_apart;

pub(super) type Group<T> = [T; LANE_GROUP];
/// Cells, since a result may overwrite one of its operands.
pub(super) type Groups<T> = [Cell<Group<T>>];

/// The operands are `x`, `y` and `z`. The last coefficient is added.
#[derive(Clone, Copy)]
pub(super) enum Kernel {
    Fill(f64),
    /// `a x`
    Affine([f64; 2]),
    /// `a x + b y`
    Linear([f64; 3]),
    /// `a x + b y + c z`
    Linear3([f64; 4]),
    /// `a x y`
    Product([f64; 2]),
    /// `a x y + b z`
    ProductAdd([f64; 3]),
    Unary(Unary),
    Binary(Binary),
    Select,
}

pub(super) fn as_groups<T>(memory: &mut [T]) -> &Groups<T> {
    Cell::from_mut(memory.as_chunks_mut().0).as_slice_of_cells()
}

/// Repeats `$work` for each function, with `$name` a constant, so that the choice is made outside its loop.
macro_rules! for_each {
    ($kind:ident [$($variant:ident)*] $function:expr, $name:ident => $work:expr) => {
        match $function {
            $($kind::$variant => {
                const $name: $kind = $kind::$variant;
                $work
            })*
        }
    };
}

impl Kernel {
    pub const COPY: Self = Self::Affine([1.0, 0.0]);

    /// On `len` groups. `starts` are the result's and the three operands'.
    #[inline(always)]
    pub fn run<T: Real>(&self, memory: &Groups<T>, starts: [usize; 4], len: usize) {
        macro_rules! each {
            (|$($operand:pat_param),*| $value:expr $(, [$($name:ident),*] = $coefficients:expr)?) => {{
                $(let [$($name),*] = *$coefficients; $(let $name = T::narrow($name);)*)?
                each(memory, starts, len, #[inline(always)] |$($operand),*| $value)
            }};
        }
        match self {
            Self::Fill(value) => each!(|_, _, _| T::narrow(*value)),
            Self::Affine(numbers) => each!(|x, _, _| x.mul_add(a, rest), [a, rest] = numbers),
            Self::Linear(numbers) => {
                each!(|x, y, _| x.mul_add(a, y.mul_add(b, rest)), [a, b, rest] = numbers)
            }
            Self::Linear3(numbers) => {
                each!(|x, y, z| x.mul_add(a, y.mul_add(b, z.mul_add(c, rest))), [a, b, c, rest] = numbers)
            }
            Self::Product(numbers) => each!(|x, y, _| (x * y).mul_add(a, rest), [a, rest] = numbers),
            Self::ProductAdd(numbers) => {
                each!(|x, y, z| (x * y).mul_add(a, z.mul_add(b, rest)), [a, b, rest] = numbers)
            }
            Self::Unary(function) => for_each!(
                Unary [Neg Abs Square Sqrt Exp Expm1 Log Log1p Logistic Softplus Tanh Sin Cos Atan Floor LogPhi LogGamma Digamma]
                function, FUNCTION => each!(|x, _, _| super::maths::apply(FUNCTION, x))
            ),
            Self::Binary(function) => for_each!(
                Binary [Add Sub Mul Div Less LogAddExp Share] function, FUNCTION => each!(|x, y, _| super::maths::combine(FUNCTION, x, y))
            ),
            Self::Select => {
                each!(|condition, then, otherwise| if condition != T::ZERO { then } else { otherwise })
            }
        }
    }
}

#[inline(always)]
fn each<T: Real>(
    memory: &Groups<T>,
    [result, x, y, z]: [usize; 4],
    len: usize,
    function: impl Fn(T, T, T) -> T,
) {
    let (result, x, y, z) =
        (&memory[result..][..len], &memory[x..][..len], &memory[y..][..len], &memory[z..][..len]);
    for group in 0..len {
        let (mut values, y, z) = (x[group].get(), y[group].get(), z[group].get());
        for lane in 0..LANE_GROUP {
            values[lane] = function(values[lane], y[lane], z[lane]);
        }
        result[group].set(values);
        keep_groups_apart();
    }
}

/// With `a x + b` as the gradient: `momentum += step * gradient`, then `position += step * momentum`.
#[inline(always)]
pub(super) fn leap<T: Real>(
    memory: &Groups<T>,
    [x, step, momentum, position]: [usize; 4],
    [a, b]: [T; 2],
    len: usize,
) {
    let (x, step, momentum, position) =
        (&memory[x..][..len], &memory[step..][..len], &memory[momentum..][..len], &memory[position..][..len]);
    for group in 0..len {
        let (x, step) = (x[group].get(), step[group].get());
        let (mut p, mut q) = (momentum[group].get(), position[group].get());
        for lane in 0..LANE_GROUP {
            p[lane] = step[lane].mul_add(x[lane].mul_add(a, b), p[lane]);
            q[lane] = step[lane].mul_add(p[lane], q[lane]);
        }
        momentum[group].set(p);
        position[group].set(q);
        keep_groups_apart();
    }
}
