// The two ends of a move: loading a lane from its ticket, and saving and reporting where it arrived.
// messages.rs is the host's side.

// Each slot's position and gradient.
@group(0) @binding(2) var<storage, read_write> states: array<f32>;
// The tickets, then the points and momenta that they name.
@group(0) @binding(3) var<storage, read> inbox: array<u32>;
// The count of finished submissions, then the lanes' reports.
@group(0) @binding(4) var<storage, read_write> outbox: array<u32>;

// The words of a ticket. A bar is a total, and so takes two.
const WAY = 0u;
const FROM_SLOT = 1u;
const TO_SLOT = 2u;
const VECTOR = 3u;
const REPORT = 4u;
const STEP_SIZE = 5u;
const BAR = 6u;
const LEAST_RISE = 8u;
const KINETIC_WEIGHT = 9u;
const TICKET_LEN = 10u;

// How a lane moves. Any other way is a plain trajectory.
const TO_POINT = 0u;
const WALKING = 2u;
const AFTER_WALKING = 3u;
const WITH_MOMENTUM = 4u;

// The words of a report. Energies are the totals of the log density and of the kinetic energy.
const ENERGIES = 0u;
const WALK_ENERGIES = 4u;
const WALKED = 8u;
const RISE = 9u;
const ARRIVED = 10u;
const RECORD = 11u;

var<workgroup> shares: array<vec4f, WORKGROUP_SIZE>;

fn ticket(word: u32) -> u32 {
    return inbox[(batch.first_ticket + lane) * TICKET_LEN + word];
}

fn ticket_number(word: u32) -> f32 {
    return bitcast<f32>(ticket(word));
}

fn report(word: u32, value: f32) {
    outbox[ticket(REPORT) + word] = bitcast<u32>(value);
}

fn reported(word: u32) -> f32 {
    return bitcast<f32>(outbox[ticket(REPORT) + word]);
}

// A trajectory also takes its first half step of the momentum, and step of the position.
fn depart() {
    let way = ticket(WAY);
    let has_walked = way == AFTER_WALKING && reported(WALKED) == 1.0;
    let state = select(ticket(FROM_SLOT), ticket(TO_SLOT), has_walked) * 2u * job.dimension;
    let vector = ticket(VECTOR);
    for (var i = worker; i < job.dimension; i += WORKERS) {
        var position = bitcast<f32>(inbox[vector + i]);
        var momentum = 0.0;
        if way != TO_POINT && way != WALKING {
            momentum = position + 0.5 * step_size * states[state + job.dimension + i];
            position = states[state + i] + step_size * momentum;
        }
        work[element(job.position, i)] = position;
        work[element(job.momentum, i)] = momentum;
    }
    if worker == 0u {
        work[row_place(job.step_size)] = step_size;
    }
}

// After its last half step.
fn last_momentum(i: u32) -> f32 {
    return work[element(job.momentum, i)] + 0.5 * step_size * work[element(job.gradient, i)];
}

// This worker's share.
fn kinetic_energy() -> vec2f {
    var energy = vec2f();
    for (var i = worker; i < job.dimension; i += WORKERS) {
        let momentum = last_momentum(i);
        let usable = is_finite(work[element(job.gradient, i)]) && is_finite(momentum);
        energy = add_term(energy, select(UNUSABLE_ENERGY, 0.5 * momentum * momentum, usable));
    }
    return energy;
}

// Adds up the workers' shares in a fixed order. They are two totals, or else four plain numbers. Each worker gets the result.
fn over_workers(local: u32, share: vec4f, are_totals: bool) -> vec4f {
    if WORKERS == 1u {
        return share;
    }
    // The last result may not have been read yet.
    workgroupBarrier();
    shares[local] = share;
    for (var distance = WORKERS / 2u; distance > 0u; distance /= 2u) {
        workgroupBarrier();
        if worker < distance {
            let own = shares[local];
            let other = shares[local + distance * LANES];
            shares[local] = select(own + other, vec4f(add_totals(own.xy, other.xy), add_totals(own.zw, other.zw)), are_totals);
        }
    }
    workgroupBarrier();
    return shares[local % LANES];
}

// How far a move passes its bar. This guesses what the host will accept, so that a trajectory need not wait for
// the host to judge the walk before it.
fn margin_over_bar(energies: vec4f) -> f32 {
    let weighted = ticket_number(KINETIC_WEIGHT) * energies.zw;
    let whole = (energies.x - ticket_number(BAR)) - weighted.x;
    return whole + (energies.y - ticket_number(BAR + 1u) - weighted.y);
}

fn arrive(local: u32) {
    var share = vec4f();
    if is_live {
        share = vec4f(density, kinetic_energy());
    }
    let energies = over_workers(local, share, true);
    if !is_live {
        return;
    }
    let way = ticket(WAY);
    var margin = margin_over_bar(energies);
    if way == AFTER_WALKING {
        margin -= reported(RISE);
    }
    let passes = is_finite(margin) && margin >= 0.0;
    if worker == 0u {
        let first = select(ENERGIES, WALK_ENERGIES, way == WALKING);
        for (var word = 0u; word < 4u; word++) {
            report(first + word, energies[word]);
        }
        report(select(ARRIVED, WALKED, way == WALKING), f32(passes));
        if way == WALKING {
            report(RISE, select(0.0, margin + ticket_number(LEAST_RISE), passes));
        }
    }
    // A trajectory that looks rejected leaves the walk's state and record where they are.
    if way == AFTER_WALKING && !passes {
        return;
    }
    let state = ticket(TO_SLOT) * 2u * job.dimension;
    let record = ticket(REPORT) + RECORD;
    let outputs = record + job.dimension;
    let gradient = outputs + job.outputs;
    for (var i = worker; i < job.dimension; i += WORKERS) {
        let position = work[element(job.position, i)];
        let slope = work[element(job.gradient, i)];
        states[state + i] = position;
        states[state + job.dimension + i] = slope;
        outbox[record + i] = bitcast<u32>(position);
        if i < job.reported_gradient {
            outbox[gradient + i] = bitcast<u32>(slope);
        }
        if way == WITH_MOMENTUM {
            outbox[gradient + job.reported_gradient + i] = bitcast<u32>(last_momentum(i));
        }
    }
    for (var i = worker; i < job.outputs; i += WORKERS) {
        outbox[outputs + i] = bitcast<u32>(work[row_place(job.first_output + i)]);
    }
}
