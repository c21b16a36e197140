use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[sync_network_method]
    async fn get(&mut self) -> u32 { 1 } // here
}

fn main() {
    let _: u32 = spawn(Node).get();
}

// says: remove `async`: an annotated method is a plain `fn`, and may suspend anywhere
