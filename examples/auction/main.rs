//! Consumers bid for computers in English auctions, until all their jobs have run.
//!
//! ```text
//! Provider ─ child ─ Auctioneer ── advertise ──> Market ── announce ──> Consumer
//!     │                  ^                                                 │ child
//!     │                  └───────────── join, bid, leave ───────────── Agent
//!     └── runs the winner's job for 60 s, and is idle for 0 to 20 s
//! ```
//!
//! Every link takes 25 ms, so the run is short bursts of bidding between long silences. Each market starts on one core
//! with its providers and consumers, but a share of those consumers trade on other markets.

mod bidding;
mod market;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use market::{Consumer, Market, Provider};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Auction {
    markets: usize,
    /// The number of consumers per market.
    consumers: usize,
    /// The number of providers per market.
    providers: usize,
    /// The number of jobs per consumer.
    jobs: u32,
    /// The share of consumers that trade on another market than their own.
    external: f64,
    /// An external consumer goes on to the next market after this many jobs. With 0 it never does.
    switch_every: u32,
    /// How long a provider takes for a job.
    job_time: Duration,
}

impl Default for Auction {
    fn default() -> Self {
        Self { markets: 4, consumers: 100, providers: 10, jobs: 10, external: 0.3, switch_every: 0, job_time: secs(60) }
    }
}

impl Model for Auction {
    const ABOUT: &'static str = "Consumers bid for computers in English auctions";
    const LIVE: &'static [&'static str] = &["job_time"];
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(0.0..=1.0).contains(&self.external) {
            return Err(ges::Error::input("`external` is a share, from 0 to 1"));
        }
        if self.markets == 0 || self.providers == 0 {
            return Err(ges::Error::input("`markets` and `providers` must be at least 1"));
        }
        Ok(Config::default().network(ConstantDelay::new(millis(25))))
    }

    fn setup(&self) -> ges::Result<()> {
        let markets = spawn_many(self.markets, |_, _| Market::default());
        let externals = if self.markets > 1 { (self.consumers as f64 * self.external).round() as usize } else { 0 };
        for (home, market) in markets.iter().enumerate() {
            for provider in spawn_many(self.providers, |_, _| Provider { market }) {
                colocate(market, provider);
                provider.serve();
            }
            for at in 0..self.consumers {
                // The external consumers take the other markets in turn.
                let is_external = at < externals;
                let trades_on = if is_external { home + 1 + at % (self.markets - 1) } else { home };
                let switch_every = if is_external { self.switch_every } else { 0 };
                let consumer = spawn(Consumer::new(markets, trades_on % self.markets, self.jobs, switch_every));
                colocate(market, consumer);
                consumer.begin();
            }
        }
        Ok(())
    }

    fn report(&self, outcome: &Outcome, (): &(), out: &mut dyn Write) -> io::Result<()> {
        let done = outcome.metrics().counter("jobs_done");
        let all = (self.markets * self.consumers) as u64 * u64::from(self.jobs);
        writeln!(out, "{done} of {all} jobs done at {:.1}\n", outcome.end_time())
    }
}

fn main() -> ExitCode {
    ges::main::<Auction>()
}
