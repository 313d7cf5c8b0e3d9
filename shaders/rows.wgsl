// The frame of a loop over a table's rows. An invocation takes four lanes through one run of rows, all of which
// add to the same sums, so nothing is stored for a single row. The four share each load from the table. The host
// adds `run_pass`.

@group(0) @binding(1) var<storage, read_write> work: array<vec4f>;
// The number of runs, then the loop's own constants and rows of the work area.
@group(1) @binding(0) var<storage, read> job: array<u32>;
// For each run: its pass, its number in that pass, and where its entries start and end. Then those entries:
// what all rows of the run share, and what each row has of its own.
@group(1) @binding(1) var<storage, read> table: array<u32>;

var<private> quad: u32;
// In a row. It is a copy, because not every driver lifts the load of a uniform out of a loop.
var<private> quads: u32;

fn load_row(row: u32) -> vec4f {
    return work[row * quads + quad];
}

fn store_row(row: u32, values: vec4f) {
    work[row * quads + quad] = values;
}

fn splat(bits: u32) -> vec4f {
    return vec4f(bitcast<f32>(bits));
}

// Each column is one lane's total.
fn add_terms(totals: mat4x2f, values: vec4f) -> mat4x2f {
    return mat4x2f(
        add_term(totals[0], values.x),
        add_term(totals[1], values.y),
        add_term(totals[2], values.z),
        add_term(totals[3], values.w),
    );
}

fn store_totals(row: u32, totals: mat4x2f) {
    store_row(row, transpose(totals)[0]);
    store_row(row + 1u, transpose(totals)[1]);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let id = invocation(group, groups, local);
    let live_quads = (batch.live + 3u) / 4u;
    quads = batch.width / 4u;
    quad = id % live_quads;
    let run = id / live_quads;
    if run < job[0] {
        run_pass(table[4u * run], table[4u * run + 1u], table[4u * run + 2u], table[4u * run + 3u]);
    }
}
