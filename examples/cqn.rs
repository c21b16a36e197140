//! A closed queueing network: a fixed number of packets circle through rows of servers.
//!
//! ```text
//!   ┌─> Queue ─> Server ─> Server ─> ... ─> Switch ─┐     one row for each queue
//!   └────────── any Queue, chosen uniformly ────────┘
//! ```
//!
//! Every link takes 100 µs. A server takes 10 µs for a packet and a switch from 1 to 10 µs, one packet at a time.
//! Each switch starts with some packets, and the run ends after 500 ms.

use std::process::ExitCode;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Packet {
    /// When the packet came to the queue of its present row.
    entered: Time,
}

/// What a link can lead to.
#[entity]
trait Station {
    #[async_network_method]
    fn receive(&mut self, packet: Packet);
}

#[entity]
struct Queue {
    first: StationProxy,
}

#[entity]
impl Queue {
    #[async_network_method]
    fn enter(&mut self) {
        self.first.receive(Packet { entered: now() });
    }
}

#[entity]
struct Server {
    next: StationProxy,
}

#[entity]
impl Station for Server {
    fn receive(&mut self, packet: Packet) {
        busy(micros(10));
        self.next.receive(packet);
    }
}

#[entity]
struct Switch {
    /// All queues, which the switch learns in `start`.
    queues: Roster<QueueProxy>,
}

#[entity]
impl Switch {
    #[async_network_method]
    fn start(&mut self, queues: Roster<QueueProxy>, packets: u32) {
        self.queues = queues;
        for _ in 0..packets {
            self.queues.choose().enter();
        }
    }
}

#[entity]
impl Station for Switch {
    fn receive(&mut self, packet: Packet) {
        busy(nanos(rng().random_range(1_000..=10_000)));
        sample("row_time_s", (now() - packet.entered).as_secs_f64());
        self.queues.choose().enter();
    }
}

#[derive(Serialize, Deserialize)]
struct Cqn {
    queues: usize,
    /// Servers per queue.
    servers: usize,
    /// Packets that each switch starts with.
    packets: u32,
}

impl Default for Cqn {
    fn default() -> Self {
        Self { queues: 128, servers: 16, packets: 10 }
    }
}

impl Model for Cqn {
    const ABOUT: &'static str = "A closed queueing network: packets circle through rows of servers";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        Ok(Config::default().network(ConstantDelay::new(micros(100))).until(Time::ZERO + millis(500)))
    }

    fn setup(&self) -> ges::Result<()> {
        let switches = spawn_many(self.queues, |_, _| Switch { queues: Roster::default() });
        let queues = spawn_many(self.queues, |row, queues| {
            let switch = switches.at(row);
            colocate(switch, queues.at(row));
            let mut first = StationProxy::from(switch);
            for _ in 0..self.servers {
                let server = spawn(Server { next: first });
                colocate(switch, server);
                first = server.into();
            }
            Queue { first }
        });
        for switch in switches {
            switch.start(queues, self.packets);
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Cqn>()
}
