use ges::prelude::*;

#[entity]
struct Node {
    #[entity(transient)] // here
    cache: u32,
}

fn main() {}

// says: the options of a field are `unordered`, `volatile` and `lossy`
