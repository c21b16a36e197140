use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn ping(_times: u32) {} // here
}

fn main() {
    spawn(Node).ping(1);
}

// says: this `#[async_network_method]` runs on an entity
// says: add `&mut self` or `&self`
