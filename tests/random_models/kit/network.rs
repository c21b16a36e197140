//! Random topologies, and what a node does on one.

use std::time::Duration;

use ges::net::{Graph, HostInfo, Hosts, Message, Reader, Routing, Sharing, route};
use ges::prelude::*;
use ges::{Lookahead, Network};

use super::node::{Node, NodeProxy, moment, roll};
use super::service::{ServiceProxy, Temp};
use crate::seeds::{Dice, pick};

/// A tree with a few more links, some of them with no latency.
fn topology(dice: &mut Dice) -> Topology {
    let mut graph = Graph::new();
    let hosts = dice.random_range(2..9);
    for host in 0..hosts {
        graph.host(HostInfo::new(&host.to_string()).with_cores(host));
        for _ in 0..host.min(dice.random_range(1..3)) {
            let link = LinkSpec::new(micros(pick(dice, &[0, 40, 100, 100, 300, 1000])))
                .bandwidth(pick(dice, &[1e6, 1e6, 3e6, 1e8, f64::INFINITY]))
                .sharing(pick(dice, &[Sharing::Duplex, Sharing::Shared, Sharing::FatPipe]));
            graph.link(dice.random_range(0..host).to_string(), host.to_string(), link);
        }
    }
    graph.build(pick(dice, &[Routing::Floyd, Routing::DijkstraCache { bytes: 0 }])).unwrap()
}

/// One of Shadow's graphs, with edges from nodes to themselves, bandwidths of hosts, and packet loss.
fn shadow_graph(dice: &mut Dice) -> Topology {
    let mut text = "graph [".to_owned();
    for node in 0..dice.random_range(2..9) {
        let [up, down] = [(); 2].map(|()| pick(dice, &[8, 24, 800]));
        text += &format!(r#" node [ id {node} host_bandwidth_up "{up} Mbit" host_bandwidth_down "{down} Mbit" ]"#);
        let earlier = (node > 0).then(|| dice.random_range(0..node));
        for other in earlier.into_iter().chain(dice.random_bool(0.7).then_some(node)) {
            let latency = pick(dice, &[0, 40, 100, 300, 1000]);
            let loss = pick(dice, &[0.0, 0.0, 0.05, 0.2]);
            text += &format!(r#" edge [ source {other} target {node} latency "{latency} us" packet_loss {loss} ]"#);
        }
    }
    Reader::new().parse(&(text + " ]")).unwrap()
}

/// A network of a user's own.
struct Steps(Hosts);

impl Network for Steps {
    fn delay(&self, message: &Message) -> Option<Duration> {
        Some(millis(message.from.index().abs_diff(message.to.index()) as u64 + message.bytes / 1000))
    }

    fn lookahead(&self) -> Lookahead {
        Lookahead::new(millis(1), "neighbours")
    }

    fn hosts(&self) -> Option<&Hosts> {
        Some(&self.0)
    }
}

/// Gives `config` a random network. With `links`, that is one whose links the model can change.
pub fn add(config: Config, links: bool, dice: &mut Dice) -> Config {
    let topology = topology(dice);
    let kind = dice.random_range(usize::from(links)..5);
    let topology = if dice.random_bool(0.25) { shadow_graph(dice) } else { topology };
    match kind {
        0 => config.network(Steps(topology.hosts().clone())),
        1 | 2 => config.network(Routed::new(topology)),
        3 => config.network(Flows::cm02(topology)),
        _ => config.network(Flows::lv08(topology)),
    }
}

#[entity]
impl Node {
    #[sync_network_method(size = bytes, reply_size = bytes / 2)]
    fn swap(&self, bytes: u32) -> Time {
        now()
    }
}

impl Node {
    pub fn use_hosts(&mut self) {
        match roll(4) {
            0 => self.note("host", (this_host().name(), host_of(self.peer()).cores())),
            1 => {
                let temp = spawn_on(pick(&mut rng(), &hosts()), Temp { employer: self.proxy() });
                self.wait_and_note("far service", ServiceProxy::from(temp).deferred().serve(self.value));
            }
            _ => self.wait_and_note("swap", self.peer().deferred().swap(pick(&mut rng(), &[0, 1000, 1000, 5000]))),
        }
    }

    pub fn use_links(&mut self) {
        let link = pick(&mut rng(), &route(this_host(), pick(&mut rng(), &hosts())).unwrap());
        let later = link.at(now() + millis(100) + moment());
        match roll(4) {
            0 => link.fail(),
            1 => link.set_bandwidth(pick(&mut rng(), &[2e5, 1e6, 1e7])),
            2 => self.note("bandwidth", link.bandwidth()),
            _ => later.fail(),
        }
        self.delay(moment());
        // A change of bandwidth, by this node or by another, may have taken effect by now.
        self.note("bandwidth", link.bandwidth());
        link.recover();
    }
}
