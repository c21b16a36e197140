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
