use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn ping(self) {} // here
}

fn main() {}

// says: the simulation owns the entity
// says: write `&mut self` or `&self`
