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
