use ges::prelude::*;

#[entity]
struct Radio {
    rate: u64,
}

#[entity]
impl Radio {
    #[async_method(delay = millis(1), duration = micros(bytes * self.rate))] // here
    fn send(&mut self, bytes: u64) {
        self.rate += bytes;
    }
}

fn main() {}

// says: a duration cannot depend on the entity
// says: call `ges::extend` in the method
