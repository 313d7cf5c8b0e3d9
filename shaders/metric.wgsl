// The passes that take a chain's position through its metric, bring the gradient back, and take the leap. Their
// numbers are in the job, so a new metric needs no new script. passes.rs is the host's side.

fn number(index: u32) -> f32 {
    return bitcast<f32>(job.words[index]);
}

// The numbers of element `i` in four arrays that lie one after another.
fn numbers_across(first: u32, i: u32) -> vec4f {
    let at = first + i;
    let len = job.dimension;
    return vec4f(number(at), number(at + len), number(at + 2u * len), number(at + 3u * len));
}

// The numbers are the offsets, then the scales.
fn scale(input: u32, output: u32, numbers: u32) {
    for (var i = first_element(); i < job.dimension; i += WORKERS) {
        work[element(output, i)] = number(numbers + i) + number(numbers + job.dimension + i) * work[element(input, i)];
    }
}

// The numbers are the offsets, then a square matrix by columns, with zeros up to a multiple of four.
fn multiply(input: u32, output: u32, numbers: u32) {
    for (var i = first_element(); i < job.dimension; i += WORKERS) {
        var sum = 0.0;
        for (var column = 0u; column < job.dimension; column += 4u) {
            let at = min(column + vec4u(0u, 1u, 2u, 3u), vec4u(job.dimension - 1u));
            let values = vec4f(
                work[element(input, at.x)],
                work[element(input, at.y)],
                work[element(input, at.z)],
                work[element(input, at.w)],
            );
            sum += dot(numbers_across(numbers + (1u + column) * job.dimension, i), values);
        }
        work[element(output, i)] = number(numbers + i) + sum;
    }
}

// Along four orthonormal directions. The numbers are those, then their stretches less 1.
fn stretch(local: u32, input: u32, output: u32, numbers: u32) {
    var share = vec4f();
    for (var i = first_element(); i < job.dimension; i += WORKERS) {
        share += numbers_across(numbers, i) * work[element(input, i)];
    }
    let last = numbers + 4u * job.dimension;
    let excess = vec4f(number(last), number(last + 1u), number(last + 2u), number(last + 3u));
    let weights = excess * over_workers(local, share, false);
    for (var i = first_element(); i < job.dimension; i += WORKERS) {
        work[element(output, i)] = work[element(input, i)] + dot(numbers_across(numbers, i), weights);
    }
}

// The gradient moves the momentum, and that the position.
fn leap() {
    for (var i = first_element(); i < job.dimension; i += WORKERS) {
        let momentum = work[element(job.momentum, i)] + step_size * work[element(job.gradient, i)];
        work[element(job.momentum, i)] = momentum;
        work[element(job.position, i)] += step_size * momentum;
    }
}
