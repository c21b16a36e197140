//! What a method can wait for, and the limits that it can put on a wait.

use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::time::Duration;

use super::attempt::attempt;
use super::clock::now;
use super::suspend;
use crate::engine::{Core, Nobody, Park, Woken, try_with_core, with_core};
use crate::time::ticks;
use crate::{Entity, Result, Time};

/// Something that `self.wait` and [`busy`] can wait for.
///
/// | what | gives |
/// |---|---|
/// | a `Duration`, or a [`Time`] | `()` |
/// | a [`Reply<T>`](crate::Reply): of a deferred call, a [`suspension`](crate::suspension) or a join | `T` |
/// | a `Vec` of replies, or [`Replies`](crate::Replies)`::all`, `any` or `quorum` | their results |
/// | [`until`]`(condition)` | `()` |
/// | [`Semaphore::acquire`](crate::Semaphore::acquire), [`Queue::pop`](crate::Queue::pop) or `put` | a permit, an item, `()` |
/// | [`Resource::request`](crate::Resource::request), [`Container::take`](crate::Container::take) or `put`, [`PriorityQueue::pop`](crate::PriorityQueue::pop) | a claim, `()`, an item |
/// | the `Work` of `compute` or of a disk | `()` |
/// | any of these with [`timeout`](Self::timeout), `deadline` or `interruptible` | a `Result` of the above |
#[diagnostic::on_unimplemented(
    message = "a method cannot wait for `{Self}`",
    note = "a plain synchronous call gives its result; to wait for it here, write `peer.deferred().method(..)`",
    note = "a method can also wait for a `Duration`, a `Time`, or another `Waitable`"
)]
pub trait Waitable: Sized {
    /// What the wait gives.
    type Output;

    /// Gives up `duration` after the wait begins. A wait that gives up takes nothing, and a late reply is dropped.
    fn timeout(self, duration: Duration) -> Limited<Self> {
        Limited::new(self).timeout(duration)
    }

    /// Gives up at `time`.
    fn deadline(self, time: Time) -> Limited<Self> {
        Limited::new(self).deadline(time)
    }

    /// Gives up when the process is [interrupted](crate::Process::interrupt), or at once if it has been interrupted
    /// since its last interruptible wait.
    fn interruptible(self) -> Limited<Self> {
        Limited::new(self).interruptible()
    }
}

/// A [`Waitable`] that a method of `E` can wait for. Every `Waitable` is one, except a condition on another type of
/// entity.
#[diagnostic::on_unimplemented(
    message = "this method cannot wait for `{Self}`",
    note = "a plain synchronous call gives its result; to wait for it here, write `peer.deferred().method(..)`",
    note = "a method can also wait for a `Duration`, a `Time`, or another `Waitable`; for a condition, only with `self.wait`"
)]
pub trait WaitableIn<E>: Waitable {
    #[doc(hidden)]
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<Self::Output, Halt>;

    /// The result that a `Drop` gets when it cannot wait.
    #[doc(hidden)]
    fn blank() -> Self::Output;
}

/// Why a [`Limited`] wait gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum WaitError {
    /// The timeout or the deadline came first.
    TimedOut,
    /// The process was interrupted.
    Interrupted,
}

impl fmt::Display for WaitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::TimedOut { "the wait timed out" } else { "the wait was interrupted" })
    }
}

impl std::error::Error for WaitError {}

/// Why a wait ended without its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// The deadline has come.
    Alarm,
    /// The process was interrupted.
    Interrupted,
    /// The wait is in a `Drop` that cannot wait.
    Refused,
}

/// One wait, which may take several suspensions.
#[derive(Debug)]
pub struct Waiter<'a, E> {
    entity: Option<&'a mut E>,
    deadline: Option<Time>,
    interruptible: bool,
    /// The token of the wait. The first suspension sets it.
    token: Option<u64>,
    /// Where the model makes the wait.
    line: &'static Location<'static>,
}

impl<E: Entity> Waiter<'_, E> {
    /// Suspends until `ready` gives a result. Before each suspension, `prepare` tells the core what may make the result
    /// ready.
    ///
    /// A result that is ready when the task resumes is taken, whatever woke the task.
    pub(super) fn until<R>(
        &mut self,
        mut ready: impl FnMut(Option<&E>) -> Option<R>,
        mut prepare: impl FnMut(&mut Core, &mut Park) -> Result<()>,
    ) -> Result<R, Halt> {
        /// Cancels the timeout when the wait ends, even if the model's condition panics.
        struct CancelAlarm;
        impl Drop for CancelAlarm {
            fn drop(&mut self) {
                try_with_core(Core::cancel_alarm);
            }
        }
        let _cancel: Option<CancelAlarm> = self.deadline.map(|_| CancelAlarm);
        let mut halt: Option<Halt> = None;
        loop {
            if let Some(result) = ready(self.entity.as_deref()) {
                return Ok(result);
            }
            if let Some(halt) = halt {
                return Err(halt);
            }
            halt = self.suspend(&mut prepare);
        }
    }

    fn suspend(&mut self, prepare: &mut impl FnMut(&mut Core, &mut Park) -> Result<()>) -> Option<Halt> {
        if self.interruptible && with_core(|core| core.interrupt_flag().is_some_and(|flag| *flag)) == Some(true) {
            return Some(Halt::Interrupted);
        }
        let left = self.deadline.map(|deadline| ticks(deadline.saturating_since(now())));
        let resumed = suspend::suspend(self.entity.as_deref_mut(), self.line, |core| {
            let token = match (self.token, left) {
                (Some(token), _) => token,
                (None, Some(left)) => core.set_alarm(left)?,
                (None, None) => core.new_token(),
            };
            let unchanged = self.token.replace(token).is_some();
            let mut wait = Park { interruptible: self.interruptible, unchanged, ..Park::plain(token) };
            prepare(core, &mut wait)?;
            Ok(wait)
        });
        match resumed {
            Some((Woken::Answered | Woken::Changed, _)) => None,
            Some((Woken::Alarm, _)) => Some(Halt::Alarm),
            Some((Woken::Interrupted, _)) => Some(Halt::Interrupted),
            None => Some(Halt::Refused),
        }
    }

    /// Waits until `time`, which must not be in the past.
    fn sleep_until(&mut self, time: Time) -> Result<(), Halt> {
        let in_time = self.deadline.is_none_or(|deadline| time <= deadline);
        // An interruptible wait may be endless.
        if in_time && (time < Time::MAX || !self.interruptible) {
            self.deadline = Some(time);
        }
        match self.until(|_| None, |_, _| Ok(())) {
            Err(Halt::Alarm) if in_time => Ok(()),
            other => other,
        }
    }
}

#[inline(always)]
#[track_caller]
fn wait_with<E: Entity, W: WaitableIn<E>>(entity: Option<&mut E>, what: W) -> W::Output {
    what.wait_in(&mut Waiter { entity, deadline: None, interruptible: false, token: None, line: Location::caller() })
        .unwrap_or_else(|_| W::blank())
}

/// Suspends and keeps the entity: calls that arrive meanwhile wait their turn.
///
/// A server that handles one request at a time calls `busy(service_time)`. The function takes any [`Waitable`] except a
/// condition, so `busy(peer.deferred().get(key).timeout(d))` is a plain synchronous call with a timeout.
#[inline]
#[track_caller]
pub fn busy<W: WaitableIn<Nobody>>(what: W) -> W::Output {
    wait_with(None, what)
}

/// Does what `self.delay(duration)` does, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn delay<E: Entity>(entity: &mut E, duration: Duration) {
    suspend::sleep(Some(entity), duration);
}

/// Does what `self.wait(what)` does, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn wait<E: Entity, W: WaitableIn<E>>(entity: &mut E, what: W) -> W::Output {
    wait_with(Some(entity), what)
}

impl Waitable for Duration {
    type Output = ();
}

impl<E: Entity> WaitableIn<E> for Duration {
    #[inline(always)]
    #[track_caller]
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        if waiter.deadline.is_some() || waiter.interruptible {
            return waiter.sleep_until(now().saturating_add(self));
        }
        suspend::sleep(waiter.entity.as_deref_mut(), self);
        Ok(())
    }

    fn blank() {}
}

/// A time that has come already ends the wait at once.
impl Waitable for Time {
    type Output = ();
}

impl<E: Entity> WaitableIn<E> for Time {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        if self <= now() { Ok(()) } else { waiter.sleep_until(self) }
    }

    fn blank() {}
}

/// A wait that can give up. It gives a `Result` with a [`WaitError`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait` or `busy`"]
pub struct Limited<W> {
    inner: W,
    timeout: Duration,
    deadline: Time,
    interruptible: bool,
}

impl<W> Limited<W> {
    fn new(inner: W) -> Self {
        Self { inner, timeout: Duration::MAX, deadline: Time::MAX, interruptible: false }
    }

    /// See [`Waitable::timeout`].
    pub fn timeout(self, duration: Duration) -> Self {
        Self { timeout: duration.min(self.timeout), ..self }
    }

    /// See [`Waitable::deadline`].
    pub fn deadline(self, time: Time) -> Self {
        Self { deadline: time.min(self.deadline), ..self }
    }

    /// See [`Waitable::interruptible`].
    pub fn interruptible(self) -> Self {
        Self { interruptible: true, ..self }
    }
}

impl<W: Waitable> Waitable for Limited<W> {
    type Output = Result<W::Output, WaitError>;
}

impl<E: Entity, W: WaitableIn<E>> WaitableIn<E> for Limited<W> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<Self::Output, Halt> {
        let deadline = Some(now().saturating_add(self.timeout).min(self.deadline)).filter(|&time| time < Time::MAX);
        waiter.deadline = waiter.deadline.into_iter().chain(deadline).min();
        waiter.interruptible |= self.interruptible;
        Ok(self.inner.wait_in(waiter).map_err(|halt| {
            if halt != Halt::Interrupted {
                return WaitError::TimedOut;
            }
            // The wait that reports an interrupt clears it.
            attempt(|core| Ok(core.interrupt_flag().map(std::mem::take)));
            WaitError::Interrupted
        }))
    }

    fn blank() -> Self::Output {
        Err(WaitError::TimedOut)
    }
}

/// A condition on an entity's state, to wait for with a limit: `self.wait(until(|me: &Self| me.ready).timeout(d))`.
///
/// The condition is evaluated whenever a method lets go of the entity, before any waiting call gets in, and it holds
/// when the wait ends. Each evaluation costs a little, so a [`Semaphore`](crate::Semaphore) is faster for many waiters.
pub fn until<E: Entity, F: FnMut(&E) -> bool>(condition: F) -> Until<E, F> {
    Until(condition, PhantomData)
}

/// What [`until`] returns.
#[must_use = "pass it to `self.wait`"]
pub struct Until<E, F>(F, PhantomData<fn(&E)>);

impl<E, F> fmt::Debug for Until<E, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Until(..)")
    }
}

impl<E, F> Waitable for Until<E, F> {
    type Output = ();
}

impl<E: Entity, F: FnMut(&E) -> bool> WaitableIn<E> for Until<E, F> {
    fn wait_in(mut self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        let watch = |_: &mut Core, wait: &mut Park| {
            wait.watches = true;
            Ok(())
        };
        waiter.until(|entity| entity.is_some_and(&mut self.0).then_some(()), watch)
    }

    fn blank() {}
}
