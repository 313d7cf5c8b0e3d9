// The leap-frog updates between two gradients. The position is in the first rows.

struct Job {
    items: u32,
    dimension: u32,
    chunk: u32,
    gradient: u32,
    momentum: u32,
    step_size: u32,
    // Half steps of the momentum: 1 at either end of a trajectory, 2 inside it.
    half_kicks: u32,
    // At the end there is no drift, and partial kinetic energies go to these rows. Else 0.
    energy: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

// Stands for "not finite" in a way that fast maths cannot remove.
const UNUSABLE_ENERGY: f32 = 1e30;

fn run(item: u32) {
    let step_size = load_row(job.step_size);
    let kick = 0.5 * f32(job.half_kicks) * step_size;
    let end = min((item + 1u) * job.chunk, job.dimension);
    let gradient = job.gradient;
    let momenta = job.momentum;
    if job.energy == 0u {
        for (var i = item * job.chunk; i < end; i++) {
            let momentum = load_row(momenta + i) + kick * load_row(gradient + i);
            store_row(momenta + i, momentum);
            store_row(i, load_row(i) + step_size * momentum);
        }
        return;
    }
    var energy = 0.0;
    for (var i = item * job.chunk; i < end; i++) {
        let slope = load_row(gradient + i);
        let momentum = load_row(momenta + i) + kick * slope;
        let usable = is_finite(slope) && is_finite(momentum);
        energy += select(UNUSABLE_ENERGY, 0.5 * momentum * momentum, usable);
    }
    store_row(job.energy + item, energy);
}
