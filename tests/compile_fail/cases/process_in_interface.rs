use ges::prelude::*;

#[entity]
trait Worker {
    #[process]
    fn run(&mut self); // here
}

fn main() {}
