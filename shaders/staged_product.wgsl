// A product in which a square of invocations first copies some columns of its operands to workgroup
// memory, so that each number comes from the device's memory once for all of them.

const BLOCK_ROW_QUADS = SIDE * ROW_QUADS;
const BLOCK_LANE_QUADS = SIDE * LANE_QUADS;
const STAGED_COLUMNS = 16u;

var<workgroup> staged_entries: array<vec4f, STAGED_COLUMNS * BLOCK_ROW_QUADS>;
var<workgroup> staged_inputs: array<vec4f, STAGED_COLUMNS * BLOCK_LANE_QUADS>;

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let block = group.y * groups.x + group.x;
    let quads = batch.width / 4u;
    let lane_blocks = (quads + BLOCK_LANE_QUADS - 1u) / BLOCK_LANE_QUADS;
    let tile = block / lane_blocks;
    let band = tile / job.row_tiles;
    if band >= job.bands {
        return;
    }
    let first_quad = block % lane_blocks * BLOCK_LANE_QUADS;
    let span = vec3u(entries[tile].xyz);
    let across = local % SIDE;
    let down = local / SIDE;

    var sums_$r_$l = mat4x4f();
    for (var first = 0u; first < span.y; first += STAGED_COLUMNS) {
        let columns = min(STAGED_COLUMNS, span.y - first);
        for (var at = local; at < columns * BLOCK_ROW_QUADS; at += WORKGROUP_SIZE) {
            staged_entries[at] = entries[span.z + first * BLOCK_ROW_QUADS + at];
        }
        for (var at = local; at < columns * BLOCK_LANE_QUADS; at += WORKGROUP_SIZE) {
            // Beyond the batch's last lanes it repeats them, and stores nothing.
            let quad = min(first_quad + at % BLOCK_LANE_QUADS, quads - 1u);
            staged_inputs[at] = work[(job.input + span.x + first + at / BLOCK_LANE_QUADS) * quads + quad];
        }
        workgroupBarrier();
        for (var column = 0u; column < columns; column++) {
            let a$r = staged_entries[column * BLOCK_ROW_QUADS + $ru * SIDE + down];
            let x$l = staged_inputs[column * BLOCK_LANE_QUADS + $lu * SIDE + across];
            sums_$r_$l += mat4x4f(a$r.x * x$l, a$r.y * x$l, a$r.z * x$l, a$r.w * x$l);
        }
        workgroupBarrier();
    }

    let first_row = 4u * (tile % job.row_tiles * BLOCK_ROW_QUADS + down);
    let quad = first_quad + across;
    let corner = (job.output + band * job.band_stride) * quads + quad;
    if quad + $lu * SIDE < quads { store_rows(first_row + 4u * $ru * SIDE, corner + $lu * SIDE, sums_$r_$l); }
}
