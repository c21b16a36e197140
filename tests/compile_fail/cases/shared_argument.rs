use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn run(&mut self, _data: std::rc::Rc<u32>) {} // here
}

fn main() {}
