// Functions that stay accurate, and fail visibly, on drivers that compile with fast maths.
// src/backend/cpu/maths.rs is their twin.

// WGSL leaves a constant that is not finite undefined, and fast maths may fold one to anything. The width
// is a multiple of 4, which no compiler can know, so this is made at run time.
fn from_bits(bits: u32) -> f32 {
    return bitcast<f32>(bits | (batch.width & 3u));
}

fn infinity() -> f32 {
    return from_bits(0x7f800000u);
}

fn not_a_number() -> f32 {
    return from_bits(0x7fc00000u);
}

// Fast maths optimises `x != x` away, so these look at the bits.
fn is_finite(x: f32) -> bool {
    return (bitcast<u32>(x) & 0x7f800000u) != 0x7f800000u;
}

fn is_nan(x: f32) -> bool {
    return (bitcast<u32>(x) & 0x7fffffffu) > 0x7f800000u;
}

fn safe_sqrt(x: f32) -> f32 {
    return select(sqrt(abs(x)), not_a_number(), x < 0.0);
}

fn safe_exp(x: f32) -> f32 {
    let inside = select(exp(clamp(x, -87.0, 88.5)), 0.0, x < -86.5);
    return select(select(inside, infinity(), x > 88.5), x, is_nan(x));
}

fn expm1(x: f32) -> f32 {
    let tail = 1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0 + x * (1.0 / 5040.0)));
    let series = x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * tail)));
    return select(safe_exp(x) - 1.0, series, abs(x) < 0.34);
}

// Twice the series of atanh(x / (2 + x)), for -1/2 <= x <= 1.
fn log1p_up_to_one(x: f32) -> f32 {
    let ratio = x / (2.0 + x);
    let s = ratio * ratio;
    let tail = 2.0 / 7.0 + s * (2.0 / 9.0 + s * (2.0 / 11.0 + s * (2.0 / 13.0)));
    return ratio * (2.0 + s * (2.0 / 3.0 + s * (2.0 / 5.0 + s * tail)));
}

// The built-in has only absolute accuracy near 1.
fn safe_log(x: f32) -> f32 {
    let inside = select(log(x), log1p_up_to_one(x - 1.0), x > 0.5 && x < 2.0);
    let edge = select(not_a_number(), -infinity(), x == 0.0);
    return select(edge, select(x, inside, is_finite(x)), x > 0.0);
}

fn log1p(x: f32) -> f32 {
    return select(safe_log(1.0 + x), log1p_up_to_one(x), abs(x) < 0.5);
}

fn logistic(x: f32) -> f32 {
    let inside = select(1.0 / (1.0 + exp(-clamp(x, -87.0, 87.0))), 0.0, x < -86.5);
    return select(inside, x, is_nan(x));
}

fn softplus(x: f32) -> f32 {
    return select(0.0, x, x > 0.0) + log1p_up_to_one(safe_exp(-abs(x)));
}

// Metal's built-in overflows above 43.
fn safe_tanh(x: f32) -> f32 {
    let shrink = expm1(-2.0 * abs(x));
    return select(-shrink, shrink, x < 0.0) / (2.0 + shrink);
}

// Equal infinities have no difference.
fn gap(a: f32, b: f32) -> f32 {
    return select(a - b, 0.0, bitcast<u32>(a) == bitcast<u32>(b));
}

fn log_add_exp(a: f32, b: f32) -> f32 {
    return select(b, a, a > b) + log1p_up_to_one(safe_exp(-abs(gap(a, b))));
}

// The built-in may be 4096 units in the last place off.
fn safe_atan(x: f32) -> f32 {
    let small = select(abs(x), 1.0 / abs(x), abs(x) > 1.0);
    let s = small * small;
    let tail = 0.1063675 + s * (-0.07495445 + s * (0.04258761 + s * (-0.01600503 + s * 0.002834064)));
    let angle = small * (1.0 + s * (-0.3333307 + s * (0.1999248 + s * (-0.1420257 + s * tail))));
    let size = select(angle, 1.5707964 - angle, abs(x) > 1.0);
    return select(size, -size, x < 0.0);
}

fn log_phi(x: f32) -> f32 {
    let t = 3.0 / (3.0 + abs(x));
    let s = 2.0 * t - 1.0;
    let tail = 0.003332987 + s * (-0.001521146 + s * (-0.0006965023 + s * (0.0002493454 + s * 9.335547e-05)));
    let middle = 0.07147289 + s * (-0.04191047 + s * (-0.01497269 + s * (0.006793069 + s * tail)));
    let exponent = -1.4145792 + s * (0.6985911 + s * middle) - 0.5 * x * x;
    return select(log1p_up_to_one(-t * safe_exp(exponent)), exponent + safe_log(t), x < 0.0);
}

// x moved up to where Stirling's series holds, the product of the values passed, and that
// product's logarithmic derivative. The factors pair up around a = x (x + 5).
fn step_up(x: f32) -> vec3f {
    if x >= 6.0 {
        return vec3f(x, 1.0, 0.0);
    }
    let a = x * (x + 5.0);
    let slope = (2.0 * x + 5.0) * (1.0 / a + 1.0 / (a + 4.0) + 1.0 / (a + 6.0));
    return vec3f(x + 6.0, a * (a + 4.0) * (a + 6.0), slope);
}

fn log_gamma(x: f32) -> f32 {
    let up = step_up(x);
    let inverse = 1.0 / up.x;
    let s = inverse * inverse;
    let series = inverse * (1.0 / 12.0 + s * (-1.0 / 360.0 + s * (1.0 / 1260.0)));
    let result = (up.x - 0.5) * log(up.x) - up.x - safe_log(up.y) + (0.9189385 + series);
    return select(not_a_number(), result, x > 0.0);
}

fn digamma(x: f32) -> f32 {
    let up = step_up(x);
    let inverse = 1.0 / up.x;
    let s = inverse * inverse;
    let series = s * (1.0 / 12.0 + s * (-1.0 / 120.0 + s * (1.0 / 252.0)));
    return select(not_a_number(), log(up.x) - 0.5 * inverse - series - up.z, x > 0.0);
}
