//! The simulated networks of GES. Models depend on `ges-sim`, which re-exports them.
//!
//! ```text
//! read ──┐
//! Graph ─┼──> Builder ──> Topology (hosts, links, routing) ──> Routed, Flows
//! shapes ┘
//! ```

#![forbid(unsafe_code)]

mod constant;
mod flow_model;
mod flows;
mod pairs;
#[cfg(feature = "readers")]
mod read;
mod routed;
mod routing;
mod topology;
mod varying;

pub use constant::ConstantDelay;
pub use flow_model::FlowModel;
pub use flows::Flows;
#[cfg(feature = "readers")]
pub use read::{Reader, files_named_by, read_amount, read_text, read_text_within};
pub use routed::Routed;
pub use routing::Routing;
pub use topology::{Graph, LinkProfile, LinkSpec, Route, Sharing, Topology};
