//! Traits whose only job is to give a compiler error its remedy.

use std::time::Duration;

use crate::Value;
use crate::id::Ticket;

/// The types that an entity can have in a field.
#[diagnostic::on_unimplemented(
    message = "an entity cannot keep a `{Self}` in a field",
    label = "not an owned, serialisable value",
    note = "add `#[derive(Serialize, Deserialize)]` to a type of your own, and use `Arc` or `ges::Shared` in place of `Rc`",
    note = "a `Reply` lives in the method that asked: wait for it there, or keep the `Resumer` of a `suspension()` instead",
    note = "a `Permit` lives in its method too: to hold it longer, call `permit.keep()`, and later `semaphore.release(1)`"
)]
pub trait Storable {}

#[diagnostic::do_not_recommend]
impl<T: Value> Storable for T {}

/// Implemented by a marker type for one field of an entity. Each field has an impl of its own, so the error for an
/// unsuitable type points at that type.
pub trait Field {
    /// The type that the user wrote.
    type Type: Storable;
}

/// Only a [`Reply`](crate::Reply) has this trait.
#[diagnostic::on_unimplemented(
    message = "`Replies` holds replies that are still to come, and this is a `{Self}`",
    note = "a plain synchronous call gives its result; `peer.deferred().method(..)` gives a `Reply`"
)]
pub trait IntoReply<T> {
    /// Gives up the reply for its ticket. The core goes on expecting the result, so the caller must make a new `Reply`.
    fn into_ticket(self) -> Ticket;
}

/// No type has this trait.
#[diagnostic::on_unimplemented(
    message = "only a wait can have a limit, and this is a `{Self}`",
    note = "a plain synchronous call gives its result; write `self.wait(peer.deferred().method(..).timeout(d))`"
)]
pub trait CallWithDeferredFirst {}

/// Has methods with the names of the limits of a [`Waitable`](crate::Waitable). The trait applies to no type, so it
/// hides no method of the user's, but the compiler explains why it does not apply.
#[expect(missing_docs, reason = "none can be called")]
pub trait MissingDeferred: Sized {
    fn timeout(self, _: Duration) {}
    fn deadline(self, _: crate::Time) {}
    fn interruptible(self) {}
}

impl<T: CallWithDeferredFirst> MissingDeferred for T {}
