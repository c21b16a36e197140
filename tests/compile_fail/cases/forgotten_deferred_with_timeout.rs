use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn get(&mut self, peer: NodeProxy) -> u32 {
        self.wait(peer.get(peer).timeout(secs(1))).unwrap_or(0) // here
    }
}

fn main() {}

// says: only a wait can have a limit
// says: write `self.wait(peer.deferred().method(..).timeout(d))`
