// A product in which each invocation keeps one tile of the result in registers, and reads its own operands.

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let id = invocation(group, groups, local);
    let quads = batch.width / 4u;
    let lane_tiles = (batch.live + 4u * LANE_QUADS - 1u) / (4u * LANE_QUADS);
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
