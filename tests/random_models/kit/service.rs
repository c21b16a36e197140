//! An interface, and a short-lived entity that implements it beside the nodes.

use ges::prelude::*;

use super::node::{Node, NodeProxy, moment};

#[entity]
pub trait Service {
    #[sync_network_method]
    fn serve(&mut self, input: u64) -> u64;

    #[sync_network_method]
    fn kind(&self) -> String {
        Self::NAME.to_owned()
    }
}

#[entity]
impl Service for Node {
    fn serve(&mut self, input: u64) -> u64 {
        self.note("served as a node", input);
        self.act(0)
    }
}

/// Serves one call, and retires.
#[entity]
pub struct Temp {
    pub employer: NodeProxy,
}

#[entity]
impl Service for Temp {
    fn serve(&mut self, input: u64) -> u64 {
        join_group("temps", self.proxy());
        gauge("temps", 1.0);
        self.linger();
        self.delay(moment());
        log!("retired: {input}");
        retire();
        input / 2
    }
}

#[entity]
impl Temp {
    /// This process is often still suspended when its entity retires.
    #[process]
    fn linger(&mut self) {
        self.delay(moment());
        self.employer.tell(0);
    }
}
