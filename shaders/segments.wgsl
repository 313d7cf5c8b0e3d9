// A scatter turned around: each output row sums the input rows that are listed for it.

struct Job {
    items: u32,
    input: u32,
    output: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

// `constants` holds where each output's list starts, then the lists.
fn run(item: u32) {
    var sum = 0.0;
    for (var member = constants[item]; member < constants[item + 1u]; member++) {
        sum += load_row(job.input + constants[member]);
    }
    store_row(job.output + item, sum);
}
