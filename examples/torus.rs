//! Aurora's closed queueing network: a torus of servers, cut into square subnets.
//!
//! ```text
//!   ┌────────┐    ┌────────┐      A local job goes from server to server of one subnet, each hop taking `internal`.
//!   │ Subnet │<──>│ Subnet │      A remote job heads for any server of the torus. It has one service in each subnet on
//!   └────────┘    └────────┘      its way, and each hop to a neighbouring subnet takes `lookahead`.
//! ```
//!
//! Each server does one job at a time, in the order of arrival. A job that has arrived draws a new destination.

use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Subnet {
    /// Every subnet, row by row.
    all: Roster<SubnetProxy>,
    position: usize,
    /// The number of subnets in a row.
    row_length: usize,
    /// The time at which each server has done all jobs that have come to it.
    free_at: Vec<Time>,
    internal: Duration,
    service_ns: f64,
}

#[entity]
impl Subnet {
    #[async_network_method]
    fn start(&mut self, local_jobs: usize, remote_jobs: usize) {
        (0..local_jobs).for_each(|_| self.local_job());
        (0..remote_jobs).for_each(|_| self.forward(rng().random_range(0..self.all.len())));
    }

    #[async_network_method]
    fn local_job(&mut self) {
        let stay = self.serve();
        self.proxy().after(stay + self.internal).local_job();
    }

    #[async_network_method]
    fn remote_job(&mut self, mut destination: usize) {
        if destination == self.position {
            count("arrivals", 1);
            destination = rng().random_range(0..self.all.len());
        }
        self.forward(destination);
    }

    /// Serves a remote job, and sends it one subnet closer to its destination: first along the row, then along the column.
    fn forward(&mut self, destination: usize) {
        let stay = self.serve();
        let length = self.row_length;
        let step = |from: usize, to: usize| match (to + length - from) % length {
            0 => from,
            ahead if 2 * ahead <= length => (from + 1) % length,
            _ => (from + length - 1) % length,
        };
        let (row, column) = (self.position / length, self.position % length);
        let next = match step(column, destination % length) {
            same if same == column => step(row, destination / length) * length + column,
            other => row * length + other,
        };
        let delay = if next == self.position { self.internal } else { Duration::ZERO };
        self.all.at(next).after(stay + delay).remote_job(destination);
    }

    /// Queues a job at any server, and returns the time until that has done it.
    fn serve(&mut self) -> Duration {
        let server = rng().random_range(0..self.free_at.len());
        let service = nanos((rng().sample::<f64, _>(Exp1) * self.service_ns) as u64);
        self.free_at[server] = self.free_at[server].max(now()) + service;
        self.free_at[server] - now()
    }
}

#[derive(Serialize, Deserialize)]
struct Torus {
    /// The servers along one side of the torus, and along one side of a subnet.
    side: usize,
    subnet: usize,
    local_jobs: usize,
    remote_jobs: usize,
    /// The mean of the exponential service time.
    service: Duration,
    internal: Duration,
    lookahead: Duration,
}

impl Default for Torus {
    fn default() -> Self {
        Self {
            side: 500,
            subnet: 20,
            local_jobs: 10_000,
            remote_jobs: 10_000,
            service: micros(5),
            internal: micros(10),
            lookahead: millis(1),
        }
    }
}

impl Model for Torus {
    const ABOUT: &'static str = "Aurora's closed queueing network on a torus";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(1..=20_000).contains(&self.side) || self.subnet == 0 || !self.side.is_multiple_of(self.subnet) {
            return Err(ges::Error::input("`side` must be from 1 to 20,000, and a multiple of `subnet`"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.lookahead)).until(Time::ZERO + millis(50)))
    }

    fn setup(&self) -> ges::Result<()> {
        let row_length = self.side / self.subnet;
        let subnets = spawn_many(row_length * row_length, |position, all| Subnet {
            all,
            position,
            row_length,
            free_at: vec![Time::ZERO; self.subnet * self.subnet],
            internal: self.internal,
            service_ns: self.service.as_nanos() as f64,
        });
        for (position, subnet) in subnets.iter().enumerate() {
            let share = |jobs: usize| jobs / subnets.len() + usize::from(position < jobs % subnets.len());
            subnet.start(share(self.local_jobs), share(self.remote_jobs));
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Torus>()
}
