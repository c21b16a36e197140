use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn greet(&mut self, _id: u32, _name: &str) {} // here
}

fn main() {
    spawn(Node).greet(1, "a");
}
