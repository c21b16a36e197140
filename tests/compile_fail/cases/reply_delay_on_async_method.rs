use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[async_method(delay = secs(1), reply = secs(1))] // here
    fn ping(&mut self) {}
}

fn main() {}

// says: state the delay as a constant: `#[async_method(delay = millis(5))]`
