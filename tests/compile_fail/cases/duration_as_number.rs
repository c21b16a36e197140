use ges::prelude::*;

#[entity]
struct Radio;

#[entity]
impl Radio {
    #[async_network_method(duration = 8 * bytes)] // here
    fn send(&mut self, bytes: u64) {}
}

fn main() {}

// says: E0308
