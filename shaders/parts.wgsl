// The frame of maps and sums that are independent, and so share a dispatch. The host adds `run`,
// which hands each item to its part.

struct Job {
    items: u32,
}

@group(1) @binding(0) var<uniform> job: Job;
