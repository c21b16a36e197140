//! Parameters that change during a run.
//!
//! The parameters are a function of simulated time, and that function changes only for times at which nothing has run
//! yet. So a replay reads what the first execution read, and needs no journal for it.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use crate::Time;

pub(crate) type Parameters = Arc<dyn Any + Send + Sync>;
/// A schedule in the form that a thread keeps.
pub(crate) type Installed = Vec<(Time, Rc<Parameters>)>;

/// The values that [`live`](crate::live) reads, each with the time from which it holds.
#[derive(Clone, Debug, Default)]
pub struct Schedule(Vec<(Time, Parameters)>);

impl Schedule {
    /// Adds a value that holds from `from` on. Of two values of one type for one time, the one that was added later
    /// holds.
    pub fn add(&mut self, from: Time, parameters: Parameters) {
        let position: usize = self.0.partition_point(|(time, _)| *time <= from);
        self.0.insert(position, (from, parameters));
    }

    /// Makes this the schedule of the current thread, and returns the previous schedule.
    pub fn install(&self) -> Self {
        let old = Self::installed();
        let new = self.0.iter().map(|(from, value)| (*from, Rc::new(Arc::clone(value)))).collect();
        // The thread-local may be gone already, since an outcome may be dropped while its thread ends.
        let _ = INSTALLED.try_with(|installed| installed.replace(new));
        old
    }

    /// A copy of the schedule of the current thread.
    pub(crate) fn installed() -> Self {
        let copy = |installed: &RefCell<Installed>| {
            installed.borrow().iter().map(|(from, value)| (*from, Arc::clone(&**value))).collect()
        };
        Self(INSTALLED.try_with(copy).unwrap_or_default())
    }
}

thread_local! {
    /// The schedule is kept outside the core, because muted code reads it too and cannot reach a core. Each thread has
    /// its own `Rc`, so that cores do not contend for one reference count.
    static INSTALLED: RefCell<Installed> = const { RefCell::new(Vec::new()) };
}

/// Exchanges a schedule with that of this thread.
pub(crate) fn swap(other: &mut Installed) {
    INSTALLED.with_borrow_mut(|installed| std::mem::swap(installed, other));
}

/// The value of type `P` that holds at `now` in the schedule of this thread.
pub(crate) fn value_at<P: Any>(now: Time) -> Option<Rc<Parameters>> {
    INSTALLED.with_borrow(|all| {
        let past = &all[..all.partition_point(|(from, _)| *from <= now)];
        past.iter().rev().find(|(_, value)| value.is::<P>()).map(|(_, value)| Rc::clone(value))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number_at(nanos: u64) -> Option<u32> {
        value_at::<u32>(Time::from_nanos(nanos)).map(|value| *value.downcast_ref().unwrap())
    }

    #[test]
    fn the_latest_value_of_the_wanted_type_holds() {
        let mut schedule = Schedule::default();
        schedule.add(Time::from_nanos(20), Arc::new(2_u32));
        schedule.add(Time::from_nanos(10), Arc::new(1_u32));
        schedule.add(Time::from_nanos(20), Arc::new(3_u32));
        schedule.add(Time::from_nanos(15), Arc::new("another type"));
        let previous = schedule.install();
        assert_eq!([9, 10, 19, 20].map(number_at), [None, Some(1), Some(1), Some(3)]);
        previous.install();
        assert_eq!(number_at(20), None);
    }
}
