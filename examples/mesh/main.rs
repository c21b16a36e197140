//! Horizon's benchmark for probabilistic synchronisation: a mesh of 57 nodes, which send packets to three of them.
//!
//! ```text
//!   App                     App          each App: Exp(gap), then a packet to one of the receivers
//!    │                       │           each Router: Normal(router_delay, router_deviation), then a link
//!  Router ── Router ── … ── Router       a receiver acknowledges each packet
//! ```
//!
//! Only about one packet is under way at a time, and the links are short. So a conservative protocol gains nothing, and a
//! second core has to run ahead to later packets:
//!
//! ```text
//! mesh --set work=100000 --cores 2 --protocol probabilistic
//! ```
//!
//! Horizon's topology is not published in numbers, so the seed makes one.

mod graph;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use graph::Graph;
use rand_distr::{Exp1, StandardNormal};
use serde::{Deserialize, Serialize};

const MOST_NODES: usize = 2000;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Packet {
    source: usize,
    destination: usize,
    /// When the application sent the packet, or the one that this acknowledges.
    sent: Time,
}

#[entity]
struct App {
    address: usize,
    router: RouterProxy,
    model: Mesh,
}

#[entity]
impl App {
    #[async_network_method]
    fn generate(&mut self) {
        self.model.compute();
        let destination: usize = self.model.receiver(rng().random_range(0..self.model.receivers));
        self.router.route_data(Packet { source: self.address, destination, sent: now() });
        count("sent", 1);
        self.proxy().after(self.model.next_gap()).generate();
    }

    #[async_network_method]
    fn receive_data(&mut self, packet: Packet) {
        self.model.compute();
        self.router.route_ack(Packet { source: self.address, destination: packet.source, ..packet });
    }

    #[async_network_method]
    fn receive_ack(&mut self, ack: Packet) {
        self.model.compute();
        sample("round_trip_s", (now() - ack.sent).as_secs_f64());
    }
}

#[entity]
struct Router {
    address: usize,
    app: Option<AppProxy>,
    neighbours: Vec<RouterProxy>,
    /// For each destination, the position of the neighbour that leads there.
    table: Vec<u16>,
    model: Mesh,
}

#[entity]
impl Router {
    #[async_network_method]
    fn attach(&mut self, app: AppProxy) {
        self.app = Some(app);
    }

    #[async_network_method]
    fn route_data(&mut self, packet: Packet) {
        let delay: Duration = self.process();
        match self.next_hop(packet) {
            Some(router) => router.after(delay).route_data(packet),
            None => self.app().after(delay).receive_data(packet),
        }
    }

    #[async_network_method]
    fn route_ack(&mut self, ack: Packet) {
        let delay: Duration = self.process();
        match self.next_hop(ack) {
            Some(router) => router.after(delay).route_ack(ack),
            None => self.app().after(delay).receive_ack(ack),
        }
    }

    /// Does the work for one packet, and returns the time for which the router holds it.
    fn process(&self) -> Duration {
        self.model.compute();
        count("router_visits", 1);
        let deviation: f64 = rng().sample::<f64, _>(StandardNormal) * self.model.router_deviation.as_secs_f64();
        nanos(((self.model.router_delay.as_secs_f64() + deviation) * 1e9) as u64)
    }

    fn next_hop(&self, packet: Packet) -> Option<RouterProxy> {
        (packet.destination != self.address).then(|| self.neighbours[usize::from(self.table[packet.destination])])
    }

    fn app(&self) -> AppProxy {
        self.app.expect("set-up has attached it")
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Mesh {
    /// Each node has an application and a router.
    nodes: usize,
    /// The number of links. One fewer than there are nodes makes a tree.
    links: usize,
    /// The number of nodes that packets go to.
    receivers: usize,
    /// The mean of the exponential time between two packets of one application.
    gap: Duration,
    /// The mean of the normal time for which a router holds a packet.
    router_delay: Duration,
    /// The standard deviation of that time.
    router_deviation: Duration,
    /// The delay of a link.
    link: Duration,
    /// Floating-point operations per event.
    work: u32,
}

impl Default for Mesh {
    fn default() -> Self {
        Self {
            nodes: 57,
            links: 81,
            receivers: 3,
            gap: secs(1),
            router_delay: millis(2),
            router_deviation: micros(500),
            link: micros(1),
            work: 0,
        }
    }
}

impl Mesh {
    fn compute(&self) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x: f64 = 1.0;
        for _ in 0..self.work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }
    }

    /// The address of a receiver. They are spread evenly over the addresses, and so from west to east.
    fn receiver(&self, number: usize) -> usize {
        (2 * number + 1) * self.nodes / (2 * self.receivers)
    }

    fn next_gap(&self) -> Duration {
        nanos((rng().sample::<f64, _>(Exp1) * self.gap.as_secs_f64() * 1e9) as u64)
    }
}

impl Model for Mesh {
    const ABOUT: &'static str = "Horizon's mesh of routers, in which few packets are under way at a time";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(1..=MOST_NODES).contains(&self.nodes) {
            return Err(ges::Error::input(format_args!("`nodes` must be from 1 to {MOST_NODES}")));
        }
        let [fewest, most]: [usize; 2] = [self.nodes - 1, self.nodes * (self.nodes - 1) / 2];
        if !(fewest..=most).contains(&self.links) {
            return Err(ges::Error::input(format_args!("{} nodes need from {fewest} to {most} `links`", self.nodes)));
        } else if !(1..=self.nodes).contains(&self.receivers) {
            return Err(ges::Error::input("`receivers` must be from 1 to `nodes`"));
        } else if self.gap.is_zero() {
            return Err(ges::Error::input("`gap` must be above zero"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.link)).until(Time::ZERO + secs(60)))
    }

    fn setup(&self) -> ges::Result<()> {
        let graph = Graph::random(self.nodes, self.links);
        let routers = spawn_many(self.nodes, |address, all| Router {
            address,
            app: None,
            neighbours: graph.neighbours(address).iter().map(|&other| all.at(other)).collect(),
            table: graph.routing_table(address),
            model: *self,
        });
        for (address, router) in routers.iter().enumerate() {
            let app: AppProxy = spawn_child(router, App { address, router, model: *self });
            router.attach(app);
            app.after(self.next_gap()).generate();
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Mesh>()
}
