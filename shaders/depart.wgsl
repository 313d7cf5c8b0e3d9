// Packs the lanes of a batch into the work area, from their slots and from the host, and takes a
// trajectory's first half step of the momentum and step of the position.

struct Job {
    items: u32,
    momentum: u32,
    step_size: u32,
    // 1 if the host sent momenta for the saved states, 0 if it sent points.
    moving: u32,
}

// Each slot's position and gradient.
@group(0) @binding(2) var<storage, read_write> states: array<f32>;
// For each lane: the slot to read, the slot to write, the step size, a vector.
@group(0) @binding(3) var<storage, read> inbox: array<u32>;
@group(1) @binding(0) var<uniform> job: Job;

fn run(element: u32) {
    let dimension = job.items;
    let message = lane * (3u + dimension);
    let sent = bitcast<f32>(inbox[message + 3u + element]);
    let step_size = bitcast<f32>(inbox[message + 2u]);
    if job.moving == 1u {
        let state = inbox[message] * 2u * dimension + element;
        let momentum = sent + 0.5 * step_size * states[state + dimension];
        store_row(element, states[state] + step_size * momentum);
        store_row(job.momentum + element, momentum);
    } else {
        store_row(element, sent);
        store_row(job.momentum + element, 0.0);
    }
    if element == 0u {
        store_row(job.step_size, step_size);
    }
}
