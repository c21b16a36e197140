use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn ping(&mut self) -> u32 { 1 } // here
}

fn main() {
    let _: u32 = spawn(Node).ping();
}

// says: nobody waits for the result of this `#[async_network_method]`
// says: make it a `#[sync_network_method]`, or send the result in a call of its own
