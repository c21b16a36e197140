use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn store(&mut self, _value: impl Clone) {} // here
}

fn main() {}
