//! A copy of a small entity whose fields are all `Copy`. It takes a few instructions, where a snapshot takes a thousand.

#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crate::Entity;
use crate::types::state::{EntityType, State};

/// The size of the largest entity that is copied. A copy is made for each call, so a journal is cheaper for a larger one.
const MOST_BYTES: usize = 144;

/// Writes a copy of the entity at the first pointer to the second.
pub(super) type Copier = unsafe fn(*const u8, NonNull<u8>);

/// A hand-written copier may change the value through its shared reference, which takes a cell.
#[repr(align(16))]
struct Room(UnsafeCell<MaybeUninit<[u8; MOST_BYTES]>>);

/// The copier of `E`, if it has a way to be copied, fits into a [`StateCopy`], and has no `Drop`.
pub(super) const fn copier<E: Entity>() -> Option<Copier> {
    let fits: bool = size_of::<E>() <= size_of::<Room>() && align_of::<E>() <= align_of::<Room>();
    if E::__GES_COPY.is_none() || !fits || std::mem::needs_drop::<E>() {
        return None;
    }
    Some(|from, to| {
        let copy: fn(&E) -> E = E::__GES_COPY.expect("the entity can be copied");
        // SAFETY: the caller passes an `E` that it may read, and room for another.
        unsafe { to.cast::<E>().write(copy(&*from.cast::<E>())) };
    })
}

/// The value that an entity had, or none.
pub(crate) struct StateCopy {
    room: Room,
    /// The type of the value in the room, which has a copier.
    ty: Option<&'static EntityType>,
}

impl StateCopy {
    pub const fn empty() -> Self {
        Self { room: Room(UnsafeCell::new(MaybeUninit::uninit())), ty: None }
    }

    /// Replaces the value by that of `state`, which [can be copied](State::can_be_copied).
    #[inline(always)]
    pub fn fill(&mut self, state: &State) {
        let ty: &EntityType = state.ty();
        let copier: Copier = ty.copier.filter(|_| state.can_be_copied()).expect("the state can be copied");
        // SAFETY: no method has the value, and a type with a copier fits into the room. If the copier panics, it has
        // written nothing, so the room still has a value of the old type.
        unsafe { copier(state.address(), NonNull::from(self.room.0.get_mut()).cast()) };
        self.ty = Some(ty);
    }

    /// A state with a copy of the value.
    pub fn to_state(&self) -> State {
        let ty: &EntityType = self.ty.expect("the copy was filled");
        let copier: Copier = ty.copier.expect("a type that was copied has a copier");
        // SAFETY: the room has a value of this type, and the copier writes another into the fresh block.
        unsafe { State::filled_by(ty, |place| copier(self.room.0.get().cast(), place)) }
    }
}
