use ges::prelude::*;

#[entity]
struct Radio;

#[entity]
impl Radio {
    #[process(duration = millis(1))] // here
    fn run(&mut self) {}
}

fn main() {}

// says: a `#[process]` cannot have a `duration`
// says: let time pass in it with `self.delay(..)`
