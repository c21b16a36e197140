//! Hosts, the links between them, and the route from each host to each other.

pub(crate) mod builder;
mod costs;
pub(crate) mod fingerprint;
pub(crate) mod graph;
mod layout;
mod link_spec;
mod parts;
pub(crate) mod profiles;
mod shapes;

pub use graph::Graph;
pub use link_spec::{LinkSpec, Sharing};
pub use parts::{Route, Topology};
pub use profiles::LinkProfile;
