use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_network_method]
    fn ping(&mut self) -> u32 { 1 } // here
}

fn main() {
    let _: u32 = spawn(Node).ping();
}
