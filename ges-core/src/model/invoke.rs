//! The code that runs one annotated method for a call, and sends its reply.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::handover;
use crate::engine::{Core, with_core};
use crate::running::MethodName;
use crate::time::ticks;
use crate::types::event::Event;
use crate::types::method::{Args, Binding, Body, Handler, Output, ReplySize, Style};
use crate::types::state::{Access, EntityType};
use crate::value::One;
use crate::{Entity, EntityId};

impl Handler {
    /// The handler of `E` for the method `S`.
    pub const fn of<E: Entity, S: Binding<E>>() -> Self {
        Self {
            method: || S::registered().method(),
            name: MethodName { entity_type: E::NAME, method: S::NAME },
            entity: EntityType::of::<E>(),
            access: match S::BODY {
                Body::Exclusive(_) => Access::Exclusive,
                Body::Shared(_) => Access::Shared,
            },
            invoke: invoke::<E, S>,
        }
    }
}

/// # Safety
///
/// See [`Handler::invoke`].
unsafe fn invoke<E: Entity, S: Binding<E>>(entity: NonNull<u8>, mut call: NonNull<Event>) {
    // SAFETY: the caller vouches that the pointer is valid until model code runs, and `call` is not used after that.
    let call: &mut Event = unsafe { call.as_mut() };
    let caller: EntityId = call.sender;
    let token: u64 = call.counter;
    // SAFETY: the caller vouches that this is a call to `S`, which carries its arguments.
    let args: Args<S> = unsafe { call.take_unchecked() };
    let stated = if let ReplySize::OfCall(size) = S::REPLY_SIZE { Some(size(&args)) } else { None };
    if let Some(duration) = S::DURATION {
        let duration: u64 = ticks(duration(&args));
        with_core(|core| core.begin_expanded_call(duration));
    }
    let mut entity = entity.cast::<E>();
    let result = match S::BODY {
        // SAFETY: the caller vouches for the type, and for exclusive access, which `Handler::of` asked for.
        Body::Exclusive(body) => body(unsafe { entity.as_mut() }, args),
        // SAFETY: the caller vouches for the type, and for shared access, which `Handler::of` asked for.
        Body::Shared(body) => body(unsafe { entity.as_ref() }, args),
    };
    let duration: u64 = if S::DURATION.is_some() { with_core(Core::end_expanded_call).unwrap_or(0) } else { 0 };
    if S::STYLE == Style::Sync {
        handover::check::<One<Output<S>>>(&result);
        let stated = if let ReplySize::OfResult(size) = S::REPLY_SIZE { Some(size(&result)) } else { stated };
        with_core(
            #[inline(always)]
            |core| core.send_reply(duration, stated, |event| event.set_reply::<S>(caller, token, result)),
        );
    }
}
