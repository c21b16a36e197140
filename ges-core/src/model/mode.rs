//! Calls through a proxy, in each of its modes.

use std::time::Duration;

use super::attempt::attempt;
use super::entities::proxy_of;
use super::{handover, suspend};
use crate::deadlock::Source;
use crate::engine::with_core;
use crate::time::ticks;
use crate::types::event::Kind;
use crate::types::method::{Args, Output, Signature};
use crate::types::route::{After, Cancellable, Deferred, Direct, Every, Restart, Route, Tracked};
use crate::{Entity, EntityId, Error, Process, Proxy, Reply, Timer};

impl<Mode> Route<Mode> {
    /// Makes a synchronous call.
    #[inline]
    #[track_caller]
    pub fn call<S: Signature>(self, args: Args<S>) -> Mode::Output<Output<S>>
    where
        Mode: SyncMode,
    {
        handover::check_call::<S::Args>(self.target, &args);
        self.mode.call::<S>(self.target, args)
    }

    /// Makes an asynchronous call, or starts a process.
    #[inline(always)]
    #[track_caller]
    pub fn send<S: Signature>(self, args: Args<S>) -> Mode::Output
    where
        Mode: AsyncMode,
    {
        handover::check_call::<S::Args>(self.target, &args);
        self.mode.send::<S>(self.target, args)
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Direct {}
    impl Sealed for super::Deferred {}
    impl Sealed for super::After {}
    impl Sealed for super::Cancellable {}
    impl Sealed for super::Every {}
    impl Sealed for super::Restart {}
    impl Sealed for super::Tracked {}
}

/// The modes in which a proxy can make a synchronous call.
pub trait SyncMode: sealed::Sealed {
    /// What a method that returns `T` gives its caller: `T`, or a `Reply<T>` after `deferred()`.
    type Output<T>;

    #[doc(hidden)]
    fn call<S: Signature>(self, target: EntityId, args: Args<S>) -> Self::Output<Output<S>>;
}

impl SyncMode for Direct {
    type Output<T> = T;

    #[inline]
    #[track_caller]
    fn call<S: Signature>(self, target: EntityId, args: Args<S>) -> Output<S> {
        suspend::call::<S>(target, args)
    }
}

impl SyncMode for Deferred {
    type Output<T> = Reply<T>;

    #[inline]
    #[track_caller]
    fn call<S: Signature>(self, target: EntityId, args: Args<S>) -> Reply<Output<S>> {
        Reply::new(|core| {
            let sent = core.request::<S>(target, ticks(self.0), args)?;
            core.expect(sent.token, Source::Call(sent.callee, sent.method)).map(|()| sent.token)
        })
    }
}

/// The modes in which a proxy can make an asynchronous call or start a process.
pub trait AsyncMode: sealed::Sealed {
    /// What the call gives its caller: nothing, or a handle.
    type Output;

    #[doc(hidden)]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) -> Self::Output;
}

#[inline(always)]
#[track_caller]
fn send<S: Signature>(kind: Kind, target: EntityId, after: Duration, args: Args<S>) {
    let after = ticks(after);
    with_core(
        #[inline(always)]
        |core| core.send(after, |event| event.set_call::<S>(kind, target, None, args)),
    );
}

impl AsyncMode for Direct {
    type Output = ();

    #[inline(always)]
    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) {
        send::<S>(Kind::Call, target, Duration::ZERO, args);
    }
}

impl AsyncMode for After {
    type Output = ();

    #[inline(always)]
    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) {
        send::<S>(Kind::Call, target, self.0, args);
    }
}

impl AsyncMode for Restart {
    type Output = ();

    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) {
        send::<S>(Kind::Restart, target, self.0, args);
    }
}

impl AsyncMode for Every {
    type Output = ();

    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) {
        attempt(|core| {
            if self.period.is_zero() {
                let cause = format_args!("`{}::{}` was given a period of less than a nanosecond", S::OWNER, S::NAME);
                return Err(Error::misuse(cause, "the clock counts whole nanoseconds; use a longer period"));
            }
            let period = Some(ticks(self.period));
            let kind = if self.restarts { Kind::Restart } else { Kind::Round };
            Ok(core.send(ticks(self.delay), |event| event.set_call::<S>(kind, target, period, args)))
        });
    }
}

impl AsyncMode for Cancellable {
    type Output = Timer;

    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) -> Timer {
        Timer::new(|core| {
            // The event waits at its sender, and carries the real target as its token.
            let owner: EntityId = core.entity();
            let token: Option<u64> = Some(target.as_u64());
            core.set_timer(ticks(self.0), |event| event.set_call::<S>(Kind::Timer, owner, token, args))
        })
    }
}

impl AsyncMode for Tracked {
    type Output = Process;

    #[track_caller]
    fn send<S: Signature>(self, target: EntityId, args: Args<S>) -> Process {
        Process::new(|core| {
            core.check_owner(target, "start")?;
            let process = core.send(0, |event| event.set_call::<S>(Kind::Start, target, None, args));
            core.track(process);
            Ok(process)
        })
    }
}

/// Starts a `#[process]` of the running entity. A call `self.name(..)` expands to this.
#[inline]
#[track_caller]
pub fn start_process<E: Entity, S: Signature>(entity: &E, args: Args<S>) {
    send::<S>(Kind::Call, proxy_of(entity).id(), Duration::ZERO, args);
}
