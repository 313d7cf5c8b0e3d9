// One level of a tree of sums: adds groups of `fan_in` partial results, each `height` rows tall.

fn reduce(item: u32, input: u32, output: u32, partials: u32, height: u32, fan_in: u32) {
    let first = item / height * fan_in;
    let row = input + item % height;
    var sum = 0.0;
    for (var partial = first; partial < min(first + fan_in, partials); partial++) {
        sum += load_row(row + partial * height);
    }
    store_row(output + item, sum);
}
