use ges::prelude::*;

#[entity]
struct Node;

impl Node {
    #[process] // here
    fn run(&mut self) {}
}

fn main() {
    Node.run();
}

// says: `#[process]` works only on a method of an entity
// says: put `#[entity]` on its `impl` block
