// A piece of a constant matrix times all lanes. Each invocation keeps one tile of the result in
// registers and uses no workgroup memory.
//
// The tile's size suits the adapter, so the host repeats each line that has `$r` or `$l` for each
// four rows or lanes of a tile. Drivers do not unroll such loops reliably.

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
@group(1) @binding(0) var<uniform> job: Job;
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

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let id = invocation(group, groups, local);
    let quads = batch.width / 4u;
    let lane_tiles = quads / LANE_QUADS;
    let tile = id / lane_tiles;
    let band = tile / job.row_tiles;
    if band >= job.bands {
        return;
    }
    // A tile's quads of lanes lie `lane_tiles` apart, so that neighbours read neighbouring words.
    let quad = id % lane_tiles;
    let span = vec3u(entries[tile].xyz);
    let first_input = (job.input + span.x) * quads + quad;

    var sums_$r_$l = mat4x4f();
    for (var column = 0u; column < span.y; column++) {
        let entry = span.z + column * ROW_QUADS;
        let input = first_input + column * quads;
        let a$r = entries[entry + $ru];
        let x$l = work[input + $lu * lane_tiles];
        sums_$r_$l += mat4x4f(a$r.x * x$l, a$r.y * x$l, a$r.z * x$l, a$r.w * x$l);
    }

    let first_row = (tile % job.row_tiles) * ROW_QUADS * 4u;
    let corner = (job.output + band * job.band_stride) * quads + quad;
    store_rows(first_row + 4u * $ru, corner + $lu * lane_tiles, sums_$r_$l);
}
