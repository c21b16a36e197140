//! Compares the working tree with the first release, which comes from the history of the repository.
//!
//! These tests take minutes, so they are ignored. `.ci/full api digests` runs them.

mod api;
mod digests;
mod merge;
mod user;
