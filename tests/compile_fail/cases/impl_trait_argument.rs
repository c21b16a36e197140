use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn store(&mut self, _value: impl Clone) {} // here
}

fn main() {}

// says: an annotated method cannot be generic, because it is registered when the program is built
// says: use a concrete type, or an enum of the cases
