use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn go(&mut self, is_on: bool) {
        if is_on {
            #[safe_point] // here
            loop {
                self.delay(secs(1));
            }
        }
    }
}

fn main() {}

// says: stands directly in its body
