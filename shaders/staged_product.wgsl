// A product in which a square of invocations first copies some columns of its operands to workgroup
// memory, so that each number comes from the device's memory once for all of them. The next columns are on
// their way while these are multiplied.

const BLOCK_ROW_QUADS = SIDE * ROW_QUADS;
const BLOCK_LANE_QUADS = SIDE * LANE_QUADS;

// Each holds `SIDE` columns.
var<workgroup> staged_entries: array<vec4f, WORKGROUP_SIZE * ROW_QUADS>;
var<workgroup> staged_inputs: array<vec4f, WORKGROUP_SIZE * LANE_QUADS>;

// These two count quads from the start of a tile's columns. Beyond the last column they give zeros.
fn fetch_entries(span: vec3u, at: u32) -> vec4f {
    let len = span.y * BLOCK_ROW_QUADS;
    return select(vec4f(), entries[select(0u, span.z + at, at < len)], at < len);
}

fn fetch_inputs(span: vec3u, first_quad: u32, at: u32) -> vec4f {
    let column = at / BLOCK_LANE_QUADS;
    // Beyond the batch's last lanes it repeats them.
    let quad = min(first_quad + at % BLOCK_LANE_QUADS, (batch.live - 1u) / 4u);
    let row = select(0u, job.input + span.x + column, column < span.y);
    return select(vec4f(), work[row * (batch.width / 4u) + quad], column < span.y);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let block = group.y * groups.x + group.x;
    let live_quads = (batch.live + 3u) / 4u;
    let lane_blocks = (live_quads + BLOCK_LANE_QUADS - 1u) / BLOCK_LANE_QUADS;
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
    var next_a$r = fetch_entries(span, local + $ru * WORKGROUP_SIZE);
    var next_x$l = fetch_inputs(span, first_quad, local + $lu * WORKGROUP_SIZE);
    for (var end = SIDE; end < span.y + SIDE; end += SIDE) {
        staged_entries[local + $ru * WORKGROUP_SIZE] = next_a$r;
        staged_inputs[local + $lu * WORKGROUP_SIZE] = next_x$l;
        workgroupBarrier();
        next_a$r = fetch_entries(span, end * BLOCK_ROW_QUADS + local + $ru * WORKGROUP_SIZE);
        next_x$l = fetch_inputs(span, first_quad, end * BLOCK_LANE_QUADS + local + $lu * WORKGROUP_SIZE);
        for (var column = 0u; column < SIDE; column++) {
            let a$r = staged_entries[column * BLOCK_ROW_QUADS + $ru * SIDE + down];
            let x$l = staged_inputs[column * BLOCK_LANE_QUADS + $lu * SIDE + across];
            sums_$r_$l += mat4x4f(a$r.x * x$l, a$r.y * x$l, a$r.z * x$l, a$r.w * x$l);
        }
        workgroupBarrier();
    }

    let first_row = 4u * (tile % job.row_tiles * BLOCK_ROW_QUADS + down);
    let quad = first_quad + across;
    let corner = (job.output + band * job.band_stride) * (batch.width / 4u) + quad;
    if quad + $lu * SIDE < live_quads { store_rows(first_row + 4u * $ru * SIDE, corner + $lu * SIDE, sums_$r_$l); }
}
