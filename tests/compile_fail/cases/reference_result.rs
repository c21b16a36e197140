use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn name(&self) -> &str { "node" } // here
}

fn main() {
    spawn(Node).name();
}
