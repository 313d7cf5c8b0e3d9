// Runs a list of instructions on single rows, one invocation a lane. The list is data, so a model of
// a thousand short steps needs one shader and few dispatches. The host adds `FUNCTIONS` and `finish`.

struct Job {
    items: u32,
    words: u32,
    // The row that holds 1, so that every operand is a product.
    one: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

// An instruction is its result's row, then its end and its function in one word. Each operand is two rows
// and a factor.
fn run(item: u32) {
    store_row(job.one, 1.0);
    let words = job.words;
    for (var at = 0u; at < words;) {
        var row = 0u;
        var function = 0u;
        var sum = 0.0;
        var latest = vec3f();
        // Plain sums have a loop of their own, since a software adapter computes every branch that it meets.
        while function == 0u && at < words {
            row = constants[at];
            let shape = constants[at + 1u];
            function = shape % FUNCTIONS;
            sum = 0.0;
            at += 2u;
            loop {
                let term = load_row(constants[at]) * load_row(constants[at + 1u]) * constant_at(at + 2u);
                sum += term;
                latest = vec3f(latest.yz, term);
                at += 3u;
                if at == shape / FUNCTIONS { break; }
            }
            store_row(row, sum);
        }
        store_row(row, finish(function, sum, latest.x, latest.y, latest.z));
    }
}
