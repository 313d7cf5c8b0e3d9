// The frame of a model's own expressions: the host adds `elements`, which runs a fused map over a
// chunk of its elements.

struct Job {
    items: u32,
    // This dispatch covers `count` elements from `first`, and `constants` has only theirs.
    first: u32,
    count: u32,
    chunk: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

fn run(item: u32) {
    let start = item * job.chunk;
    let end = min(start + job.chunk, job.count);
    elements(job.first, start, end, job.count, job.first / job.chunk + item);
}
