// The frame of a kernel that treats lanes one at a time: it calls `run(item)` for each lane and
// each of `job.items` pieces of work.

@group(0) @binding(1) var<storage, read_write> work: array<f32>;
@group(1) @binding(1) var<storage, read> constants: array<u32>;

var<private> lane: u32;
// A copy, because not every driver lifts the load of a uniform out of a loop.
var<private> width: u32;

fn load_row(row: u32) -> f32 {
    return work[row * width + lane];
}

fn store_row(row: u32, value: f32) {
    work[row * width + lane] = value;
}

fn constant_at(index: u32) -> f32 {
    return bitcast<f32>(constants[index]);
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let id = invocation(group, groups, local);
    width = batch.width;
    let item = id / width;
    lane = id % width;
    if item < job.items && lane < batch.live {
        run(item);
    }
}
