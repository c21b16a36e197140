//! A Chord ring that is put through churn and a partition, and is then expected to be whole again.
//!
//! ```text
//!   stable      churn            partition    recovery         recovered
//! |-- 20 s --|----- 60 s -----|--- 40 s ---|----- 120 s -----|-- 20 s --|
//!  lookups     lookups; nodes    two random   no faults         lookups
//!              crash for 20 s    halves
//! ```
//!
//! A judge, who knows every node, asks random nodes for random keys and counts the right and the wrong answers.

mod node;

use std::collections::BTreeSet;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use node::{Node, NodeProxy, Peer, SUCCESSORS};
use serde::{Deserialize, Serialize};

const PROBING: Duration = secs(20);
const CHURNING: Duration = secs(60);
const DOWN_TIME: Duration = secs(20);

#[entity]
struct Judge {
    nodes: Roster<NodeProxy>,
    /// The keys of the nodes, sorted as the nodes are.
    keys: Vec<u64>,
    /// The positions of the nodes that are down.
    down: BTreeSet<usize>,
}

/// The position of the first key from `key` on, around the ring.
fn owner(keys: &[u64], key: u64) -> usize {
    keys.partition_point(|&other| other < key) % keys.len()
}

#[entity]
impl Judge {
    #[process]
    fn conduct(&mut self, model: Chord) {
        self.probe_for("stable", PROBING, model.lookups);
        for _ in 0..(model.churn * self.nodes.len() as f64).round() as usize {
            self.proxy().after((CHURNING - DOWN_TIME).mul_f64(rng().random())).take_one_down();
        }
        self.probe_for("churn", CHURNING, model.lookups);

        let (one, other): (Vec<_>, Vec<_>) = self.nodes.iter().partition(|_| rng().random());
        log!("the network splits into {} and {} nodes", one.len(), other.len());
        let cut = partition(one, other);
        self.delay(model.partition);
        log!("the network is repaired");
        cut.repair();
        self.delay(model.recovery);

        self.probe_for("recovered", PROBING, model.lookups);
        stop();
    }

    /// The last lookup begins some time before the end, so that it can finish.
    fn probe_for(&mut self, phase: &str, length: Duration, lookups: u32) {
        log!("{phase}: {lookups} lookups");
        for _ in 0..lookups {
            self.proxy().after((length - secs(10)).mul_f64(rng().random())).probe(phase.to_owned());
        }
        self.delay(length);
    }

    #[process]
    fn probe(&mut self, phase: String) {
        let key = rng().random();
        let began = now();
        let asked = self.first_up(rng().random_range(0..self.nodes.len()));
        let Ok(Some(found)) = self.wait(asked.deferred().lookup(key).timeout(secs(9))) else {
            return count(&format!("{phase}_failed"), 1);
        };
        let right = found.owners[0].node == self.first_up(owner(&self.keys, key));
        count(&format!("{phase}_{}", if right { "right" } else { "wrong" }), 1);
        histogram(&format!("{phase}_hops"), found.hops.into());
        histogram(&format!("{phase}_latency_s"), (now() - began).as_secs_f64());
    }

    fn first_up(&self, from: usize) -> NodeProxy {
        let mut around = (from..self.nodes.len()).chain(0..from);
        self.nodes.at(around.find(|at| !self.down.contains(at)).unwrap_or(from))
    }

    #[process]
    fn take_one_down(&mut self) {
        let at = rng().random_range(0..self.nodes.len());
        let was_up = self.down.insert(at);
        if was_up {
            crash(self.nodes.at(at));
            gauge("nodes_down", self.down.len() as f64);
            self.delay(DOWN_TIME);
            self.nodes.at(at).restarted().boot();
            self.down.remove(&at);
            gauge("nodes_down", self.down.len() as f64);
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Chord {
    nodes: usize,
    /// The number of lookups in each of the three phases that have any.
    lookups: u32,
    /// Crashes per node.
    churn: f64,
    partition: Duration,
    recovery: Duration,
}

impl Default for Chord {
    fn default() -> Self {
        Self { nodes: 1000, lookups: 2000, churn: 0.3, partition: secs(40), recovery: secs(120) }
    }
}

impl Model for Chord {
    const ABOUT: &'static str = "A Chord ring with lookups, churn, timeouts and a partition";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.nodes < 2 || !(0.0..=100.0).contains(&self.churn) {
            return Err(ges::Error::input("`nodes` must be at least 2, and `churn` from 0 to 100"));
        }
        Ok(Config::default().network(ConstantDelay::new(millis(20))).jitter(millis(20)))
    }

    /// The ring starts out stable.
    fn setup(&self) -> ges::Result<()> {
        let mut keys = BTreeSet::new();
        while keys.len() < self.nodes {
            keys.insert(rng().random::<u64>());
        }
        let keys: Vec<_> = keys.into_iter().collect();
        let nodes = spawn_many(self.nodes, |at, nodes| {
            let key = keys[at];
            let peer = |at: usize| Peer { key: keys[at % keys.len()], node: nodes.at(at % keys.len()) };
            let successors: Vec<_> = (1..=SUCCESSORS.min(self.nodes - 1)).map(|ahead| peer(at + ahead)).collect();
            let reach = successors[successors.len() - 1].key.wrapping_sub(key);
            let finger = |bit: u32| Some(peer(owner(&keys, key.wrapping_add(1 << (63 - bit)))));
            let fingers = (0..reach.leading_zeros()).map(finger).collect();
            let contacts = (0..8).map(|_| peer(at + rng().random_range(1..self.nodes))).collect();
            Node { key, contacts, successors, fingers, predecessor: None, rounds: 0 }
        });
        for node in nodes {
            node.boot();
        }
        spawn(Judge { nodes, keys, down: BTreeSet::new() }).conduct(*self);
        Ok(())
    }

    fn verify(&self, outcome: &Outcome, (): &()) -> ges::Result<()> {
        for (phase, problem) in [("stable", "the stable ring was wrong"), ("recovered", "the ring had not recovered")] {
            let bad: u64 =
                ["wrong", "failed"].map(|how| outcome.metrics().counter(&format!("{phase}_{how}"))).iter().sum();
            if bad > 0 {
                return Err(ges::Error::violation(format!("{problem} in {bad} lookups")));
            }
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Chord>()
}
