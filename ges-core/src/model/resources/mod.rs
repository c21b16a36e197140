//! A resource with priorities, a container and a priority queue, for the processes of one entity. Each reports its use as
//! metrics.

mod container;
mod linked;
mod priority_queue;
mod resource;

pub use container::{Container, Transfer};
pub use priority_queue::{PopFirst, PriorityQueue};
pub use resource::{Claim, Request, Resource};
