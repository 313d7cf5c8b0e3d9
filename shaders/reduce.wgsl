// One level of a tree of sums: adds groups of `fan_in` partial results, each `height` rows tall.

struct Job {
    items: u32,
    input: u32,
    output: u32,
    partials: u32,
    height: u32,
    fan_in: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

fn run(item: u32) {
    let first = item / job.height * job.fan_in;
    let row = job.input + item % job.height;
    var sum = 0.0;
    for (var partial = first; partial < min(first + job.fan_in, job.partials); partial++) {
        sum += load_row(row + partial * job.height);
    }
    store_row(job.output + item, sum);
}
