use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn go(&mut self, pause: u64) {
        let pause = secs(pause); // here
        #[safe_point]
        loop {
            self.delay(pause);
        }
    }
}

fn main() {}

// says: give it another name
