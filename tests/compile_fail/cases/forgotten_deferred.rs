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
