// The momentum's last half step, and partial sums of the kinetic energy after it.

struct Job {
    items: u32,
    dimension: u32,
    chunk: u32,
    gradient: u32,
    momentum: u32,
    step_size: u32,
    energy: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

// Stands for "not finite" in a way that fast maths cannot remove.
const UNUSABLE_ENERGY: f32 = 1e30;

fn run(item: u32) {
    let kick = 0.5 * load_row(job.step_size);
    let end = min((item + 1u) * job.chunk, job.dimension);
    let gradient = job.gradient;
    let momenta = job.momentum;
    var energy = 0.0;
    for (var i = item * job.chunk; i < end; i++) {
        let slope = load_row(gradient + i);
        let momentum = load_row(momenta + i) + kick * slope;
        let usable = is_finite(slope) && is_finite(momentum);
        energy += select(UNUSABLE_ENERGY, 0.5 * momentum * momentum, usable);
    }
    store_row(job.energy + item, energy);
}
