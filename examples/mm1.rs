//! A queue with one server and Poisson arrivals. By default it is M/M/1, whose mean response time is
//! `service / (1 - load)`.
//!
//! ```text
//!   Source ── jobs ──> Server
//! ```
//!
//! `mm1.toml` beside this file sweeps it.

use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

/// The distribution of the service times. Every choice has the same mean.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Spread {
    Exponential,
    Uniform,
    Constant,
}

impl Spread {
    fn draw(self, mean: Duration) -> Duration {
        mean.mul_f64(match self {
            Self::Exponential => rng().sample(rand_distr::Exp1),
            Self::Uniform => rng().random_range(0.0..2.0),
            Self::Constant => 1.0,
        })
    }
}

#[entity]
struct Source {
    server: ServerProxy,
}

#[entity]
impl Source {
    #[process]
    fn send(&mut self) {
        self.server.serve(now());
        let gap = live(|model: &Queue| model.service.div_f64(model.load));
        next_round(Spread::Exponential.draw(gap));
    }
}

#[entity]
struct Server {
    spread: Spread,
    service: Duration,
}

#[entity]
impl Server {
    #[async_network_method]
    fn serve(&mut self, sent: Time) {
        busy(self.spread.draw(self.service));
        histogram("response_s", (now() - sent).as_secs_f64());
    }
}

#[derive(Serialize, Deserialize)]
struct Queue {
    /// The share of the time that the server is busy.
    load: f64,
    /// The mean time that a job takes.
    service: Duration,
    spread: Spread,
}

impl Default for Queue {
    fn default() -> Self {
        Self { load: 0.5, service: millis(10), spread: Spread::Exponential }
    }
}

impl Model for Queue {
    const ABOUT: &'static str = "A queue with one server and Poisson arrivals";
    const LIVE: &'static [&'static str] = &["load"];
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.load <= 0.0 || self.service.is_zero() {
            return Err(ges::Error::input("`load` and `service` must be above zero"));
        }
        // A random multiple of a longer time might not fit into a `Duration`.
        if self.service.as_secs_f64() / self.load.min(1.0) > 1e17 {
            return Err(ges::Error::input("`service`, and `service` divided by `load`, can be at most 1e17 s"));
        }
        Ok(Config::default().warm_up(Time::ZERO + secs(10)).until(Time::ZERO + secs(110)))
    }

    fn setup(&self) -> ges::Result<()> {
        let server = spawn(Server { spread: self.spread, service: self.service });
        spawn(Source { server }).every(self.service).send();
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Queue>()
}
