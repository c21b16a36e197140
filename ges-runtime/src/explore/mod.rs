//! The search for a run in which a model fails.
//!
//! ```text
//! first run ──> Scope ──> Planner ──> Plan ──> RunQueue ──> Runners: threads, or a pool of machines
//!                            ^                     │
//!                            └─────── Trial <──────┘
//!                                       │ fails
//!                                       v
//!                                    Shrinker ──> Violation ──> Story ──> page, text
//! ```
//!
//! The planner gets the trials in the order of their plans, and always at the same distance behind. So what a search finds does not
//! depend on where or how fast its runs are done.

mod diagram;
mod generate;
mod headline;
mod html;
mod page;
mod planner;
mod queue;
mod scope;
mod search;
mod shrink;
mod story;
mod text;
mod trial;
mod violation;

pub use html::escaped;
pub use search::Explore;
pub use trial::{Driver, Plan, Runners, Trial};
pub use violation::{Explored, Violation};
