use ges::prelude::*;

#[entity] // here
enum Light {}

fn main() {}

// says: `#[entity]` goes on a struct, a trait, or an `impl` block
// says: wrap other types in a struct
