use ges::prelude::*;

#[entity]
struct Node {
    pending: Option<Reply<u32>>, // here
}

fn main() {}
