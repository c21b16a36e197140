use ges::prelude::*;

#[entity]
struct Store {
    block: u64,
}

#[entity]
impl Store {
    #[async_network_method(size = blocks * self.block)] // here
    fn write(&mut self, blocks: u64) {
        self.block += blocks;
    }
}

fn main() {}

// says: a size cannot depend on the entity
// says: pass what it needs as an argument
