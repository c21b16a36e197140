use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn run(&mut self) -> bool { true } // here
}

fn main() {}

// says: nobody waits for the result of this `#[process]`
// says: make it a `#[sync_network_method]`, or send the result in a call of its own
