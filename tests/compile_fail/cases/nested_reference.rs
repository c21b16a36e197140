use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn greet(&mut self, _names: Vec<&str>) {} // here
}

fn main() {}

// says: a reference cannot travel in a call
// says: use an owned value, such as a `String` or a `Vec`, or a proxy
