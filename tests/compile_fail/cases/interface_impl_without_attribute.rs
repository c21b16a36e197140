use ges::prelude::*;

#[entity]
struct Node;

#[entity]
trait Pingable {
    #[async_network_method]
    fn ping(&mut self);
}

impl Pingable for Node { // here
    fn ping(&mut self) {}
}

fn main() {}

// says: __GES_PUT_ENTITY_ON_BOTH_THE_TRAIT_AND_THE_IMPL
