use ges::prelude::*;

#[entity]
struct Store {
    block: u64,
}

#[entity]
impl Store {
    #[async_network_method(reply_size = blocks)] // here
    fn write(&mut self, blocks: u64) {
        self.block += blocks;
    }
}

fn main() {}

// says: `#[async_network_method]` can state only the size of a call in bytes, `size = ..`
// says: the time that it spans, `duration = ..`
