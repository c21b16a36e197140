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
