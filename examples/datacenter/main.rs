//! A scheduler places jobs with input files on servers that fail, and may power the idle ones down.
//!
//! ```text
//! Scheduler on h0 ── a job and its input ──> Server on h1, h2, ..: writes the input to its disk, and computes
//!     └── fails and repairs the hosts, and switches them off and on
//! ```
//!
//! `policies.toml` beside this file compares the two policies by makespan and energy.

mod cluster;

use std::process::ExitCode;
use std::time::Duration;

use cluster::{CORES, DISK, Job, Policy, Rules, Scheduler, Server};
use ges::net::{HostInfo, Power};
use ges::prelude::*;
use serde::{Deserialize, Serialize};

/// The floating-point operations in a second of each core.
const SPEED: f64 = 1e10;
const MOST_SERVERS: usize = 100_000;
const MOST_JOBS: usize = 10_000_000;
/// A random multiple of a longer time might not fit the clock.
const LONGEST: Duration = Duration::from_secs(100_000_000);

#[derive(Serialize, Deserialize)]
struct Datacenter {
    servers: usize,
    jobs: usize,
    /// The mean time between the arrivals of two jobs.
    interval: Duration,
    /// The mean time that a job computes on one core.
    job_time: Duration,
    /// The bytes of each job's input file.
    input: u64,
    policy: Policy,
    /// The time for which a server is idle before `pack` powers it down.
    idle: Duration,
    /// The time from power to readiness.
    boot: Duration,
    /// The mean time for which a server works between two failures.
    uptime: Duration,
    /// The mean time of a repair.
    downtime: Duration,
}

impl Default for Datacenter {
    fn default() -> Self {
        Self {
            servers: 32,
            jobs: 2000,
            interval: secs(5),
            job_time: secs(200),
            input: 500_000_000,
            policy: Policy::Pack,
            idle: secs(120),
            boot: secs(60),
            uptime: secs(20_000),
            downtime: secs(600),
        }
    }
}

impl Model for Datacenter {
    const ABOUT: &'static str = "Places jobs on servers that fail, and compares policies by makespan and energy";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(1..=MOST_SERVERS).contains(&self.servers) || !(1..=MOST_JOBS).contains(&self.jobs) {
            return Err(ges::Error::input(format!(
                "there can be 1 to {MOST_SERVERS} `servers`, and 1 to {MOST_JOBS} `jobs`"
            )));
        }
        if [self.interval, self.job_time, self.idle, self.boot, self.uptime, self.downtime]
            .iter()
            .any(|time| *time > LONGEST)
        {
            return Err(ges::Error::input(format!("no time can be longer than {LONGEST:?}")));
        }
        if self.uptime <= self.boot + self.job_time {
            return Err(ges::Error::input(
                "`uptime` must be longer than `boot` and `job_time` together, or the jobs may never end",
            ));
        }
        let equip = |host: HostInfo| {
            let server: HostInfo = host.with_speed(SPEED).with_cores(CORES as u32).with_disk(DISK, 500e6, 400e6);
            server.with_power([Power::new(100.0, 120.0, 250.0)], 5.0)
        };
        let star = Topology::star(self.servers + 1, LinkSpec::new(micros(50)).bandwidth(1.25e9))?;
        Ok(Config::default().network(Flows::lv08(star.map_hosts(|_, host| equip(host))?)))
    }

    fn setup(&self) -> ges::Result<()> {
        let all = hosts();
        let Some((&front, rest)) = all.split_first().filter(|(_, rest)| !rest.is_empty()) else {
            return Err(ges::Error::input("the platform needs a host for the scheduler, and at least one more"));
        };
        let Self { policy, idle, boot, uptime, downtime, .. } = *self;
        let scheduler = spawn_on(front, Scheduler::new(Rules { policy, idle, uptime, downtime }, self.jobs));
        for (number, &host) in rest.iter().enumerate() {
            let disk = ges::Disk::of(host, DISK).ok();
            scheduler.adopt(spawn_on(host, Server { scheduler, number, disk, boot }), host);
        }
        let mut arrival = Duration::ZERO;
        for _ in 0..self.jobs {
            arrival += cluster::exponential(self.interval);
            let flops: f64 = SPEED * self.job_time.as_secs_f64() * rng().random_range(0.5..1.5);
            scheduler.after(arrival).submit(Job {
                submitted: Time::ZERO.saturating_add(arrival),
                flops,
                input: self.input,
            });
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Datacenter>()
}
