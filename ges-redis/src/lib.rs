//! Redis or Valkey as the [`Store`](ges_runtime::jobs::Store) of a pool of machines.
//!
//! `address` reads URLs, `connections` keeps connections to the present master, and `store` calls the scripts. The keys
//! are described at the top of `queue.lua`.

#![forbid(unsafe_code)]

mod address;
mod connections;
mod store;

pub use address::Address;
pub use store::RedisStore;
