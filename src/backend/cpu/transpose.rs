//! Moves numbers between the host's order, lane after lane, and the work area's rows.

use pulp::Arch;

use super::kernel::{Group, Groups, keep_groups_apart};
use super::real::Real;
use crate::backend::LANE_GROUP;

type Tile<T> = [Group<T>; LANE_GROUP];

#[inline(always)]
fn transpose<T: Real>(arch: Arch, tile: &mut Tile<T>) {
    #[cfg(target_arch = "x86_64")]
    if let (Arch::V4(simd), false) = (arch, T::IS_DOUBLE) {
        return by_shuffles(simd, bytemuck::cast_slice_mut(tile));
    }
    let _ = arch;
    for row in 1..LANE_GROUP {
        let (earlier, rest) = tile.split_at_mut(row);
        earlier.iter_mut().zip(&mut rest[0]).for_each(|(line, cell)| std::mem::swap(&mut line[row], cell));
    }
}

/// Four perfect shuffles, each of which is one instruction a row.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn by_shuffles(simd: pulp::x86::V4, tile: &mut [Group<f32>]) {
    const HALVES: [[u32; LANE_GROUP]; 2] = [
        [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23],
        [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31],
    ];
    let mut rows = [pulp::cast(tile[0]); LANE_GROUP];
    for row in 0..LANE_GROUP {
        rows[row] = pulp::cast(tile[row]);
    }
    for _ in 0..4 {
        let before = rows;
        for row in 0..LANE_GROUP {
            rows[row] = simd.avx512f._mm512_permutex2var_ps(
                before[row / 2],
                pulp::cast(HALVES[row % 2]),
                before[row / 2 + LANE_GROUP / 2],
            );
        }
    }
    for row in 0..LANE_GROUP {
        tile[row] = pulp::cast(rows[row]);
    }
}

/// Writes one group of each row: `rows` starts at the first, and a row is `width` groups long.
#[inline(always)]
pub(super) fn into_rows<T: Real, V: Real>(
    arch: Arch,
    lanes: &[&[V]; LANE_GROUP],
    rows: &Groups<T>,
    width: usize,
) {
    let (len, mut tile) = (lanes[0].len(), [[T::ZERO; LANE_GROUP]; LANE_GROUP]);
    let whole = len - len % LANE_GROUP;
    for first in (0..whole).step_by(LANE_GROUP) {
        for (line, lane) in tile.iter_mut().zip(lanes) {
            let values: Group<V> = *lane[first..].first_chunk().expect("the lanes have one length");
            for element in 0..LANE_GROUP {
                line[element] = T::narrow(values[element].widen());
            }
            keep_groups_apart();
        }
        transpose(arch, &mut tile);
        for (element, group) in tile.iter().enumerate() {
            rows[(first + element) * width].set(*group);
        }
    }
    for element in whole..len {
        for (cell, lane) in tile[0].iter_mut().zip(lanes) {
            *cell = T::narrow(lane[element].widen());
        }
        rows[element * width].set(tile[0]);
    }
}

/// The other way, for as many lanes as there are `starts`, which say where in `lanes` each goes.
#[inline(always)]
pub(super) fn out_of_rows<T: Real, V: Real>(
    arch: Arch,
    rows: &Groups<T>,
    width: usize,
    len: usize,
    lanes: &mut [V],
    starts: &[usize],
) {
    let mut tile = [[T::ZERO; LANE_GROUP]; LANE_GROUP];
    let whole = len - len % LANE_GROUP;
    for first in (0..whole).step_by(LANE_GROUP) {
        for (element, line) in tile.iter_mut().enumerate() {
            *line = rows[(first + element) * width].get();
        }
        transpose(arch, &mut tile);
        for (line, start) in tile.iter().zip(starts) {
            let mut values = [V::ZERO; LANE_GROUP];
            for element in 0..LANE_GROUP {
                values[element] = V::narrow(line[element].widen());
            }
            lanes[start + first..][..LANE_GROUP].copy_from_slice(&values);
        }
    }
    for element in whole..len {
        for (value, start) in rows[element * width].get().iter().zip(starts) {
            lanes[start + element] = V::narrow(value.widen());
        }
    }
}
