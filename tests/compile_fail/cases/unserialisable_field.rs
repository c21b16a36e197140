use ges::prelude::*;

struct Job;

#[entity]
struct Node {
    job: Job, // here
}

fn main() {}

// says: an entity cannot keep a
// says: add `#[derive(Serialize, Deserialize)]`
