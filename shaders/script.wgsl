// Runs a list of instructions on single rows, one invocation a lane. The list is data, so a model of
// a thousand short steps needs one shader and few dispatches. The host adds `FUNCTIONS` and `finish`.

struct Job {
    items: u32,
    operands: u32,
    // The row that holds 1, so that every operand is a product.
    one: u32,
}

@group(1) @binding(0) var<uniform> job: Job;
// `constants`, as operands: two rows, a factor, and an ending. That is 0, except on an instruction's
// last operand, where it has the result's row and 1 more than the number of its function.
@group(1) @binding(1) var<storage, read> operands: array<vec4u>;

fn run(item: u32) {
    store_row(job.one, 1.0);
    let end = job.operands;
    for (var at = 0u; at < end;) {
        var ending = 0u;
        var sum = 0.0;
        var latest = vec3f();
        // Plain sums have a loop of their own, since a software adapter computes every branch that it meets.
        loop {
            sum = 0.0;
            loop {
                let operand = operands[at];
                let term = load_row(operand.x) * load_row(operand.y) * bitcast<f32>(operand.z);
                sum += term;
                latest = vec3f(latest.yz, term);
                ending = operand.w;
                at += 1u;
                if ending != 0u { break; }
            }
            if ending % FUNCTIONS != 1u || at == end { break; }
            store_row(ending / FUNCTIONS, sum);
        }
        store_row(ending / FUNCTIONS, finish(ending % FUNCTIONS - 1u, sum, latest.x, latest.y, latest.z));
    }
}
