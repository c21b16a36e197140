//! Why GES is serialising a value on this thread.
//!
//! A few of GES's own types write themselves differently for each purpose: a [`Shared`](crate::Shared) is a short id in
//! a journal, but its whole content in a user's JSON. Serde has no way to pass the purpose down, so it is kept in a
//! thread-local.

use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The serialiser is not one of GES's, or it only describes a type.
    Foreign,
    /// The value is hashed, or its size on the network is measured. Nothing is read back.
    Measure,
    /// The value is to be read back, and then used in a simulation.
    Store,
    /// As `Store`, for an entity whose suspended tasks may hold [links](super::links) in it.
    Link,
    /// The value is to be read back for the driver to look at.
    View,
    /// The value is written in the named format, to be [shown](super::show) to a person.
    Show,
}

thread_local! {
    static PURPOSE: Cell<Purpose> = const { Cell::new(Purpose::Foreign) };
}

impl Purpose {
    #[inline]
    pub fn current() -> Self {
        PURPOSE.get()
    }

    /// Runs `work` with this purpose.
    #[inline(always)]
    pub fn during<R>(self, work: impl FnOnce() -> R) -> R {
        struct Restore(Purpose);
        impl Drop for Restore {
            #[inline(always)]
            fn drop(&mut self) {
                PURPOSE.with(|purpose| purpose.set(self.0));
            }
        }
        let _restore = Restore(PURPOSE.with(|purpose| purpose.replace(self)));
        work()
    }
}
