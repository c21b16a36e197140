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

// says: a reference cannot travel in a call
// says: use an owned value, such as a `String` or a `Vec`, or a proxy
