//! Writes the code. All paths are absolute and all local names start with `__ges` or `__Ges`, so that nothing a user
//! declares can change its meaning. None of it is `unsafe`.

mod block;
mod common;
mod fields;
mod interface;
mod loop_head;
mod method;
mod proxy;
mod stated;
mod structure;
mod target;

pub use block::block;
pub use interface::interface;
pub use structure::structure;
