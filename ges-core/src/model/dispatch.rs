//! Lets generated code choose by the type of a field or of the arguments, which a macro cannot see.
//!
//! Rust prefers an inherent method whose bounds hold to the method of a trait. So each wrapper here has an inherent
//! method for the special types, and a trait with a method of the same name for all other types.

use super::resources::{Container, PriorityQueue, Resource};
use crate::{Queue, Semaphore};

/// A field that is marked `#[entity(volatile)]`.
#[derive(Debug)]
pub struct Volatile<'a, T>(pub &'a T);

impl<T> Volatile<'_, Queue<T>> {
    /// An empty queue with the same bound.
    #[must_use]
    pub fn __ges_wiped(self) -> Queue<T> {
        self.0.wiped()
    }
}

impl Volatile<'_, Semaphore> {
    /// A semaphore with the number of permits that this one was made with.
    #[must_use]
    pub fn __ges_wiped(self) -> Semaphore {
        self.0.wiped()
    }
}

impl Volatile<'_, Resource> {
    /// The resource as it was made.
    #[must_use]
    pub fn __ges_wiped(self) -> Resource {
        self.0.wiped()
    }
}

impl Volatile<'_, Container> {
    /// The container as it was made.
    #[must_use]
    pub fn __ges_wiped(self) -> Container {
        self.0.wiped()
    }
}

impl<T: Send + 'static, P: Ord + Clone + Send + 'static> Volatile<'_, PriorityQueue<T, P>> {
    /// An empty queue of the same name.
    #[must_use]
    pub fn __ges_wiped(self) -> PriorityQueue<T, P> {
        self.0.wiped()
    }
}

/// Resets a volatile field of any other type at a crash.
pub trait WipeToDefault<T>: Sized {
    /// The default value of the field's type.
    fn __ges_wiped(self) -> T
    where
        T: Default,
    {
        T::default()
    }
}

impl<T> WipeToDefault<T> for Volatile<'_, T> {}

/// The arguments of a call.
#[derive(Debug)]
pub struct Arguments<'a, T>(pub &'a T);

impl<T: Clone> Arguments<'_, T> {
    /// A clone of the arguments.
    #[must_use]
    pub fn __ges_clone(self) -> Option<T> {
        Some(self.0.clone())
    }
}

/// The fallback for arguments that are not `Clone`.
pub trait NotClone<T>: Sized {
    /// Returns `None`, since the arguments cannot be cloned.
    fn __ges_clone(self) -> Option<T> {
        None
    }
}

impl<T> NotClone<T> for Arguments<'_, T> {}
