// Ends every submission. A driver may cut a submission short and still report success; the host
// then finds this count behind its own.

@group(0) @binding(4) var<storage, read_write> outbox: array<u32>;

@compute @workgroup_size(1)
fn main() {
    outbox[0] += 1u;
}
