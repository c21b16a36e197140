use ges::prelude::*;

#[entity]
struct Node;

#[entity]
impl Node {
    #[process]
    fn go(&mut self) {
        let start = std::time::Instant::now();
        #[safe_point]
        loop { // here
            self.delay(start.elapsed());
        }
    }
}

fn main() {}

// says: a `#[safe_point]` cannot store
