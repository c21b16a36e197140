//! Statements about the whole run.

use serde::Serialize;

use super::attempt::attempt;
use crate::engine::with_core;
use crate::properties::Content;
use crate::value::{hash_of, show};
use crate::{Value, hash};

/// States that the property `name` has this value for this key: `agree("the leader", self.term, self.proxy())`.
///
/// The first statement of another value for the same name and key ends the run, with an error of the kind
/// [`Violation`](crate::ErrorKind::Violation) that has both. It may come from any entity, also the same one. Keys and values are
/// compared by a 64-bit hash of what serde writes, and each key takes about 200 bytes for the rest of the run.
#[inline]
#[track_caller]
pub fn agree(name: &str, key: impl Serialize, value: impl Serialize) {
    let name_hash: u64 = hash::fold_bytes(0, name.as_bytes());
    attempt(|core| {
        let subject: u64 = hash::fold(hash::fold(name_hash, 1), hash_of(&key)?);
        core.agree(subject, hash_of(&value)?, &|| show::bytes_of(&(name, &key, &value)));
        Ok(())
    });
}

/// States that the condition `name` should hold at some time, in some run: `sometimes("a log is cut", kept < self.log.len())`.
///
/// `explore` counts the runs in which it has held, and names the conditions that never did. It also builds on the runs that
/// reach a rare one. No run fails because of it.
#[inline]
#[track_caller]
pub fn sometimes(name: &str, condition: bool) {
    let subject: u64 = hash::fold(hash::fold_bytes(0, name.as_bytes()), 2 + u64::from(condition));
    with_core(|core| core.sometimes(subject, name, condition));
}

/// Gives a value to the checkers that `Config::checker` has for its type.
///
/// They get the values of all entities in event order, whatever the cores. It takes no simulated time, and is never lost.
#[track_caller]
pub fn emit<T: Value>(value: T) {
    with_core(|core| {
        core.note_for_report(&|| format!("emits {}", show::brief(&show::read(&show::bytes_of(&value)))));
        core.state(Content::emit(value));
    });
}
