// Heads every shader. The work area is laid out [row][lane], so neighbouring lanes are neighbouring words.
// The host adds `WORKGROUP_SIZE`.

// What one dispatch is to do. course.rs is the host's side.
struct Batch {
    // The length of a row: the lanes, padded to a whole tile.
    width: u32,
    // The first so many lanes take part. The others have shorter trajectories, and wait.
    live: u32,
    // The rest is for script.wgsl: the number of lane 0's ticket, and whether the lanes depart and arrive.
    first_ticket: u32,
    departs: u32,
    arrives: u32,
    // The first range of passes runs so many times, and then the second once.
    repeats: u32,
    first_passes: vec2u,
    second_passes: vec2u,
}

@group(0) @binding(0) var<uniform> batch: Batch;

// A dispatch is two-dimensional only to get past the limit on workgroups in one dimension.
fn invocation(group: vec3u, groups: vec3u, local: u32) -> u32 {
    return (group.y * groups.x + group.x) * WORKGROUP_SIZE + local;
}
