use ges::prelude::*;

#[entity]
trait Station {
    #[async_network_method]
    fn send(&mut self);
}

#[entity]
struct Radio;

#[entity]
impl Station for Radio {
    #[async_network_method(duration = millis(1))] // here
    fn send(&mut self) {}
}

fn main() {}

// says: an interface states the `duration` of its methods
// says: move this one to the trait
