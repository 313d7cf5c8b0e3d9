//! Moves numbers between the host's order, lane after lane, and the work area's rows.

use pulp::Arch;

use super::kernel::Group;
use crate::backend::LANE_GROUP;
use crate::base::numeric::{keep_groups_apart, prefetch};
use crate::base::real::Real;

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

#[inline(always)]
fn convert<T: Real, V: Real>(values: Group<T>) -> Group<V> {
    let mut converted = [V::ZERO; LANE_GROUP];
    for element in 0..LANE_GROUP {
        converted[element] = V::narrow(values[element].widen());
    }
    converted
}

/// Writes one group of each row: `rows` starts at the first, and a row is `width` groups long.
#[inline(always)]
pub(super) fn into_rows<T: Real, V: Real>(
    arch: Arch,
    Scattered { lanes, starts, len }: Scattered<&[V]>,
    rows: &mut [Group<T>],
    width: usize,
) {
    let whole = len - len % LANE_GROUP;
    if whole > 0 {
        let mut tile = [[T::ZERO; LANE_GROUP]; LANE_GROUP];
        for first in (0..whole).step_by(LANE_GROUP) {
            for (line, start) in tile.iter_mut().zip(starts) {
                *line = convert(*lanes[start + first..].first_chunk().expect("a lane has its length"));
                keep_groups_apart();
            }
            transpose(arch, &mut tile);
            for (element, group) in tile.iter().enumerate() {
                rows[(first + element) * width] = *group;
            }
        }
    }
    for element in whole..len {
        for (cell, start) in rows[element * width].iter_mut().zip(starts) {
            *cell = T::narrow(lanes[start + element].widen());
        }
    }
}

/// The other way, into the first `live` lanes of each destination that is long enough for a row.
#[inline(always)]
pub(super) fn out_of_rows<T: Real>(
    arch: Arch,
    rows: &[Group<T>],
    width: usize,
    live: usize,
    mut narrow: Scattered<&mut [T]>,
    mut wide: Scattered<&mut [f64]>,
) {
    let len = narrow.len.max(wide.len);
    let whole = len - len % LANE_GROUP;
    if whole > 0 {
        let mut tile = [[T::ZERO; LANE_GROUP]; LANE_GROUP];
        for first in (0..whole).step_by(LANE_GROUP) {
            for (element, line) in tile.iter_mut().enumerate() {
                *line = rows[(first + element) * width];
            }
            transpose(arch, &mut tile);
            narrow.put_tile(first, &tile[..live]);
            wide.put_tile(first, &tile[..live]);
        }
    }
    for element in whole..len {
        narrow.put_row(element, &rows[element * width][..live]);
        wide.put_row(element, &rows[element * width][..live]);
    }
}

/// A group's lanes in the host's order: each is `len` numbers from its start.
pub(super) struct Scattered<'a, L> {
    pub lanes: L,
    pub starts: &'a [usize; LANE_GROUP],
    pub len: usize,
}

impl<V: Real> Scattered<'_, &mut [V]> {
    #[inline(always)]
    fn put_tile<T: Real>(&mut self, first: usize, lines: &[Group<T>]) {
        if first + LANE_GROUP > self.len {
            for element in first..self.len {
                for (line, start) in lines.iter().zip(self.starts) {
                    self.lanes[start + element] = V::narrow(line[element - first].widen());
                }
            }
            return;
        }
        for (line, start) in lines.iter().zip(self.starts) {
            // A tile writes to more streams of memory than the processor follows by itself.
            let later = self.lanes.get(start + first + 2 * LANE_GROUP..);
            if let Some(later) = later.and_then(<[V]>::first_chunk::<LANE_GROUP>) {
                prefetch(later);
            }
            let values: &mut Group<V> =
                self.lanes[start + first..].first_chunk_mut().expect("a lane has its length");
            *values = convert(*line);
            keep_groups_apart();
        }
    }

    #[inline(always)]
    fn put_row<T: Real>(&mut self, element: usize, row: &[T]) {
        if element < self.len {
            for (value, start) in row.iter().zip(self.starts) {
                self.lanes[start + element] = V::narrow(value.widen());
            }
        }
    }
}
