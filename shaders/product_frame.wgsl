// What both kernels share that multiply all lanes by a piece of a constant matrix. They add up each
// result in the same order, so which one runs, and with which tile, changes no bit.
//
// The host repeats each line that has `$r` or `$l` for each four rows or lanes of a tile. Drivers do
// not unroll such loops reliably.

struct Job {
    row_tiles: u32,
    // The columns are cut into bands, which bounds the loop and gives a flat matrix enough
    // invocations. Each band writes its own partial result, `band_stride` rows after the last.
    bands: u32,
    band_stride: u32,
    rows: u32,
    input: u32,
    output: u32,
}

@group(0) @binding(1) var<storage, read_write> work: array<vec4f>;
@group(1) @binding(0) var<storage, read> job: Job;
// For each [band][row tile]: its first column that is not all zeros, how many columns follow, and
// where their entries start. Then the entries of each, laid out [column][row].
@group(1) @binding(1) var<storage, read> entries: array<vec4f>;

fn store_rows(first_row: u32, corner: u32, sums: mat4x4f) {
    let quads = batch.width / 4u;
    let start = corner + first_row * quads;
    if first_row < job.rows { work[start] = sums[0]; }
    if first_row + 1u < job.rows { work[start + quads] = sums[1]; }
    if first_row + 2u < job.rows { work[start + 2u * quads] = sums[2]; }
    if first_row + 3u < job.rows { work[start + 3u * quads] = sums[3]; }
}
