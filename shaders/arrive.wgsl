// Saves each lane's new state in its slot, and reports the rows listed in `constants`.

struct Job {
    items: u32,
    dimension: u32,
    gradient: u32,
}

@group(0) @binding(2) var<storage, read_write> states: array<f32>;
@group(0) @binding(3) var<storage, read> inbox: array<u32>;
// The count of finished submissions, then each lane's report.
@group(0) @binding(4) var<storage, read_write> outbox: array<u32>;
@group(1) @binding(0) var<uniform> job: Job;

fn run(item: u32) {
    let value = load_row(constants[item]);
    outbox[1u + lane * job.items + item] = bitcast<u32>(value);
    // A report starts with the position.
    if item < job.dimension {
        let state = inbox[lane * (3u + job.dimension) + 1u] * 2u * job.dimension + item;
        states[state] = value;
        states[state + job.dimension] = load_row(job.gradient + item);
    }
}
