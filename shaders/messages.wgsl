// Where a lane's state, its message from the host and its report are. messages.rs is the host's side.

// Each slot's position and gradient.
@group(0) @binding(2) var<storage, read_write> states: array<f32>;
// For each lane: the slot to read, the slot to write, the step size, a vector. If the lanes walk
// first, then for each lane: its bars, and the point that it may walk to.
@group(0) @binding(3) var<storage, read> inbox: array<u32>;
// The count of finished submissions, then each lane's report. If the lanes walk first, then for each
// lane: its verdicts, and the terms of the walk's density and energy.
@group(0) @binding(4) var<storage, read_write> outbox: array<u32>;

const HEADER = 3u;
const BARS = 6u;
const VERDICTS = 3u;
// The places of those.
const WALKED = 0u;
const RISE = 1u;
const ARRIVED = 2u;

// How a job's lanes move.
const TO_POINTS = 0u;
const FROM_STATES = 1u;
const WALKING = 2u;
const AFTER_WALKING = 3u;

struct Job {
    items: u32,
    way: u32,
    dimension: u32,
    gradient: u32,
    momentum: u32,
    step_size: u32,
    // A report is a record, then terms of the density, then of the kinetic energy.
    record_len: u32,
    density_terms: u32,
    report_len: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

fn message() -> u32 {
    return lane * (HEADER + job.dimension);
}

fn walk_message() -> u32 {
    return batch.live * (HEADER + job.dimension) + lane * (BARS + job.dimension);
}

fn walk_report() -> u32 {
    return 1u + batch.live * job.report_len + lane * (VERDICTS + job.report_len - job.record_len);
}

fn sent(place: u32) -> f32 {
    return bitcast<f32>(inbox[place]);
}

fn verdict(place: u32) -> f32 {
    return bitcast<f32>(outbox[walk_report() + place]);
}
