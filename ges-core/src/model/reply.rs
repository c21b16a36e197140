//! Replies that are still to come, and suspensions that another method resumes.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use serde::{Deserialize, Serialize};

use super::attempt::{attempt, new_ticket};
use super::hints::IntoReply;
use super::wait::{Halt, Waiter};
use super::{handover, suspend};
use crate::deadlock::Source;
use crate::engine::{Core, Park, try_with_core, with_core};
use crate::id::Ticket;
use crate::types::registry::Resume;
use crate::value::{One, Payload};
use crate::{Entity, EntityId, Error, Result, Value, Waitable, WaitableIn};

/// A result that is still to come, which `self.wait` turns into a `T`.
///
/// A reply lives in the method that made the call: it cannot be stored in an entity or sent. Dropping it lets the call
/// run and discards the result.
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<ges_core::Reply<u32>>();
/// ```
#[must_use = "pass it to `self.wait` to get the result"]
pub struct Reply<T> {
    owner: EntityId,
    token: u64,
    result: PhantomData<*mut T>,
}

impl<T> Reply<T> {
    /// Makes the reply for the token that `ask` returns. `ask` must tell the core to expect that token.
    #[inline]
    #[track_caller]
    pub(super) fn new(ask: impl FnOnce(&mut Core) -> Result<u64>) -> Self {
        Self::from_ticket(new_ticket(ask))
    }

    #[inline]
    fn from_ticket((owner, token): Ticket) -> Self {
        Self { owner, token, result: PhantomData }
    }

    /// Whether the result has come, so that waiting for it takes no time.
    #[must_use]
    pub fn is_ready(&self) -> bool {
        self.arrival().is_some()
    }

    pub(super) fn ticket(&self) -> Ticket {
        (self.owner, self.token)
    }

    /// A number that orders the arrivals of replies, or `None` if the result has not come yet.
    fn arrival(&self) -> Option<u64> {
        attempt(|core| core.arrival(self.owner, self.token))?
    }

    /// Waits for the result, and does not take it.
    pub(super) fn arrive<E: Entity>(&self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        waiter.until(|_| self.arrival().map(drop), |core, wait| self.await_in(core, wait))
    }

    /// Has the result end a suspension.
    #[inline]
    pub(super) fn await_in(&self, core: &mut Core, wait: &mut Park) -> Result<()> {
        wait.needed = 1;
        core.link(self.token, wait.token)
    }
}

impl<T: Value> Reply<T> {
    /// Takes the result, which must have arrived.
    fn take(self) -> T {
        let this = ManuallyDrop::new(self);
        with_core(|core| core.unexpect(this.owner, this.token)).map_or_else(suspend::blank, suspend::open)
    }
}

#[diagnostic::do_not_recommend]
impl<T> IntoReply<T> for Reply<T> {
    fn into_ticket(self) -> Ticket {
        ManuallyDrop::new(self).ticket()
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        try_with_core(|core| core.unexpect(self.owner, self.token).map(|answer| core.drop_answer(answer)));
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reply({} of {})", self.token, self.owner)
    }
}

impl<T> Waitable for Reply<T> {
    type Output = T;
}

impl<E: Entity, T: Value> WaitableIn<E> for Reply<T> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<T, Halt> {
        self.arrive(waiter)?;
        Ok(self.take())
    }

    fn blank() -> T {
        suspend::blank()
    }
}

/// Waits for all replies, and gives their results in order.
impl<T> Waitable for Vec<Reply<T>> {
    type Output = Vec<T>;
}

impl<E: Entity, T: Value> WaitableIn<E> for Vec<Reply<T>> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<Vec<T>, Halt> {
        Replies::from_iter(self).all().wait_in(waiter)
    }

    fn blank() -> Vec<T> {
        Vec::new()
    }
}

/// A set of replies, of which a method can wait for all, any or some. Collect the replies into it; each keeps its
/// position as a label.
///
/// A wait takes out only the results that it gives, and a wait that gives up takes none. The other results stay for a
/// later wait, or for [`arrived`](Self::arrived).
#[derive(Debug)]
pub struct Replies<T> {
    /// The replies that have not been taken out, in the order of their positions.
    left: Vec<(usize, Reply<T>)>,
    added: usize,
}

impl<T: Value> Replies<T> {
    /// Adds a [`Reply`], at the next position.
    pub fn push(&mut self, reply: impl IntoReply<T>) {
        self.left.push((self.added, Reply::from_ticket(reply.into_ticket())));
        self.added += 1;
    }

    /// The number of results that have not been taken out.
    #[must_use]
    pub fn len(&self) -> usize {
        self.left.len()
    }

    /// Whether all results have been taken out.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    /// Returns a wait for all replies that are left. It gives their results in the order of their positions.
    pub fn all(&mut self) -> Gather<'_, T, Vec<T>> {
        let by_position = |mut results: Vec<(usize, T)>| {
            results.sort_by_key(|(position, _)| *position);
            results.into_iter().map(|(_, result)| result).collect()
        };
        Gather { needed: self.len(), replies: self, shape: by_position }
    }

    /// Returns a wait for the first reply to arrive. It gives the position and the result.
    pub fn any(&mut self) -> Gather<'_, T, (usize, T)> {
        Gather { needed: 1, replies: self, shape: |mut results| results.remove(0) }
    }

    /// Returns a wait for the first `needed` replies to arrive. It gives their positions and results, in the order of
    /// arrival.
    ///
    /// Waiting for more replies than are left ends the run with an error.
    pub fn quorum(&mut self, needed: usize) -> Gather<'_, T, Vec<(usize, T)>> {
        Gather { needed, replies: self, shape: |results| results }
    }

    /// Takes out the results that have come, with their positions, in the order of arrival. It does not wait.
    pub fn arrived(&mut self) -> Vec<(usize, T)> {
        self.take(usize::MAX)
    }

    /// Takes out the first `most` results to have arrived, in the order of arrival.
    fn take(&mut self, most: usize) -> Vec<(usize, T)> {
        let mut arrivals: Vec<_> = self.left.iter().filter_map(|(_, reply)| reply.arrival()).collect();
        arrivals.sort_unstable();
        arrivals.truncate(most);
        let Some(&last) = arrivals.last() else { return Vec::new() };
        let mut taken: Vec<_> =
            self.left.extract_if(.., |(_, reply)| reply.arrival().is_some_and(|at| at <= last)).collect();
        taken.sort_by_cached_key(|(_, reply)| reply.arrival());
        taken.into_iter().map(|(position, reply)| (position, reply.take())).collect()
    }
}

impl<T> Default for Replies<T> {
    fn default() -> Self {
        Self { left: Vec::new(), added: 0 }
    }
}

impl<T, R: IntoReply<T>> FromIterator<R> for Replies<T> {
    fn from_iter<I: IntoIterator<Item = R>>(replies: I) -> Self {
        let left: Vec<_> = replies.into_iter().map(R::into_ticket).map(Reply::from_ticket).enumerate().collect();
        Self { added: left.len(), left }
    }
}

/// A wait for some of the [`Replies`], which gives an `R`.
#[derive(Debug)]
#[must_use = "pass it to `self.wait` or `busy`"]
pub struct Gather<'a, T, R> {
    replies: &'a mut Replies<T>,
    needed: usize,
    shape: fn(Vec<(usize, T)>) -> R,
}

impl<T, R> Waitable for Gather<'_, T, R> {
    type Output = R;
}

impl<E: Entity, T: Value, R: Value> WaitableIn<E> for Gather<'_, T, R> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<R, Halt> {
        let Self { replies, needed, shape } = self;
        let all = || replies.left.iter().map(|(_, reply)| reply);
        let enough = |_: Option<&E>| (all().filter(|reply| reply.is_ready()).count() >= needed).then_some(());
        waiter.until(enough, |core, wait| {
            if needed > replies.len() {
                let cause =
                    format_args!("this waits for {needed} of the `Replies`, and only {} are left", replies.len());
                return Err(Error::misuse(cause, "check `len()` or `is_empty()` before the wait"));
            }
            let mut missing = needed;
            for reply in all() {
                core.link(reply.token, wait.token)?;
                missing -= usize::from(core.arrival(reply.owner, reply.token)?.is_some());
            }
            wait.needed = missing as u32;
            Ok(())
        })?;
        Ok(shape(replies.take(needed)))
    }

    fn blank() -> R {
        suspend::blank()
    }
}

/// Lets a method suspend until another method resumes it with a `T`.
///
/// Pass the [`Resumer`] on, in a field or in a call, and wait for the [`Reply`], with a timeout if necessary.
#[track_caller]
pub fn suspension<T: Value>() -> (Resumer<T>, Reply<T>) {
    suspension_of(Source::Signal)
}

#[track_caller]
pub(super) fn suspension_of<T: Value>(source: Source) -> (Resumer<T>, Reply<T>) {
    let reply = Reply::new(|core| core.expect_new(source));
    (Resumer { owner: reply.owner, token: reply.token, payload: PhantomData }, reply)
}

/// The other end of a [`suspension`]. It can be stored in an entity, and sent to another.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Resumer<T> {
    owner: EntityId,
    token: u64,
    payload: PhantomData<fn(T)>,
}

impl<T: Value> Resumer<T> {
    pub(super) fn ticket(&self) -> Ticket {
        (self.owner, self.token)
    }

    /// Sends the payload, which travels like a reply. If the wait has given up by then, the payload is dropped.
    #[track_caller]
    pub fn resume(self, payload: T) {
        handover::check::<One<T>>(&payload);
        let payload = Payload::new(payload);
        with_core(|core| core.send(0, |event| event.set_reply::<Resume>(self.owner, self.token, payload)));
    }
}

impl<T> fmt::Debug for Resumer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Resumer({} of {})", self.token, self.owner)
    }
}
