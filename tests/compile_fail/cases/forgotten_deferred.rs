use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn get(&mut self, peer: NodeProxy) -> u32 {
        self.wait(peer.get(peer)) // here
    }
}

fn main() {}

// says: this method cannot wait for `u32`
// says: write `peer.deferred().method(..)`
