//! A semaphore for the processes of one entity.
//!
//! The state is behind a [`Link`], so that a wait or a permit can refer to it without borrowing the entity. The lock is
//! never contended. It is there because an entity must be `Send`.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::handover;
use super::wait::{Halt, Waiter};
use crate::deadlock::Source;
use crate::engine::with_core;
use crate::id::Ticket;
use crate::value::Purpose;
use crate::value::links::{Hold, Link, StoredLink};
use crate::{Entity, Reply, Waitable, WaitableIn, context};

#[derive(Debug, Default)]
struct State {
    free: usize,
    /// The wait queue, with the number of permits that each waiter wants. Tokens only grow, so the order of the tickets
    /// is the order of arrival.
    waiting: BTreeMap<Ticket, usize>,
    /// The counts that the driver sees, if they differ from the other fields. They differ because the end of a run
    /// unwinds the waiters and the holders of permits, and because a copy has neither.
    view: Option<View>,
}

#[derive(Clone, Copy, Debug)]
struct View {
    free: usize,
    waiting: usize,
}

impl State {
    fn view(&self) -> View {
        self.view.unwrap_or(View { free: self.free, waiting: self.waiting.len() })
    }
}

/// The state of a semaphore. A `Queue` is built from two of these.
#[derive(Debug, Default)]
pub(super) struct Permits(Mutex<State>);

/// What a snapshot stores of [`Permits`] that suspended tasks may hold or wait for.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredPermits {
    free: usize,
    waiting: Vec<(Ticket, usize)>,
}

impl Permits {
    pub fn new(free: usize) -> Self {
        Self(Mutex::new(State { free, ..State::default() }))
    }

    pub fn store(&self) -> StoredPermits {
        let state = self.lock();
        StoredPermits {
            free: state.free,
            waiting: state.waiting.iter().map(|(&ticket, &amount)| (ticket, amount)).collect(),
        }
    }

    pub fn load(&self, stored: StoredPermits) {
        let mut state = self.lock();
        *state = State { free: stored.free, ..State::default() };
        state.waiting.extend(stored.waiting);
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks the state in order to change it. If the run is ending, the counts from before the first change are kept
    /// for the driver.
    fn change(&self) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        state.view = context::is_run_ending().then(|| state.view());
        state
    }

    pub fn try_take(&self, amount: usize) -> bool {
        let mut state = self.change();
        let enough = state.waiting.is_empty() && state.free >= amount;
        if enough {
            state.free -= amount;
        }
        enough
    }

    /// Adds permits, and hands them to the waiters at the front.
    pub fn give(&self, amount: usize) {
        let state = &mut *self.change();
        state.free = state.free.saturating_add(amount);
        while let Some(first) = state.waiting.first_entry().filter(|first| *first.get() <= state.free) {
            let (owner, token) = *first.key();
            with_core(|core| core.resolve(owner, token));
            state.free -= first.remove();
        }
    }

    pub fn take<E: Entity>(&self, amount: usize, source: Source, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        /// A place in the wait queue. It is dropped if the wait gives up or is unwound, and then returns any permits
        /// that it was given.
        struct Place<'a> {
            permits: &'a Permits,
            ticket: Ticket,
            amount: usize,
        }
        impl Drop for Place<'_> {
            fn drop(&mut self) {
                let was_served = self.permits.change().waiting.remove(&self.ticket).is_none();
                // Even giving back nothing may serve the waiters that were behind this one.
                self.permits.give(if was_served { self.amount } else { 0 });
            }
        }
        let is_taken: bool = self.try_take(amount);
        if is_taken {
            return Ok(());
        }
        let turn = Reply::<()>::new(|core| core.expect_new(source));
        self.lock().waiting.insert(turn.ticket(), amount);
        let place = Place { permits: self, ticket: turn.ticket(), amount };
        turn.arrive(waiter)?;
        std::mem::forget(place);
        Ok(())
    }
}

/// A count of permits that the processes of one entity wait for, in the order of their arrival. Keep it in a field.
///
/// `let _permit = self.wait(self.servers.acquire());` holds a permit until the end of the block. Sending a semaphore in
/// a call or to a new entity while permits are out ends the run with an error.
#[derive(Debug, Default)]
pub struct Semaphore {
    permits: Link<Permits>,
    /// The number of permits that the semaphore was made with.
    initial: usize,
}

impl Semaphore {
    /// A semaphore with this many permits.
    #[must_use]
    pub fn new(permits: usize) -> Self {
        Self { permits: Link::new(Permits::new(permits)), initial: permits }
    }

    /// Returns a wait for one permit.
    pub fn acquire(&self) -> Acquire {
        self.acquire_many(1)
    }

    /// Returns a wait for several permits at once. Later waiters do not overtake it.
    pub fn acquire_many(&self, amount: usize) -> Acquire {
        Acquire(handover::hold(&self.permits), amount)
    }

    /// Takes a permit, if one is free and no process is waiting.
    #[must_use]
    pub fn try_acquire(&self) -> Option<Permit> {
        self.permits.try_take(1).then(|| Permit(handover::hold(&self.permits), 1, PhantomData))
    }

    /// Adds permits: new ones, or those of a [`Permit::keep`].
    pub fn release(&self, amount: usize) {
        self.permits.give(amount);
    }

    /// The number of free permits.
    #[must_use]
    pub fn available(&self) -> usize {
        self.permits.lock().view().free
    }

    /// The number of waiters.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.permits.lock().view().waiting
    }

    /// A semaphore with the initial number of permits. A crash resets a volatile semaphore to this.
    pub(super) fn wiped(&self) -> Self {
        Self::new(self.initial)
    }
}

/// A snapshot is taken only when no process waits, so it holds the numbers of free and of initial permits. The driver's
/// copy holds the number of free permits and the number of waiters.
impl Serialize for Semaphore {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        handover::note_visit("Semaphore", self.permits.owners());
        let free = self.permits.lock().free;
        match Purpose::current() {
            Purpose::Foreign | Purpose::Show => self.available().serialize(serializer),
            Purpose::Measure => free.serialize(serializer),
            Purpose::Store => Pair(free, self.initial).serialize(serializer),
            Purpose::Link => {
                let held: Option<(StoredLink, StoredPermits)> =
                    self.permits.store().map(|link| (link, Permits::store(&self.permits)));
                (free, self.initial, held).serialize(serializer)
            }
            Purpose::View => Pair(self.available(), self.waiting()).serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Semaphore {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Purpose::current() {
            Purpose::Foreign | Purpose::Measure | Purpose::Show => usize::deserialize(deserializer).map(Self::new),
            Purpose::Store => {
                let Pair(free, initial) = Pair::deserialize(deserializer)?;
                Ok(Self { permits: Link::new(Permits::new(free)), initial })
            }
            Purpose::Link => {
                let (free, initial, held): (usize, usize, Option<(StoredLink, StoredPermits)>) =
                    Deserialize::deserialize(deserializer)?;
                let Some((link, stored)) = held else { return Ok(Self { initial, ..Self::new(free) }) };
                let permits: Link<Permits> = Link::load(&link);
                Permits::load(&permits, stored);
                Ok(Self { permits, initial })
            }
            Purpose::View => {
                let Pair(free, waiting) = Pair::deserialize(deserializer)?;
                let semaphore = Self::new(free);
                semaphore.permits.lock().view = Some(View { free, waiting });
                Ok(semaphore)
            }
        }
    }
}

/// Two counts. The compact format has them as the halves of one number, so that the single count in a checkpoint of
/// format 1 reads as a pair whose second is 0.
struct Pair(usize, usize);

impl Serialize for Pair {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return (self.0, self.1).serialize(serializer);
        }
        serializer.serialize_u128(self.0 as u128 | (self.1 as u128) << 64)
    }
}

impl<'de> Deserialize<'de> for Pair {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return Deserialize::deserialize(deserializer).map(|(first, second)| Self(first, second));
        }
        u128::deserialize(deserializer).map(|halves| Self(halves as u64 as usize, (halves >> 64) as usize))
    }
}

/// A wait for a [`Permit`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Acquire(Hold<Permits>, usize);

impl Waitable for Acquire {
    type Output = Permit;
}

impl<E: Entity> WaitableIn<E> for Acquire {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<Permit, Halt> {
        let Self(permits, amount) = self;
        permits.take(amount, Source::Permit, waiter)?;
        Ok(Permit(permits, amount, PhantomData))
    }

    fn blank() -> Permit {
        Permit(Hold::default(), 0, PhantomData)
    }
}

/// Permits of a [`Semaphore`]. They go back to the semaphore when this is dropped, which a kill or a crash also does.
#[derive(Debug)]
#[must_use = "dropping it gives the permits back; bind it to a name such as `_permit`"]
pub struct Permit(Hold<Permits>, usize, PhantomData<*mut ()>);

impl Permit {
    /// Keeps the permits taken until the model calls [`Semaphore::release`].
    pub fn keep(mut self) {
        let Self(_, amount, _) = &mut self;
        *amount = 0;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Self(permits, amount, _) = self;
        permits.give(*amount);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_permit_goes_back_unless_it_is_kept() {
        let semaphore = Semaphore::new(2);
        let permit = semaphore.try_acquire().unwrap();
        semaphore.try_acquire().unwrap().keep();
        assert!(semaphore.try_acquire().is_none());
        drop(permit);
        assert_eq!((semaphore.available(), semaphore.wiped().available()), (1, 2));
    }

    #[test]
    fn the_single_count_of_the_first_format_reads_as_free_permits() {
        let bytes = postcard::to_stdvec(&300_usize).unwrap();
        let semaphore: Semaphore = Purpose::Store.during(|| postcard::from_bytes(&bytes)).unwrap();
        assert_eq!((semaphore.available(), semaphore.initial), (300, 0));
    }
}
