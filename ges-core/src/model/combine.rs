//! Adds a second mode to a proxy that has one already.

use std::time::Duration;

use crate::types::route::{After, Cancellable, Deferred, Every, Restart, Route, Routed, Tracked};

/// Adds a mode to a proxy that has one: `proxy.after(d).restarted().boot()`. The order does not matter.
///
/// | modes | the call |
/// |---|---|
/// | `after` with any of `after`, `deferred`, `timer`, `every`, `restarted` | leaves that much later |
/// | `restarted` with `every` | restarts its entity, and then repeats |
///
/// Any other pair is a compiler error.
pub trait Combine<Mode>: Routed<Mode> + Sized {
    /// See [`Proxy::after`](crate::Proxy::after).
    #[must_use = "this only chooses how the next call is made"]
    fn after(self, delay: Duration) -> Self::In<Mode::Both>
    where
        Mode: Joins<After>,
    {
        join(self, After(delay))
    }

    /// See [`Proxy::deferred`](crate::Proxy::deferred).
    #[must_use = "this only chooses how the next call is made"]
    fn deferred(self) -> Self::In<Mode::Both>
    where
        Mode: Joins<Deferred>,
    {
        join(self, Deferred(Duration::ZERO))
    }

    /// See [`Proxy::timer`](crate::Proxy::timer).
    #[must_use = "this only chooses how the next call is made"]
    fn timer(self, delay: Duration) -> Self::In<Mode::Both>
    where
        Mode: Joins<Cancellable>,
    {
        join(self, Cancellable(delay))
    }

    /// See [`Proxy::every`](crate::Proxy::every).
    #[must_use = "this only chooses how the next call is made"]
    fn every(self, period: Duration) -> Self::In<Mode::Both>
    where
        Mode: Joins<Every>,
    {
        self.every_after(period, Duration::ZERO)
    }

    /// See [`Proxy::every_after`](crate::Proxy::every_after).
    #[must_use = "this only chooses how the next call is made"]
    fn every_after(self, period: Duration, delay: Duration) -> Self::In<Mode::Both>
    where
        Mode: Joins<Every>,
    {
        join(self, Every { period, delay, restarts: false })
    }

    /// See [`Proxy::restarted`](crate::Proxy::restarted).
    #[must_use = "this only chooses how the next call is made"]
    fn restarted(self) -> Self::In<Mode::Both>
    where
        Mode: Joins<Restart>,
    {
        join(self, Restart(Duration::ZERO))
    }
}

fn join<P: Routed<Mode>, Mode: Joins<Added>, Added>(proxy: P, added: Added) -> P::In<Mode::Both> {
    let route = proxy.route();
    let target = route.target();
    P::reroute(Route::new(target, route.mode.join(added)))
}

impl<P: Routed<Mode>, Mode: Chosen> Combine<Mode> for P {}

/// Marks every mode but the default one, in which a proxy has the methods of `Proxy` instead.
pub trait Chosen {}

impl Chosen for After {}
impl Chosen for Cancellable {}
impl Chosen for Deferred {}
impl Chosen for Every {}
impl Chosen for Restart {}
impl Chosen for Tracked {}

/// A mode to which another can be added.
#[diagnostic::on_unimplemented(
    message = "the modes `{Self}` and `{Added}` do not combine",
    note = "`after` combines with `deferred`, `timer`, `every` and `restarted`, and `restarted` with `every`",
    note = "for any other pair, call a method of your own in the first mode, and let that make the call in the second"
)]
pub trait Joins<Added> {
    /// The mode that does what both do.
    type Both;

    /// Combines the two modes.
    fn join(self, added: Added) -> Self::Both;
}

macro_rules! joins {
    ($($first:ident + $second:ident = $both:ident, $join:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl Joins<$second> for $first {
            type Both = $both;

            fn join(self, added: $second) -> $both {
                let join: fn($first, $second) -> $both = $join;
                join(self, added)
            }
        }
    )*};
}

joins! {
    After + After = After, |first, second| After(first.0.saturating_add(second.0));
    After + Deferred = Deferred, |after, deferred| Deferred(after.0.saturating_add(deferred.0));
    After + Cancellable = Cancellable, |after, timer| Cancellable(after.0.saturating_add(timer.0));
    After + Restart = Restart, |after, restart| Restart(after.0.saturating_add(restart.0));
    After + Every = Every, |after, every| Every { delay: after.0.saturating_add(every.delay), ..every };
    Restart + Every = Every, |restart, every| Every { restarts: true, ..After(restart.0).join(every) };
    Deferred + After = Deferred, |deferred, after| after.join(deferred);
    Cancellable + After = Cancellable, |timer, after| after.join(timer);
    Restart + After = Restart, |restart, after| after.join(restart);
    Every + After = Every, |every, after| after.join(every);
    Every + Restart = Every, |every, restart| restart.join(every);
}
