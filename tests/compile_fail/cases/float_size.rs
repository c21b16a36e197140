use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method(size = bytes)] // here
    fn put(&mut self, bytes: f64) {}
}

// says: convert a float with `as u64`
fn main() {}
