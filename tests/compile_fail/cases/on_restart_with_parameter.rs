use ges::prelude::*;

#[entity]
struct Server;

#[entity]
impl Server {
    #[process(on_restart)]
    fn boot(&mut self, _port: u16) {} // here
}

fn main() {}

// says: a restart has no arguments to give
