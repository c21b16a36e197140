//! The settings of a random model. What its entities do follows from these and their own random streams.

use ges::prelude::*;
use serde::{Deserialize, Serialize};

use super::node::{Node, NodeProxy};
use super::service::ServiceProxy;
use crate::driver::Experiment;
use crate::seeds::{dice, pick};

/// A part of the kit. Each model has only some features, so that those interact often.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Feature {
    Calls,
    Gathering,
    Conditions,
    Suspensions,
    Processes,
    Timers,
    Rounds,
    Semaphores,
    Queues,
    Services,
    Names,
    Crashes,
    Partitions,
    Metrics,
    Moves,
    /// Waits with no limit, which may leave the run idle or end it with an error.
    UnlimitedWaits,
    Stopping,
    /// Mistakes that end the run.
    Blunders,
    /// Sizes, and entities on other hosts. A model with this runs on a topology.
    Hosts,
    Links,
}

/// Each feature, and the share of the models that have it.
const SHARES: [(Feature, f64); 18] = [
    (Feature::Calls, 1.0),
    (Feature::Gathering, 0.5),
    (Feature::Conditions, 0.5),
    (Feature::Suspensions, 0.5),
    (Feature::Processes, 0.7),
    (Feature::Timers, 0.5),
    (Feature::Rounds, 0.5),
    (Feature::Semaphores, 0.5),
    (Feature::Queues, 0.5),
    (Feature::Services, 0.5),
    (Feature::Names, 0.5),
    (Feature::Crashes, 0.4),
    (Feature::Partitions, 0.3),
    (Feature::Metrics, 0.5),
    (Feature::Moves, 0.6),
    (Feature::UnlimitedWaits, 0.25),
    (Feature::Stopping, 0.2),
    (Feature::Blunders, 0.1),
];

#[derive(Clone, Debug)]
pub struct Scenario {
    seed: u64,
    features: Vec<Feature>,
    /// The number of nodes beyond the usual few.
    crowd: usize,
}

impl Scenario {
    pub fn generate(seed: u64) -> Self {
        let mut dice = dice(seed);
        let features = SHARES.into_iter().filter(|&(_, share)| dice.random_bool(share)).map(|(feature, _)| feature);
        Self { features: features.collect(), seed: dice.random(), crowd: 0 }
    }

    /// A model that keeps many cores busy for a short while, and neither waits without a limit nor makes mistakes.
    pub fn crowded(seed: u64, crowd: usize) -> Self {
        let mut scenario = Self { crowd, ..Self::generate(seed) };
        scenario.features.retain(|feature| ![Feature::UnlimitedWaits, Feature::Blunders].contains(feature));
        scenario
    }

    pub fn on_topology(seed: u64) -> Self {
        let mut scenario = Self::generate(seed);
        scenario
            .features
            .extend([Feature::Hosts; 3].into_iter().chain(seed.is_multiple_of(2).then_some(Feature::Links)));
        scenario
    }
}

/// A live parameter.
pub struct Tide(pub u64);

impl Experiment for Scenario {
    type Proxy = NodeProxy;

    fn config(&self) -> Config {
        let dice = &mut dice(self.seed);
        let mut config = Config::default()
            .seed(self.seed)
            .network(ConstantDelay::new(millis(pick(dice, &[0, 1, 1, 2, 2, 3]))))
            .loss(pick(dice, &[0.0, 0.0, 0.0, 0.1]))
            .jitter(pick(dice, &[nanos(0), nanos(0), nanos(0), nanos(2), millis(2)]))
            .warm_up(Time::ZERO + millis(pick(dice, &[0, 0, 4, 9])));
        if dice.random_bool(0.3) {
            config = config.until(Time::ZERO + millis(dice.random_range(10..60)));
        }
        if dice.random_bool(0.3) {
            config = config.reorder_ties(dice.random());
        }
        for tide in 0..4 {
            config = config.live(Time::ZERO + millis(tide * (1 + self.seed % 7)), Tide(tide));
        }
        if self.crowd > 0 {
            config = config.network(ConstantDelay::new(millis(1))).until(Time::ZERO + millis(12));
        }
        if self.features.contains(&Feature::Hosts) {
            config = super::network::add(config, self.features.contains(&Feature::Links), dice);
        }
        let check = |sum: &mut u64, fact: ges::Fact<'_, u64>| {
            *sum = sum.wrapping_mul(31).wrapping_add(fact.value ^ fact.entity.as_u64() ^ fact.time.as_nanos());
            Ok(())
        };
        crate::faults::add(config, self.seed, self.features.contains(&Feature::Crashes)).checker(0, check)
    }

    fn build(&self) -> Vec<NodeProxy> {
        let mut nodes = Vec::new();
        for _ in 0..self.crowd + rng().random_range(2..8) {
            let node = Node::new(self.features.clone());
            nodes.push(match nodes.last() {
                Some(&parent) if rng().random_bool(0.2) => spawn_child(parent, node),
                _ => spawn(node),
            });
        }
        colocate(nodes[0], pick(&mut rng(), &nodes));
        log!("{} nodes with {:?}", nodes.len(), self.features);
        for &node in &nodes {
            join_group("services", ServiceProxy::from(node));
            node.set_peers(nodes.clone());
        }
        if self.crowd > 0 {
            // Events then cross between the cores from the first instant, however soon the model stops.
            for (position, node) in nodes.iter().enumerate() {
                node.greet(position);
            }
        }
        for node in &nodes {
            node.live(rng().random_range(0..16));
            node.after(millis(rng().random_range(0..8))).job(4);
        }
        nodes
    }
}
