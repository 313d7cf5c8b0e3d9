// Heads every shader. The work area is laid out [row][lane], so neighbouring invocations read
// neighbouring words. The host adds `WORKGROUP_SIZE`.

struct Batch {
    // The length of a row: the live lanes, padded to a whole tile.
    width: u32,
    live: u32,
}

@group(0) @binding(0) var<uniform> batch: Batch;

// A dispatch is two-dimensional only to get past the limit on workgroups in one dimension.
fn invocation(group: vec3u, groups: vec3u, local: u32) -> u32 {
    return (group.y * groups.x + group.x) * WORKGROUP_SIZE + local;
}
