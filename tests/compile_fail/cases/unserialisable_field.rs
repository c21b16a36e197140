use ges::prelude::*;

struct Job;

#[entity]
struct Node {
    job: Job, // here
}

fn main() {}
