use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    #[async_network_method] // here
    fn run(&mut self) {}
}

fn main() {}

// says: this method is `#[process]` already
// says: keep one of the two
