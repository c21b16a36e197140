use ges::prelude::*;

#[entity]
trait Mergeable {
    #[async_network_method]
    fn merge(&mut self, other: Self); // here
}

fn main() {}

// says: the caller of an interface does not know `Self`
// says: use a concrete type, or the interface's proxy
