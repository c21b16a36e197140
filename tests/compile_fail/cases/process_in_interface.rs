use ges::prelude::*;

#[entity]
trait Worker {
    #[process]
    fn run(&mut self); // here
}

fn main() {}

// says: an interface cannot have a `#[process]`
// says: make it an `#[async_network_method]`, which may suspend too
