use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn run(&self) {
        self.delay(secs(1)); // here
    }
}

fn main() {}

// says: E0596
