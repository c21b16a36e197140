//! The errors that several parts of the engine raise, and the remedies that several errors share.

use std::fmt;
use std::panic::Location;

use crate::types::state::EntityType;
use crate::value::Hazard;
use crate::{Entity, Error, ErrorKind};

/// The remedy for a model that does not do the same twice.
pub(crate) const PURITY: &str = "a method must depend only on its entity, its arguments, `now()` and `rng()`; the usual \
    causes are the order of a `HashMap` or `HashSet`, the wall clock, global state, and fields that serde skips";

/// The error for a replay that has gone differently. `difference` completes "this time it ...".
pub(crate) fn replay_mismatch(difference: impl fmt::Display) -> Error {
    let cause = format_args!("the entity was rebuilt from its journal, and this time it {difference}");
    Error::new(ErrorKind::ReplayMismatch, cause).with_remedy(PURITY)
}

/// Adds to the error of a rebuilt entity the fields that may have caused it.
pub(crate) fn with_suspects(error: Error, hazards: &[Hazard]) -> Error {
    let Some(first) = hazards.first() else { return error };
    let suspects: Vec<String> = hazards.iter().map(Hazard::description).collect();
    Error::new(error.kind(), format_args!("{}; {}", error.cause(), suspects.join(", and "))).with_remedy(first.remedy())
}

/// The error for an entity whose state has changed while none of its methods ran.
pub(crate) fn shared_state(kind: ErrorKind, ty: &EntityType) -> Error {
    let suspects = ty.profile().shared_mutables();
    let places: Vec<String> = suspects.map(|hazard| format!("`{}`", hazard.place)).collect();
    let through = if places.is_empty() { String::new() } else { format!(", through {}", places.join(" or ")) };
    let cause = format_args!(
        "its state has changed while none of its methods ran, so it shares that with another entity or the driver{through}"
    );
    Error::new(kind, cause).with_remedy(
        "keep what entities share in an entity of its own, or in a metric; data that never changes goes in a `Shared`",
    )
}

/// The error for a stack that refuses to unwind.
#[cold]
pub(crate) fn stranded() -> Error {
    Error::new(ErrorKind::Misuse, "this call's stack is being discarded, but its code keeps waiting for answers")
        .with_remedy("do not wait in a loop inside `Drop`, and let `catch_unwind` pass on what it did not cause")
}

#[cold]
pub(crate) fn waited_in_panic() -> Error {
    Error::misuse(
        "a `Drop` suspended while a panic was unwinding",
        "check `std::thread::panicking()` in that `Drop`, or make its call asynchronous",
    )
}

/// The error for a call with a duration that has suspended at this `line`.
#[cold]
pub(crate) fn waited_in_expanded_call(line: &Location<'_>) -> Error {
    Error::misuse(
        format_args!("a method with a `duration` cannot suspend, but this one does at {}:{}", line.file(), line.line()),
        "leave the waiting to a `#[process]` that the method starts, let more time pass with `ges::extend`, or take the \
         `duration` off the method",
    )
}

#[cold]
pub(crate) fn not_the_running_entity<E: Entity>() -> Error {
    Error::misuse(
        format_args!("this `{}` is not the running entity, but a copy, a field or a value not yet spawned", E::NAME),
        "use the `self` of the running method; to reach another entity, `spawn` it and call its proxy",
    )
}

/// The error for a chain of `limit` events that take no simulated time.
#[cold]
pub(crate) fn endless_instant(limit: u32) -> Error {
    Error::new(
        ErrorKind::Limit,
        format_args!("{limit} events or hand-overs have caused one another with no time passing"),
    )
    .with_remedy("put a delay in the loop, or raise `Config::zero_delay_limit` if it does end")
}
