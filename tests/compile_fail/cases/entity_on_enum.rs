use ges::prelude::*;

#[entity] // here
enum Light {}

fn main() {}
