//! Parameters that change during a run.
//!
//! They are a function of the simulated time, which only ever changes for times at which nothing has run yet. So a
//! replay reads what the first run has read, and needs no journal for it.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use crate::Time;

pub(crate) type Parameters = Arc<dyn Any + Send + Sync>;

/// The values that [`live`](crate::live) reads, each with the time from which it holds.
#[derive(Clone, Debug, Default)]
pub struct Schedule(Vec<(Time, Parameters)>);

impl Schedule {
    /// Of two values of one type for one time, the later one holds.
    pub fn add(&mut self, from: Time, parameters: Parameters) {
        self.0.insert(self.0.partition_point(|(time, _)| *time <= from), (from, parameters));
    }

    /// Makes it the one of this thread, and returns the one before.
    pub fn install(&self) -> Self {
        let old = Self::installed();
        let new = self.0.iter().map(|(from, value)| (*from, Rc::new(Arc::clone(value)))).collect();
        // An outcome may be dropped as its thread ends.
        let _ = OWN.try_with(|own| own.replace(new));
        old
    }

    /// The one of this thread.
    pub(crate) fn installed() -> Self {
        let copy = |own: &RefCell<Vec<(Time, Rc<Parameters>)>>| {
            own.borrow().iter().map(|(from, value)| (*from, Arc::clone(&**value))).collect()
        };
        Self(OWN.try_with(copy).unwrap_or_default())
    }
}

thread_local! {
    /// Not in the core, which muted code cannot reach. The `Rc` keeps the cores off one shared reference count.
    static OWN: RefCell<Vec<(Time, Rc<Parameters>)>> = const { RefCell::new(Vec::new()) };
}

/// The value of type `P` that holds at `now` in the schedule of this thread.
pub(crate) fn value_at<P: Any>(now: Time) -> Option<Rc<Parameters>> {
    OWN.with_borrow(|all| {
        let past = &all[..all.partition_point(|(from, _)| *from <= now)];
        past.iter().rev().find(|(_, value)| value.is::<P>()).map(|(_, value)| Rc::clone(value))
    })
}
