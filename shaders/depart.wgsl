// Packs the lanes of a batch into the work area, from their slots and from the host, and takes a
// trajectory's first half step of the momentum and step of the position.

fn run(element: u32) {
    var step_size = 0.0;
    if job.way == TO_POINTS || job.way == WALKING {
        let point = select(message() + HEADER, walk_message() + BARS, job.way == WALKING);
        store_row(element, sent(point + element));
        store_row(job.momentum + element, 0.0);
    } else {
        var slot = inbox[message()];
        if job.way == AFTER_WALKING {
            slot = select(slot, inbox[message() + 1u], verdict(WALKED) == 1.0);
        }
        step_size = sent(message() + 2u);
        let state = slot * 2u * job.dimension + element;
        let momentum = sent(message() + HEADER + element) + 0.5 * step_size * states[state + job.dimension];
        store_row(element, states[state] + step_size * momentum);
        store_row(job.momentum + element, momentum);
    }
    if element == 0u {
        store_row(job.step_size, step_size);
    }
}
