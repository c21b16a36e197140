use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_method] // here
    fn ping(&mut self) {}
}

fn main() {}
