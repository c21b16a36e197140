use ges::prelude::*;

#[entity]
struct Index {
    peers: Vec<std::collections::HashMap<u32, u32>>, // here
}

fn main() {}
