// Guesses whether the host will accept a walk, or the trajectory after it, so that neither waits for
// the host. `constants` lists the rows of a report, as for arrive.wgsl.

fn run(item: u32) {
    let bars = walk_message();
    let report = walk_report();
    let is_walk = job.way == WALKING;
    // Whole parts add up exactly, and fractions nearly so. Guesses are then all but never wrong.
    let bar = bars + select(3u, 0u, is_walk);
    let kinetic_weight = sent(bars + 5u);
    var whole = -sent(bar);
    var fraction = -sent(bar + 1u);
    for (var term = 0u; term < job.report_len - job.record_len; term++) {
        let value = load_row(constants[job.record_len + term]);
        let signed_value = select(-kinetic_weight * value, value, term < job.density_terms);
        whole += floor(signed_value);
        fraction += signed_value - floor(signed_value);
        if is_walk {
            outbox[report + VERDICTS + term] = bitcast<u32>(value);
        }
    }
    if is_walk {
        let margin = whole + fraction;
        let walked = is_finite(margin) && margin >= 0.0;
        outbox[report + WALKED] = bitcast<u32>(f32(walked));
        outbox[report + RISE] = bitcast<u32>(select(0.0, margin + sent(bars + 2u), walked));
    } else {
        let margin = whole + fraction - verdict(RISE);
        outbox[report + ARRIVED] = bitcast<u32>(f32(is_finite(margin) && margin >= 0.0));
    }
}
