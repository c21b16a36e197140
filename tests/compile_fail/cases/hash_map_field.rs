use ges::prelude::*;

#[entity]
struct Index {
    peers: Vec<std::collections::HashMap<u32, u32>>, // here
}

fn main() {}

// says: the order of a `HashMap` differs from run to run, and so would the result
// says: use a `BTreeMap`, or mark the field `#[entity(unordered)]` if the model never depends on its order
