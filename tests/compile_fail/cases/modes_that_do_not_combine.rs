use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn boot(&mut self, peer: NodeProxy) {
        peer.timer(secs(1)).restarted().boot(peer); // here
    }
}

fn main() {}

// says: do not combine
// says: call a method of your own in the first mode
