// The frame of a loop over a table's rows. An invocation takes one lane through one run of rows, all of which
// add to the same sums, so nothing is stored for a single row. The host adds `run_pass`.

@group(0) @binding(1) var<storage, read_write> work: array<f32>;
// The number of runs, then the loop's own constants and rows of the work area.
@group(1) @binding(0) var<storage, read> job: array<u32>;
// For each run: its pass, its number in that pass, and where its entries start and end. Then those entries.
@group(1) @binding(1) var<storage, read> table: array<u32>;

var<private> lane: u32;
// A copy, because not every driver lifts the load of a uniform out of a loop.
var<private> width: u32;

fn load_row(row: u32) -> f32 {
    return work[row * width + lane];
}

fn store_row(row: u32, value: f32) {
    work[row * width + lane] = value;
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let id = invocation(group, groups, local);
    width = batch.width;
    lane = id % batch.live;
    let run = id / batch.live;
    if run < job[0] {
        run_pass(table[4u * run], table[4u * run + 1u], table[4u * run + 2u], table[4u * run + 3u]);
    }
}
