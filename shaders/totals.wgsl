// Sums of a million terms that stay right to a millionth. A total is a whole number, which adds up exactly,
// and a fraction, which stays small.

// Stand for infinite terms in a way that fast maths cannot remove. A hundred million of them are still finite.
const REJECTED: f32 = -1e30;
const UNUSABLE_ENERGY: f32 = 1e30;

fn add_term(total: vec2f, value: f32) -> vec2f {
    let term = select(value, REJECTED, bitcast<u32>(value) == 0xff800000u);
    let whole = round(term);
    let fraction = total.y + (term - whole);
    let carry = round(fraction);
    return vec2f(total.x + (whole + carry), fraction - carry);
}

fn add_totals(first: vec2f, second: vec2f) -> vec2f {
    return add_term(vec2f(first.x + second.x, first.y), second.y);
}
