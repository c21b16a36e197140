//! The functions and types that model code uses. Each function finds its core through [`context`](crate::context), and
//! returns a harmless default in muted code.

pub mod agent;
mod attempt;
mod clock;
pub(crate) mod combine;
pub(crate) mod dispatch;
mod entities;
pub(crate) mod faults;
pub(crate) mod handover;
pub(crate) mod hints;
pub(crate) mod hosts;
mod invoke;
mod item_copies;
pub(crate) mod links;
pub(crate) mod live;
pub(crate) mod loop_head;
pub(crate) mod measure;
pub(crate) mod mode;
pub(crate) mod names;
pub(crate) mod process;
pub(crate) mod properties;
pub(crate) mod queue;
pub(crate) mod random;
pub(crate) mod receiver;
pub(crate) mod reply;
pub(crate) mod resources;
pub(crate) mod roster;
pub(crate) mod semaphore;
pub(crate) mod shared;
mod suspend;
pub(crate) mod wait;

pub use clock::{extend, now, stop, true_now};
pub use entities::{colocate, migrate, proxy_of, retire, spawn, spawn_child};
