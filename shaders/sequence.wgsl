// The frame of a sequential loop: the host adds `turns`, which runs the turns listed in `constants`.

struct Job {
    items: u32,
    words: u32,
}

@group(1) @binding(0) var<uniform> job: Job;

fn run(item: u32) {
    turns(0u, job.words);
}
