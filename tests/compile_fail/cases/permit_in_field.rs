use ges::prelude::*;

#[entity]
struct Node {
    held: Vec<Permit>, // here
}

fn main() {}
