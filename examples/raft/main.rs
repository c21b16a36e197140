//! The Raft consensus protocol (Ongaro and Ousterhout, 2014), with elections, log replication and a client.
//!
//! ```text
//! Client ── submit ──> Node, the leader ── append ──> Node ── appended ──> ...
//!                      Node, a candidate ── request_vote ──> Node ── vote ──> ...
//! ```
//!
//! The parameter `bug` plants one of the mistakes that real implementations have had. A plain run shows none of them:
//!
//! ```sh
//! cargo run --release --example raft -- explore --set bug=forget-vote
//! ```

mod bug;
mod client;
mod node;
mod safety;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use bug::Bug;
use client::{Client, ClientProxy};
use ges::Error;
use ges::prelude::*;
use node::{Node, NodeProxy};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Raft {
    nodes: usize,
    bug: Bug,
    /// The mean pause of the client between two commands.
    pause: Duration,
    /// Whether the nodes state their properties. The benchmark turns that off.
    properties: bool,
}

impl Default for Raft {
    fn default() -> Self {
        Self { nodes: 3, bug: Bug::None, pause: millis(100), properties: true }
    }
}

impl Model for Raft {
    const ABOUT: &'static str =
        "Raft with elections, log replication and a client, and with bugs for `explore` to find";
    type Handles = ClientProxy;

    fn config(&self) -> ges::Result<Config> {
        let config: Config = Config::default().network(ConstantDelay::new(millis(5))).jitter(millis(10));
        Ok(config.until(Time::ZERO + secs(6)).checker(safety::Committed::default(), safety::check))
    }

    fn setup(&self) -> ges::Result<ClientProxy> {
        if !(1..=100).contains(&self.nodes) {
            return Err(Error::input("`nodes` must be from 1 to 100"));
        }
        let nodes: Vec<NodeProxy> = (0..self.nodes).map(|_| spawn(Node::new(self.bug, self.properties))).collect();
        for &node in &nodes {
            node.join(nodes.iter().copied().filter(|&peer| peer != node).collect());
        }
        let client: ClientProxy = spawn(Client::new(nodes));
        client.work(self.pause);
        Ok(client)
    }

    fn report(&self, outcome: &Outcome, client: &ClientProxy, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{} commands were committed", outcome.entity(*client).done)
    }
}

fn main() -> ExitCode {
    ges::main::<Raft>()
}
