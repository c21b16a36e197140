//! Many clients, each blocked in a plain synchronous call for nearly all of the time.
//!
//! ```text
//! Client ── request, 1 ms each way ──> the Servers, in turn
//! ```

use std::process::ExitCode;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

#[entity]
struct Server {
    served: u64,
}

#[entity]
impl Server {
    #[sync_network_method]
    fn request(&mut self, value: u64) -> u64 {
        self.served += 1;
        value + 1
    }
}

#[entity]
struct Client {
    /// Each server adds one.
    value: u64,
}

#[entity]
impl Client {
    #[process]
    fn work(&mut self, servers: Roster<ServerProxy>, first: usize, rounds: usize) {
        for round in 0..rounds {
            self.value = servers.at((first + round) % servers.len()).request(self.value);
        }
        count("round_trips", self.value);
    }
}

#[derive(Serialize, Deserialize)]
struct Rpc {
    clients: usize,
    servers: usize,
    /// Calls per client.
    rounds: usize,
}

impl Default for Rpc {
    fn default() -> Self {
        Self { clients: 10_000, servers: 100, rounds: 200 }
    }
}

impl Model for Rpc {
    const ABOUT: &'static str = "Clients make plain synchronous calls to the servers in turn";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        Ok(Config::default().network(ConstantDelay::new(millis(1))))
    }

    fn setup(&self) -> ges::Result<()> {
        if self.servers == 0 {
            return Err(ges::Error::input("`servers` must be at least 1"));
        }
        let servers = spawn_many(self.servers, |_, _| Server { served: 0 });
        for first in 0..self.clients {
            spawn(Client { value: 0 }).work(servers, first, self.rounds);
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Rpc>()
}
