//! Models of all that `ges-runtime/src/sync/primitives.rs` gives. Loom cannot see into crossbeam, so a lock stands for
//! its queue. That orders more than the queue does, but only the operations on one queue.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Instant;

pub use loom::sync::atomic::{AtomicBool, AtomicU64, fence};
use loom::sync::{Condvar, Mutex};

#[derive(Default)]
pub struct CachePadded<T>(T);

impl<T> CachePadded<T> {
    pub fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for CachePadded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub struct Injector<T>(Mutex<VecDeque<T>>);

pub struct Steal<T>(Option<T>);

impl<T> Injector<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push_back(item);
    }

    pub fn steal(&self) -> Steal<T> {
        Steal(self.0.lock().unwrap().pop_front())
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().unwrap().is_empty()
    }
}

impl<T> Steal<T> {
    pub fn is_retry(&self) -> bool {
        false
    }

    pub fn success(self) -> Option<T> {
        self.0
    }
}

/// A thread that parks with no wake-up to come makes loom report a deadlock.
pub struct Parker(Unparker);

#[derive(Clone)]
pub struct Unparker(Arc<(Mutex<bool>, Condvar)>);

impl Parker {
    pub fn new() -> Self {
        Self(Unparker(Arc::default()))
    }

    pub fn unparker(&self) -> &Unparker {
        &self.0
    }

    pub fn park(&self) {
        let (token, changed) = &*self.0.0;
        let mut has_token = token.lock().unwrap();
        while !*has_token {
            has_token = changed.wait(has_token).unwrap();
        }
        *has_token = false;
    }

    pub fn park_deadline(&self, _: Instant) {
        unimplemented!("loom has no clock");
    }
}

impl Unparker {
    pub fn unpark(&self) {
        let (token, changed) = &*self.0;
        *token.lock().unwrap() = true;
        changed.notify_one();
    }
}

/// Neither spins nor yields, so that every wait relies on its wake-up.
#[derive(Clone)]
pub struct WaitStrategy;

impl WaitStrategy {
    pub fn new(_threads: usize) -> Self {
        Self
    }

    pub fn wait_awake(&mut self, _: impl FnMut() -> bool) -> bool {
        false
    }
}
