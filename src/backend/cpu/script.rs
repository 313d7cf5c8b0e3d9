//! Runs a script on one block of lanes.

use crate::backend::LANE_GROUP;
use crate::backend::cpu::kernel::{Group, for_each_binary, for_each_unary};
use crate::backend::cpu::maths;
use crate::backend::program::{Finish, Operand, Script};
use crate::base::branchless::choose;
use crate::base::numeric::{each_lane, keep_groups_apart};
use crate::base::real::Real;
use crate::graph::{Binary, Unary};

/// The most lanes that go through an instruction together. One group alone would wait on its own sums.
const SCRIPT_LANES: usize = 4 * LANE_GROUP;

impl<T: Real> Script<T> {
    /// The numbers that its registers hold in a block of `width` lanes.
    pub fn register_len(&self, width: usize) -> usize {
        self.registers * if self.shares_registers { width } else { width.min(SCRIPT_LANES) }
    }

    /// `rows` are `width` lanes long, and `densities` has one entry for each lane.
    #[inline(always)]
    pub fn run(&self, rows: &mut [T], width: usize, registers: &mut [T], densities: &mut [f64]) {
        let mut first = 0;
        while first < width {
            let (rows, densities) = (&mut rows[first..], &mut densities[first..]);
            let registers = &mut registers[if self.shares_registers { first * self.registers } else { 0 }..];
            first += match width - first {
                64.. if !T::IS_DOUBLE => self.run_lanes::<64>(rows, width, registers, densities),
                32.. => self.run_lanes::<32>(rows, width, registers, densities),
                _ => self.run_lanes::<LANE_GROUP>(rows, width, registers, densities),
            };
        }
    }

    /// Returns `N`.
    #[inline(always)]
    fn run_lanes<const N: usize>(
        &self,
        rows: &mut [T],
        width: usize,
        registers: &mut [T],
        densities: &mut [f64],
    ) -> usize {
        let registers = &mut registers.as_chunks_mut::<N>().0[..self.registers];
        registers[0] = [T::ONE; N];
        for &(row, register) in &self.inputs {
            registers[register as usize].copy_from_slice(&rows[row as usize * width..][..N]);
        }
        let mut later = &self.operands[..];
        for instruction in &self.instructions {
            let (linear, products);
            (linear, later) = later.split_at(instruction.linear.into());
            (products, later) = later.split_at(instruction.products.into());
            let result = instruction.result as usize;
            match instruction.finish {
                Finish::Store => registers[result] = sum(registers, linear, products),
                Finish::Unary(function) => {
                    registers[result] = sum(registers, linear, products);
                    for x in registers[result].as_chunks_mut::<LANE_GROUP>().0 {
                        let own: Group<T> = *x;
                        *x = for_each_unary!(function, FUNCTION => each_lane(#[inline(always)] |lane| maths::apply(FUNCTION, own[lane])));
                        keep_groups_apart();
                    }
                }
                Finish::Binary(function) => {
                    let (x, y) = (multiple(registers, linear[0]), multiple(registers, linear[1]));
                    registers[result] = for_each_binary!(function, FUNCTION => each_lane(#[inline(always)] |lane| maths::combine(FUNCTION, x[lane], y[lane])));
                }
                Finish::Select => {
                    let condition = multiple(registers, linear[0]);
                    let (then, otherwise) = (multiple(registers, linear[1]), multiple(registers, linear[2]));
                    registers[result] = each_lane(
                        #[inline(always)]
                        |lane| choose(condition[lane] != T::ZERO, then[lane], otherwise[lane]),
                    );
                }
                Finish::Density => {
                    let terms = sum(registers, linear, products);
                    densities[..N].iter_mut().zip(terms).for_each(|(density, term)| *density += term.widen());
                }
            }
            keep_groups_apart();
        }
        for &(row, operand) in &self.results {
            rows[row as usize * width..][..N].copy_from_slice(&multiple(registers, operand));
            keep_groups_apart();
        }
        N
    }
}

#[inline(always)]
fn multiple<T: Real, const N: usize>(registers: &[[T; N]], operand: Operand<T>) -> [T; N] {
    let x = &registers[operand.first as usize];
    each_lane(
        #[inline(always)]
        |lane| x[lane] * operand.factor,
    )
}

#[inline(always)]
fn sum<T: Real, const N: usize>(
    registers: &[[T; N]],
    linear: &[Operand<T>],
    products: &[Operand<T>],
) -> [T; N] {
    let mut total = [T::ZERO; N];
    for operand in linear {
        let x = &registers[operand.first as usize];
        for lane in 0..N {
            total[lane] = x[lane].mul_add(operand.factor, total[lane]);
        }
        keep_groups_apart();
    }
    for operand in products {
        let (x, y) = (&registers[operand.first as usize], &registers[operand.second as usize]);
        for lane in 0..N {
            total[lane] = (x[lane] * y[lane]).mul_add(operand.factor, total[lane]);
        }
        keep_groups_apart();
    }
    total
}
