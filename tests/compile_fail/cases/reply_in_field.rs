use ges::prelude::*;

#[entity]
struct Node {
    pending: Option<Reply<u32>>, // here
}

fn main() {}

// says: an entity cannot keep a
// says: keep the `Resumer`
