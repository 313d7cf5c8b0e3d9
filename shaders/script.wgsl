// Runs instructions on single numbers. A workgroup has `LANES` chains, and `WORKERS` invocations share out each
// chain's instructions. The instructions are data, so one shader serves a recursion, a sparse factor or a whole
// trajectory. The host adds the constants in capitals, and `finish`.

struct Job {
    dimension: u32,
    record_len: u32,
    // Rows of the work area.
    gradient: u32,
    momentum: u32,
    step_size: u32,
    // The registers follow all rows. Those of one workgroup lie together.
    rows: u32,
    registers: u32,
}

@group(0) @binding(1) var<storage, read_write> work: array<f32>;
@group(1) @binding(0) var<storage, read> job: Job;
// The layers, then their operands. table.rs describes both.
@group(1) @binding(1) var<storage, read> table: array<vec4u>;

var<private> lane: u32;
var<private> worker: u32;
var<private> is_live: bool;
// Copies, because not every driver lifts the load of a uniform out of a loop.
var<private> width: u32;
var<private> first_register: u32;
// This worker's share of the log density.
var<private> density: vec2f;

fn row_place(row: u32) -> u32 {
    return row * width + lane;
}

// An odd address is a row's, and an even one a register's.
fn place(address: u32) -> u32 {
    return select(first_register + (address >> 1u) * LANES, row_place(address >> 1u), (address & 1u) == 1u);
}

// Address 0 stands for the number 1, so that every operand is a product.
fn load(address: u32) -> f32 {
    return select(work[place(address)], 1.0, address == 0u);
}

fn wait_for_the_other_workers() {
    if WORKERS > 1u {
        storageBarrier();
    }
}

fn run_instruction(first_operand: u32, stride: u32, operands: u32) {
    var sum = 0.0;
    var latest = vec3f();
    var ending = 0u;
    for (var count = 0u; count < operands; count++) {
        let operand = table[first_operand + count * stride];
        let term = load(operand.x) * load(operand.y) * bitcast<f32>(operand.z);
        sum += term;
        latest = vec3f(latest.yz, term);
        ending = operand.w;
    }
    let action = ending % FUNCTIONS;
    if action == DENSITY {
        density = add_term(density, sum);
    } else {
        work[place(ending / FUNCTIONS)] = finish(action, sum, latest.x, latest.y, latest.z);
    }
}

fn run_layers(layers: vec2u) {
    for (var number = layers.x; number < layers.y; number++) {
        let layer = table[number];
        if is_live && worker < layer.y {
            run_instruction(layer.x + worker, layer.y, layer.z);
        }
        if layer.w == 1u {
            wait_for_the_other_workers();
        }
    }
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let first_lane = (group.y * groups.x + group.x) * LANES;
    width = batch.width;
    lane = first_lane + local % LANES;
    worker = local / LANES;
    is_live = lane < batch.live;
    first_register = job.rows * width + first_lane * job.registers + local % LANES;
    // Each worker has two registers that keep its share of the density between dispatches.
    let kept = vec2u(place(2u * worker), place(2u * (WORKERS + worker)));

    if batch.departs == 1u {
        if is_live {
            depart();
        }
        wait_for_the_other_workers();
    } else if is_live {
        density = vec2f(work[kept.x], work[kept.y]);
    }
    for (var count = 0u; count <= batch.repeats; count++) {
        run_layers(select(batch.second_layers, batch.first_layers, count < batch.repeats));
    }
    if batch.arrives == 1u {
        arrive(local);
    } else if is_live {
        work[kept.x] = density.x;
        work[kept.y] = density.y;
    }
}
