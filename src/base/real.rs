//! The two precisions of vector code, and aligned storage for them.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use num_traits::Float;
use pulp::Simd;

use crate::base::error::{Result, zeroed};

pub(crate) trait Real: Float + Pod + Send + Sync {
    const ZERO: Self;
    const ONE: Self;
    const IS_DOUBLE: bool = size_of::<Self>() == 8;
    type Vector<S: Simd>: Pod;

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    /// The nearest whole number `n`, and `2^(n - 1)`.
    fn nearest_power(self) -> (Self, Self);
    /// A positive normal number as a mantissa between `sqrt(1/2)` and `sqrt(2)`, and its exponent.
    fn split_power(self) -> (Self, Self);
    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;
    fn multiply_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
}

macro_rules! real {
    ($real:ident, $signed:ty, $vector:ident, $splat:ident, $multiply_add:ident) => {
        impl Real for $real {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn nearest_power(self) -> (Self, Self) {
                // Adding this rounds to an integer and leaves it in the low bits.
                let rounder = 1.5 / Self::EPSILON;
                let shifted = self + rounder;
                let biased = shifted.to_bits().wrapping_add((Self::MAX_EXP - 2) as _);
                (shifted - rounder, Self::from_bits(biased << (Self::MANTISSA_DIGITS - 1)))
            }

            #[inline(always)]
            fn split_power(self) -> (Self, Self) {
                let (bits, shift) = (self.to_bits(), Self::MANTISSA_DIGITS - 1);
                let exponent =
                    bits.wrapping_sub(std::$real::consts::FRAC_1_SQRT_2.to_bits()) as $signed >> shift;
                (Self::from_bits(bits.wrapping_sub((exponent << shift) as _)), exponent as i32 as Self)
            }

            #[inline(always)]
            fn splat<S: Simd>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }

            #[inline(always)]
            fn multiply_add<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$multiply_add(a, b, c)
            }
        }
    };
}

real!(f32, i32, f32s, splat_f32s, mul_add_e_f32s);
real!(f64, i64, f64s, splat_f64s, mul_add_e_f64s);

const CACHE_LINE: usize = 64;

/// Zeroed numbers that start on a cache line, so that no vector load spans two.
pub(crate) struct Aligned<T> {
    /// With room to spare at both ends. The system zeroes only the pages that are used, but would write to
    /// all of a block that it had to align itself.
    numbers: Vec<T>,
    used: Range<usize>,
}

impl<T: Real> Aligned<T> {
    pub fn new(len: usize, purpose: &str) -> Result<Self> {
        let line = CACHE_LINE / size_of::<T>();
        let len = len.next_multiple_of(line);
        let numbers: Vec<T> = zeroed(len + line, purpose)?;
        let start = numbers.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        Ok(Self { numbers, used: start..start + len })
    }
}

impl<T: Real> Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.numbers[self.used.clone()]
    }
}

impl<T: Real> DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.numbers[self.used.clone()]
    }
}
