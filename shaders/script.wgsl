// Runs instructions on single numbers. A workgroup has `LANES` chains, and `WORKERS` invocations share out each
// chain's instructions. The instructions are data, so one shader serves a recursion, a sparse factor or a whole
// trajectory. The host adds the constants in capitals, and `finish`.

struct Job {
    dimension: u32,
    // A record is the position, so many rows from this one on, and so many elements of the gradient.
    first_output: u32,
    outputs: u32,
    reported_gradient: u32,
    // The row where a product that takes the leap finds the step size.
    step_size: u32,
    // The registers follow all rows. Those of one workgroup lie together.
    rows: u32,
    registers: u32,
    // If no other kernel reads the rows, those of one workgroup lie together too.
    is_alone: u32,
    first_pass: u32,
    // The addresses of the chain's own arrays.
    position: u32,
    gradient: u32,
    momentum: u32,
    // The metric's numbers, then four words for each pass.
    words: array<u32>,
}

// The kinds of pass. passes.rs describes them.
const LAYERS = 0u;
const SCALE = 1u;
const MULTIPLY = 2u;
const STRETCH = 3u;

@group(0) @binding(1) var<storage, read_write> work: array<f32>;
@group(1) @binding(0) var<storage, read> job: Job;
// The layers, then their operands. table.rs describes both.
@group(1) @binding(1) var<storage, read> table: array<vec4u>;

var<private> lane: u32;
var<private> worker: u32;
var<private> is_live: bool;
var<private> step_size: f32;
// Where this lane's first row and register are, and how far the next row is.
var<private> first_row: u32;
var<private> first_register: u32;
var<private> row_stride: u32;
// This worker's share of the log density.
var<private> density: vec2f;

fn row_place(row: u32) -> u32 {
    return first_row + row * row_stride;
}

// An odd address is a row's, and an even one a register's.
fn place(address: u32) -> u32 {
    return select(first_register + (address >> 1u) * LANES, row_place(address >> 1u), (address & 1u) == 1u);
}

// Of an array that starts at this address.
fn element(address: u32, i: u32) -> u32 {
    return place(address + 2u * i);
}

// This worker's first of a chain's array. A lane that takes no part has none.
fn first_element() -> u32 {
    return select(job.dimension, worker, is_live);
}

// Address 0 stands for the number 1, so that every operand is a product.
fn load(address: u32) -> f32 {
    var value = 1.0;
    if address != 0u {
        value = work[place(address)];
    }
    return value;
}

fn wait_for_the_other_workers() {
    if WORKERS > 1u {
        storageBarrier();
    }
}

// One of zeros follows a layer's last.
fn operand(layer: vec4u, line: u32) -> vec4u {
    var words = vec4u();
    if line < layer.z {
        words = table[layer.x + line * layer.y + worker];
    }
    return words;
}

// No load waits for another of its kind, so an instruction takes the time of two.
fn run_instruction(layer: vec4u) {
    let a = operand(layer, 0u);
    let b = operand(layer, 1u);
    let c = operand(layer, 2u);
    let d = operand(layer, 3u);
    let left = vec4f(load(a.x), load(b.x), load(c.x), load(d.x));
    let right = vec4f(load(a.y), load(b.y), load(c.y), load(d.y));
    let terms = left * right * bitcast<vec4f>(vec4u(a.z, b.z, c.z, d.z));
    let sum = (terms.x + terms.y) + (terms.z + terms.w);
    let action = a.w % FUNCTIONS;
    if action == DENSITY {
        density = add_term(density, sum);
    } else {
        work[place(a.w / FUNCTIONS)] = finish(action, sum, terms);
    }
}

fn run_layers(layers: vec2u) {
    for (var at = layers.x; at < layers.y; at++) {
        let layer = table[at];
        if is_live && worker < layer.y {
            run_instruction(layer);
        }
        if layer.w == 1u {
            wait_for_the_other_workers();
        }
    }
}

fn run_passes(local: u32, passes: vec2u) {
    for (var at = job.first_pass + 4u * passes.x; at < job.first_pass + 4u * passes.y; at += 4u) {
        let input = job.words[at + 1u];
        let output = job.words[at + 2u];
        let numbers = job.words[at + 3u];
        switch job.words[at] {
            case LAYERS: { run_layers(vec2u(input, output)); }
            case SCALE: { scale(input, output, numbers); }
            case MULTIPLY: { multiply(input, output, numbers); }
            case STRETCH: { stretch(local, input, output, numbers); }
            default: { leap(); }
        }
        wait_for_the_other_workers();
    }
}

@compute @workgroup_size(WORKGROUP_SIZE)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let first_lane = (group.y * groups.x + group.x) * LANES;
    lane = first_lane + local % LANES;
    worker = local / LANES;
    is_live = lane < batch.live;
    if is_live {
        step_size = ticket_number(STEP_SIZE);
    }
    first_row = select(lane, first_lane * job.rows + local % LANES, job.is_alone == 1u);
    row_stride = select(batch.width, LANES, job.is_alone == 1u);
    first_register = job.rows * batch.width + first_lane * job.registers + local % LANES;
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
        run_passes(local, select(batch.second_passes, batch.first_passes, count < batch.repeats));
    }
    if batch.arrives == 1u {
        arrive(local);
    } else if is_live {
        work[kept.x] = density.x;
        work[kept.y] = density.y;
    }
}
