//! A user submits three jobs to a provider that has room for two, and moves to another core in the middle of it.
//!
//! ```text
//! User ── schedule_job, 25 ms each way ──> Provider: runs each job for 60 s
//!      <─────────── job_done ────────────
//! ```

use std::io::{self, Write};
use std::process::ExitCode;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

#[entity]
struct Provider {
    free: u32,
}

#[entity]
impl Provider {
    #[sync_network_method]
    fn schedule_job(&mut self, owner: UserProxy) -> bool {
        if self.free == 0 {
            return false;
        }
        self.free -= 1;
        self.run_job(owner); // starts a process and returns at once
        true
    }

    #[process]
    fn run_job(&mut self, owner: UserProxy) {
        self.delay(secs(60));
        self.free += 1;
        owner.job_done();
    }
}

#[entity]
struct User {
    provider: ProviderProxy,
    done: u32,
}

#[entity]
impl User {
    #[process]
    fn submit(&mut self, jobs: u32) {
        for _ in 0..jobs {
            // 25 ms there, 25 ms back
            while !self.provider.schedule_job(self.proxy()) {
                self.delay(secs(1));
            }
        }
    }

    #[async_network_method]
    fn job_done(&mut self) {
        self.done += 1;
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Quickstart {}

impl Model for Quickstart {
    const ABOUT: &'static str = "A user submits three jobs to a provider, and changes cores while doing so";
    type Handles = UserProxy;

    fn config(&self) -> ges::Result<Config> {
        Ok(Config::default().network(ConstantDelay::new(millis(25))).cores(2).placement(Placement::Manual).seed(1))
    }

    fn setup(&self) -> ges::Result<UserProxy> {
        let provider = spawn(Provider { free: 2 });
        let user = spawn(User { provider, done: 0 });
        user.submit(3);
        Ok(user)
    }

    fn drive(&self, sim: &mut Simulation, &user: &UserProxy) -> ges::Result<()> {
        sim.run_until(Time::ZERO + secs(30))?;
        sim.migrate(user, (sim.core_of(user) + 1) % sim.cores()) // moves in the middle of its loop
    }

    fn report(&self, outcome: &Outcome, &user: &UserProxy, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{} jobs done at {}\n", outcome.entity(user).done, outcome.end_time())
    }
}

fn main() -> ExitCode {
    ges::main::<Quickstart>()
}
