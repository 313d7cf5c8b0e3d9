//! The element-wise operations, on runs of lane groups.

use std::cell::Cell;

use crate::backend::LANE_GROUP;
use crate::base::branchless::softplus_by_logistic;
use crate::base::numeric::keep_groups_apart;
use crate::base::real::Real;
use crate::graph::{Binary, Unary};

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
    /// The softplus of `x`, whose logistic is `y`. That spares an exponential.
    SoftplusByLogistic,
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

macro_rules! for_each_unary {
    ($($rest:tt)*) => {
        $crate::backend::cpu::kernel::for_each!(
            Unary [Neg Abs Square Sqrt Exp Expm1 Log Log1p Logistic Softplus Tanh Sin Cos Atan Floor LogPhi LogGamma Digamma]
            $($rest)*
        )
    };
}

macro_rules! for_each_binary {
    ($($rest:tt)*) => { $crate::backend::cpu::kernel::for_each!(Binary [Add Sub Mul Div Less LogAddExp Share] $($rest)*) };
}

pub(super) use {for_each, for_each_binary, for_each_unary};

impl Kernel {
    pub const COPY: Self = Self::Affine([1.0, 0.0]);

    pub fn is_arithmetic(&self) -> bool {
        !matches!(self, Self::Unary(_) | Self::Binary(_) | Self::Select | Self::SoftplusByLogistic)
    }

    /// On `len` groups. `starts` are the result's and the three operands'.
    #[inline(always)]
    pub fn run<T: Real>(&self, memory: &Groups<T>, [result, x, y, z]: [usize; 4], len: usize) {
        let pass = Store(Operands { memory, starts: [x, y, z], len }, result);
        match self {
            Self::Unary(function) => for_each_unary!(
                function, FUNCTION => pass.each(#[inline(always)] |x, _, _| super::maths::apply(FUNCTION, x))
            ),
            Self::Binary(function) => for_each_binary!(
                function, FUNCTION => pass.each(#[inline(always)] |x, y, _| super::maths::combine(FUNCTION, x, y))
            ),
            Self::Select => pass.each(
                #[inline(always)]
                |condition, then, otherwise| if condition != T::ZERO { then } else { otherwise },
            ),
            Self::SoftplusByLogistic => pass.each(
                #[inline(always)]
                |x, y, _| softplus_by_logistic(x, y),
            ),
            _ => self.arithmetic(1.0, pass),
        }
    }

    /// With `kick` times this arithmetic as the gradient: `momentum += step * gradient`, then
    /// `position += step * momentum`. `moved` has the starts of the step, the momentum and the position.
    #[inline(always)]
    pub fn leap<T: Real>(
        &self,
        memory: &Groups<T>,
        starts: [usize; 3],
        moved: [usize; 3],
        kick: f64,
        len: usize,
    ) {
        self.arithmetic(kick, Leap(Operands { memory, starts, len }, moved));
    }

    #[inline(always)]
    fn arithmetic<T: Real>(&self, scale: f64, pass: impl Pass<T>) {
        macro_rules! each {
            (|$($operand:pat_param),*| $value:expr, [$($name:ident),*] = $coefficients:expr) => {{
                let [$($name),*] = $coefficients;
                $(let $name = T::narrow(scale * $name);)*
                pass.each(#[inline(always)] |$($operand),*| $value)
            }};
        }
        match *self {
            Self::Fill(value) => each!(|_, _, _| rest, [rest] = [value]),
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
            _ => unreachable!("the others have no coefficients"),
        }
    }
}

/// A loop that does something with a function of its operands.
trait Pass<T> {
    fn each(self, function: impl Fn(T, T, T) -> T);
}

struct Operands<'a, T> {
    memory: &'a Groups<T>,
    starts: [usize; 3],
    len: usize,
}

impl<'a, T: Real> Operands<'a, T> {
    #[inline(always)]
    fn at(&self, start: usize) -> &'a Groups<T> {
        &self.memory[start..][..self.len]
    }

    #[inline(always)]
    fn each(&self, function: impl Fn(T, T, T) -> T, finish: impl Fn(usize, Group<T>)) {
        let (x, y, z) = (self.at(self.starts[0]), self.at(self.starts[1]), self.at(self.starts[2]));
        for group in 0..self.len {
            let (mut values, y, z) = (x[group].get(), y[group].get(), z[group].get());
            for lane in 0..LANE_GROUP {
                values[lane] = function(values[lane], y[lane], z[lane]);
            }
            finish(group, values);
            keep_groups_apart();
        }
    }
}

struct Store<'a, T>(Operands<'a, T>, usize);

impl<T: Real> Pass<T> for Store<'_, T> {
    #[inline(always)]
    fn each(self, function: impl Fn(T, T, T) -> T) {
        let result = self.0.at(self.1);
        self.0.each(
            function,
            #[inline(always)]
            move |group, values| result[group].set(values),
        );
    }
}

struct Leap<'a, T>(Operands<'a, T>, [usize; 3]);

impl<T: Real> Pass<T> for Leap<'_, T> {
    #[inline(always)]
    fn each(self, function: impl Fn(T, T, T) -> T) {
        let (steps, momenta, positions) = (self.0.at(self.1[0]), self.0.at(self.1[1]), self.0.at(self.1[2]));
        self.0.each(
            function,
            #[inline(always)]
            move |group, gradient| {
                let (step, mut p, mut q) = (steps[group].get(), momenta[group].get(), positions[group].get());
                for lane in 0..LANE_GROUP {
                    p[lane] = step[lane].mul_add(gradient[lane], p[lane]);
                    q[lane] = step[lane].mul_add(p[lane], q[lane]);
                }
                momenta[group].set(p);
                positions[group].set(q);
            },
        );
    }
}
