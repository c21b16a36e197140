use ges::prelude::*;

#[entity]
struct Node {
    held: Vec<Permit>, // here
}

fn main() {}

// says: an entity cannot keep a
// says: call `permit.keep()`
