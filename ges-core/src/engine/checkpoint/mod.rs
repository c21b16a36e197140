//! Writes a core into a checkpoint, checks that it would restore, and restores it.

mod image;
mod restore;
pub(super) mod save;
mod verify;
