use ges::prelude::*;

#[entity]
trait Mergeable {
    #[async_network_method]
    fn merge(&mut self, other: Self); // here
}

fn main() {}
