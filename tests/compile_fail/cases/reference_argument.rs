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

// says: a reference cannot travel in a call
// says: use an owned value, such as a `String` or a `Vec`, or a proxy
