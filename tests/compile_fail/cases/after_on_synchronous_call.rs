use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    fn fetch(&mut self) {}
}

fn main() {
    spawn(Node).after(secs(1)).fetch(); // here
}

// says: E0599
// says: `After: SyncMode`
