use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn greet(&mut self, _names: Vec<&str>) {} // here
}

fn main() {}
