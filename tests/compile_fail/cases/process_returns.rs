use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn run(&mut self) -> bool { true } // here
}

fn main() {}
