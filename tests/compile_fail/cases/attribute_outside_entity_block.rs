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
