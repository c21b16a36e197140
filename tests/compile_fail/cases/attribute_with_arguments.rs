use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process(fast)] // here
    fn run(&mut self) {}
}

fn main() {}

// says: `#[process]` can state only the size of a call in bytes, `size = ..`
