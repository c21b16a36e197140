use ges::prelude::*;

#[entity]
struct Node {
    #[entity(transient)] // here
    cache: u32,
}

fn main() {}
