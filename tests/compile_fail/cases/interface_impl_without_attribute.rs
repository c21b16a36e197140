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
