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
    ending: u32,
    // For a leap, the first row of the momentum and the row of the step size.
    momentum: u32,
    step_size: u32,
    // For a shift, one for each row.
    offsets: array<f32>,
}

// What becomes of each result. Any other ending stores it. `Ending` in product.rs describes them.
const SHIFT = 1u;
const LEAP = 2u;

@group(0) @binding(1) var<storage, read_write> work: array<vec4f>;
@group(1) @binding(0) var<storage, read> job: Job;
// For each [band][row tile]: its first column that is not all zeros, how many columns follow, and
// where their entries start. Then the entries of each, laid out [column][row].
@group(1) @binding(1) var<storage, read> entries: array<vec4f>;

fn store_row(row: u32, corner: u32, sum: vec4f) {
    let quads = batch.width / 4u;
    let at = corner + row * quads;
    if row >= job.rows {
        return;
    }
    var result = sum;
    if job.ending == SHIFT {
        result += job.offsets[row];
    } else if job.ending == LEAP {
        let quad = corner % quads;
        // The lanes beyond have ended their trajectories, and must stay as they are.
        let is_live = 4u * quad + vec4u(0u, 1u, 2u, 3u) < vec4u(batch.live);
        let step_size = work[job.step_size * quads + quad];
        let momentum_at = (job.momentum + row) * quads + quad;
        let momentum = work[momentum_at] + step_size * sum;
        work[momentum_at] = select(work[momentum_at], momentum, is_live);
        result = select(work[at], work[at] + step_size * momentum, is_live);
    }
    work[at] = result;
}

fn store_rows(first_row: u32, corner: u32, sums: mat4x4f) {
    store_row(first_row, corner, sums[0]);
    store_row(first_row + 1u, corner, sums[1]);
    store_row(first_row + 2u, corner, sums[2]);
    store_row(first_row + 3u, corner, sums[3]);
}
