// Saves each lane's new state in its slot, and reports the rows listed in `constants`.

fn run(item: u32) {
    // A trajectory that looks rejected leaves the walk's state and record where they are.
    if job.way == AFTER_WALKING && item < job.record_len {
        if verdict(ARRIVED) == 0.0 {
            return;
        }
    }
    let value = load_row(constants[item]);
    outbox[1u + lane * job.report_len + item] = bitcast<u32>(value);
    // A report starts with the position.
    if item < job.dimension {
        let state = inbox[message() + 1u] * 2u * job.dimension + item;
        states[state] = value;
        states[state + job.dimension] = load_row(job.gradient + item);
    }
}
