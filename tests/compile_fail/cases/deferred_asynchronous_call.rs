use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn ping(&mut self) {}
}

fn main() {
    spawn(Node).deferred().ping(); // here
}

// says: E0599
// says: `Deferred: AsyncMode`
