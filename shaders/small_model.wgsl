// Many leap-frog steps of a small model in one dispatch, with the lane's rows in private memory.
// The host adds the constants in capitals, and `leap()`.

struct Job {
    items: u32,
    steps: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

var<private> own: array<f32, ROWS>;

fn load_own(row: u32) -> f32 {
    return own[row];
}

fn store_own(row: u32, value: f32) {
    own[row] = value;
}

// The matrix is in `constants`, row after row.
fn small_product(entries: u32, rows: u32, columns: u32, input: u32, output: u32) {
    for (var row = 0u; row < rows; row++) {
        var sum = 0.0;
        for (var column = 0u; column < columns; column++) {
            sum += constant_at(entries + row * columns + column) * own[input + column];
        }
        own[output + row] = sum;
    }
}

// The table is laid out as for segments.wgsl.
fn small_segments(table: u32, rows: u32, input: u32, output: u32) {
    for (var row = 0u; row < rows; row++) {
        var sum = 0.0;
        for (var member = constants[table + row]; member < constants[table + row + 1u]; member++) {
            sum += own[input + constants[table + member]];
        }
        own[output + row] = sum;
    }
}

fn run(item: u32) {
    own[STEP_SIZE] = load_row(STEP_SIZE);
    for (var i = 0u; i < DIMENSION; i++) {
        own[i] = load_row(i);
        own[MOMENTUM + i] = load_row(MOMENTUM + i);
    }
    for (var count = 0u; count < job.steps; count++) {
        leap();
    }
    for (var i = 0u; i < DIMENSION; i++) {
        store_row(i, own[i]);
        store_row(MOMENTUM + i, own[MOMENTUM + i]);
    }
}
