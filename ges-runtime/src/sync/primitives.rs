//! All that the barrier and the exchange are built from. `tests/loom` puts models of these in their place.

pub(super) use std::sync::atomic::{AtomicBool, AtomicU64, fence};

pub(super) use crossbeam::deque::{Injector, Steal};
pub(super) use crossbeam::sync::{Parker, Unparker};
pub(super) use crossbeam::utils::CachePadded;

pub(super) use super::wait_strategy::WaitStrategy;
