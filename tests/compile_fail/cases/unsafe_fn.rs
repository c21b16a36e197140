use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    unsafe fn ping(&mut self) {} // here
}

fn main() {}

// says: a proxy cannot call an `unsafe fn`
// says: put an `unsafe` block inside a safe method
