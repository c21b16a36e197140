use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn get(&mut self, peers: Vec<NodeProxy>) -> u32 {
        let mut replies: Replies<u32> = peers.iter().map(|peer| peer.get(Vec::new())).collect(); // here
        self.wait(replies.any()).1
    }
}

fn main() {}

// says: `Replies` holds replies that are still to come
// says: `peer.deferred().method(..)` gives a `Reply`
