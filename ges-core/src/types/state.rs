//! The value of an entity, and who may touch it.
//!
//! A method has a plain `&mut self`, and the compiler assumes that nothing else reaches that address while the
//! method lives. Yet `self.delay(d)` lets other methods in. Both hold because the value moves, and the address
//! stays with the method:
//!
//! ```text
//!                              place 1           place 2
//! A runs                       [value]  A's
//! A calls self.delay           [value]  lent
//! B enters                     [     ]  A's      [value]  B's
//! B returns, or lends too      [     ]  A's      [value]
//! A resumes                    [value]  A's      freed, or empty and B's
//! ```
//!
//! `delay` takes `&mut Self`, so no borrow of a field is live, and every access to the lent place goes through a
//! pointer made from that very reference. To A this is no different from a callee that swapped the value out and
//! back. Nothing is copied unless another `&mut self` method does enter.

#![allow(unsafe_code)]

use std::any::TypeId;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::types::registry;
use crate::types::state_copy::{self, Copier};
use crate::value::{self, FieldNotes, Format, One, Outline, Panic, Profile, Purpose, ValueType, format};
use crate::wire::{self, Portable};
use crate::{Entity, Result, context, pool};

/// An [`Entity`] type, erased.
pub(crate) struct EntityType {
    pub name: &'static str,
    pub value: ValueType,
    notes: &'static [FieldNotes],
    /// Outlines the value. The result is `None` while a method has the entity.
    pub outline: fn(&State) -> Option<Outline>,
    /// Resets the volatile fields of the entity at the pointer.
    crash: unsafe fn(NonNull<u8>),
    /// This is present if a [`StateCopy`](super::state_copy::StateCopy) can hold the entity.
    pub(super) copier: Option<Copier>,
}

impl EntityType {
    pub const fn of<E: Entity>() -> &'static Self {
        const {
            &Self {
                name: E::NAME,
                notes: E::__GES_FIELD_NOTES,
                value: ValueType::of::<One<E>>(),
                outline: |state| state.get::<E>().map(Outline::of),
                // SAFETY: the caller passes an `E` that it may change.
                crash: |entity| unsafe { entity.cast::<E>().as_mut() }.__ges_crash(),
                copier: state_copy::copier::<E>(),
            }
        }
    }

    pub fn profile(&self) -> &'static Profile {
        self.value.profile_as_entity(self.notes)
    }
}

/// How a method takes its entity. Each variant has the bits of [`State::holders`] that keep such a method out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Access {
    /// `&mut self`
    Exclusive = !LENT,
    /// `&self`
    Shared = EXCLUSIVE,
}

/// This bit of [`State::holders`] is set while a `&mut self` method has the entity.
const EXCLUSIVE: u32 = 1 << 31;
/// This bit of [`State::holders`] is set while the place belongs to a [`Loan`]. Otherwise the place is a pooled block
/// that the state owns.
const LENT: u32 = 1 << 30;

/// An entity's value, of any type.
// The struct is packed, so that a slot can use the four bytes after it.
#[repr(Rust, packed(4))]
pub(crate) struct State {
    /// The current address of the value.
    place: NonNull<u8>,
    ty: &'static EntityType,
    /// The number of `&self` methods that have the entity, each on a stack of its own, and the flags `EXCLUSIVE` and
    /// `LENT`.
    holders: u32,
}

// SAFETY: every entity is `Send`, and the pool lets any thread free a block. Methods on another thread could have
// pointers to the value only while it is held or lent, and a core, which is not `Send`, never gives such a state up.
unsafe impl Send for State {}

/// The place of a method that let go of its entity.
pub(crate) struct Loan {
    /// A pointer that is made from the method's `&mut self`.
    reference: NonNull<u8>,
    /// The address of `reference`, as the pointer that the pool returned.
    block: NonNull<u8>,
}

impl State {
    pub fn new<E: Entity>(value: E) -> Self {
        let ty = EntityType::of::<E>();
        let place = pool::allocate(ty.value.layout);
        // SAFETY: the block is fresh and fits an `E`.
        unsafe { place.cast::<E>().write(value) };
        Self { place, ty, holders: 0 }
    }

    /// Reads what [`store`](Self::store) has written off the front of `bytes`.
    pub fn load(ty: &'static EntityType, purpose: Purpose, bytes: &mut &[u8]) -> Result<Self> {
        let mut place = None;
        let mut allocate = || *place.insert(pool::allocate(ty.value.layout));
        // SAFETY: the block is fresh and fits the type.
        format::load(purpose, bytes, |bytes, format| unsafe { (ty.value.read)(bytes, format, &mut allocate) })?;
        Ok(Self { place: place.expect("a decoded value was written"), ty, holders: 0 })
    }

    /// Makes a state whose value `fill` writes into a fresh block.
    ///
    /// # Safety
    ///
    /// If `fill` returns, it has written a value of the type `ty`.
    pub(super) unsafe fn filled_by(ty: &'static EntityType, fill: impl FnOnce(NonNull<u8>)) -> Self {
        let place: NonNull<u8> = pool::allocate(ty.value.layout);
        fill(place);
        Self { place, ty, holders: 0 }
    }

    /// Whether the value can be [copied](super::state_copy) now.
    #[inline(always)]
    pub fn can_be_copied(&self) -> bool {
        self.ty.copier.is_some() && self.holders == 0
    }

    #[inline]
    pub fn ty(&self) -> &'static EntityType {
        self.ty
    }

    #[inline]
    pub fn address(&self) -> *const u8 {
        self.place.as_ptr()
    }

    /// Whether `entity` is this very value. The type distinguishes the value from a field at the same address.
    #[inline]
    pub fn is<E: Entity>(&self, entity: *const E) -> bool {
        std::ptr::addr_eq(entity, self.place.as_ptr()) && self.ty.value.id == TypeId::of::<E>()
    }

    /// Whether a method may start now.
    #[inline]
    pub fn admits(&self, access: Access) -> bool {
        self.holders & access as u32 == 0
    }

    /// The value, if it is an `E` that no method has. Even a `&self` method may hold a lock in the value, for which a
    /// `Serialize` on the same thread would wait for ever.
    pub fn get<E: Entity>(&self) -> Option<&E> {
        let readable = self.admits(Access::Exclusive) && self.ty.value.id == TypeId::of::<E>();
        // SAFETY: the type is right, no method has the value, and one can enter or resume only through `&mut self`.
        readable.then(|| unsafe { self.place.cast::<E>().as_ref() })
    }

    /// Returns a closure that writes the value. No `&mut self` method may have the entity.
    pub fn writer(&self) -> impl format::Write + use<'_> {
        assert!(self.admits(Access::Shared));
        // SAFETY: the value is of this type, and nobody can write to it while `self` is borrowed.
        move |out: &mut Vec<u8>, format: Format| unsafe { (self.ty.value.write)(self.place, out, format) }
    }

    /// Appends the value, which no `&mut self` method may have. The caller takes its attachments.
    pub fn store(&self, purpose: Purpose, out: &mut Vec<u8>) -> Result<()> {
        format::store(purpose, self.ty.profile(), out, self.writer())
    }

    /// Hashes the value, which no `&mut self` method may have.
    pub fn hash(&self) -> Result<u64> {
        assert!(self.admits(Access::Shared));
        // SAFETY: the value is of this type, and nobody writes to it.
        unsafe { (self.ty.value.hash)(self.place) }
    }

    /// Takes the entity for a method. The pointer is valid for `access` until [`leave`](Self::leave).
    #[inline(always)]
    pub fn enter(&mut self, access: Access) -> NonNull<u8> {
        assert!(self.admits(access));
        match access {
            // Readers may use a lent place: its owner cannot resume before they have all left.
            Access::Shared => self.holders += 1,
            Access::Exclusive => {
                if self.holders == LENT {
                    self.move_to_new_place();
                }
                self.holders = EXCLUSIVE;
            }
        }
        self.place
    }

    /// Takes the value of `other`, which is of the same type, and drops its own. Nothing may have either, but loans stay
    /// good.
    pub fn replace_value(&mut self, mut other: Self) {
        assert!(self.ty.value.id == other.ty.value.id && other.holders == 0);
        let place: NonNull<u8> = self.enter(Access::Exclusive);
        // After `enter`, the place is a block that this state owns, even if a loan had the value before.
        self.place = other.place;
        other.place = place;
        self.holders = 0;
    }

    /// Resets the fields that a crash wipes, with no effect on the simulation. Nothing may have the entity.
    pub fn crash(&mut self) {
        assert!(self.holders == 0);
        // SAFETY: the value is of this type, and ours alone.
        context::muted(|| unsafe { (self.ty.crash)(self.place) });
    }

    #[inline(never)]
    fn move_to_new_place(&mut self) {
        let layout = self.ty.value.layout;
        let place = pool::allocate(layout);
        // SAFETY: nobody holds the value, and the loan's owner reads its place only after `reclaim` refills it.
        unsafe { place.copy_from_nonoverlapping(self.place, layout.size()) };
        self.place = place;
    }

    /// # Safety
    ///
    /// A method that entered with this access, and has no loan out, has ended.
    #[inline]
    pub unsafe fn leave(&mut self, access: Access) {
        self.holders = match access {
            Access::Exclusive => 0,
            Access::Shared => self.holders - 1,
        };
    }

    /// Lets go of the entity. Returns `None` if `entity` is not this value under exclusive access.
    ///
    /// # Safety
    ///
    /// `entity` is made from a `&mut E` that stays unused until the loan has gone to [`reclaim`](Self::reclaim).
    #[inline(always)]
    pub unsafe fn lend<E: Entity>(&mut self, entity: NonNull<E>) -> Option<Loan> {
        if self.holders != EXCLUSIVE || !self.is(entity.as_ptr()) {
            return None;
        }
        let loan = Loan { reference: entity.cast(), block: self.place };
        self.place = loan.reference;
        self.holders = LENT;
        Some(loan)
    }

    /// Takes the entity again, and brings the value back to the place of the loan.
    ///
    /// # Safety
    ///
    /// The loan came from this state.
    #[inline(always)]
    pub unsafe fn reclaim(&mut self, loan: Loan) {
        assert!(self.admits(Access::Exclusive));
        if { self.place } != loan.reference {
            let layout = self.ty.value.layout;
            // SAFETY: nobody holds the value, and the loan's place is empty, since the value is elsewhere.
            unsafe { loan.reference.copy_from_nonoverlapping(self.place, layout.size()) };
            if self.holders != LENT {
                // SAFETY: the block was ours, and is empty now.
                unsafe { pool::free(self.place, layout) };
            }
        }
        self.place = loan.block;
        self.holders = EXCLUSIVE;
    }

    /// Drops the state, and returns the panic of the entity's `Drop`, which a plain drop ignores.
    pub fn discard(self) -> Option<Panic> {
        // SAFETY: the state is neither used again nor dropped.
        unsafe { ManuallyDrop::new(self).destroy() }
    }

    /// # Safety
    ///
    /// The state is never used again.
    unsafe fn destroy(&mut self) -> Option<Panic> {
        // A stack that could not be unwound may still point here, so the value is leaked with it.
        if self.holders != 0 {
            return None;
        }
        // SAFETY: the value and its block are ours alone.
        unsafe {
            let panic = self.ty.value.drop.and_then(|drop| value::discard(drop, self.place));
            pool::free(self.place, self.ty.value.layout);
            panic
        }
    }
}

impl Portable for State {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&registry::type_index(self.ty)?, out)?;
        self.store(Purpose::Store, out)
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        Self::load(registry::entity_type(wire::read(bytes)?)?, Purpose::Store, bytes)
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { self.destroy() };
    }
}
