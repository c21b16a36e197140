use ges::prelude::*;

#[entity]
struct Radio;

#[entity]
impl Radio {
    #[sync_network_method(duration = millis(1), duration = millis(2))] // here
    fn send(&mut self) {}
}

fn main() {}

// says: this method has a `duration` already
