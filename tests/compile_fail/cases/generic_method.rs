use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn store<T: Clone>(&mut self, _value: T) {} // here
}

fn main() {
    spawn(Node).store(1);
}
