use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn run(&mut self, _data: std::rc::Rc<u32>) {} // here
}

fn main() {}

// says: cannot travel in a call
// says: pass a proxy instead of shared state
