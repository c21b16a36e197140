//! The entities that last: markets, providers and consumers.

use std::collections::BTreeSet;

use ges::prelude::*;

use crate::Auction;
use crate::bidding::{Agent, Auctioneer, AuctioneerProxy, STARTING_PRICE};

#[entity]
#[derive(Default)]
pub struct Market {
    consumers: BTreeSet<ConsumerProxy>,
}

#[entity]
impl Market {
    #[async_network_method]
    fn subscribe(&mut self, consumer: ConsumerProxy) {
        self.consumers.insert(consumer);
    }

    #[async_network_method]
    fn unsubscribe(&mut self, consumer: ConsumerProxy) {
        self.consumers.remove(&consumer);
    }

    /// Returns when the market has a consumer.
    #[sync_network_method]
    fn await_demand(&mut self) {
        self.wait_until(|market| !market.consumers.is_empty());
    }

    #[async_network_method]
    pub fn advertise(&self, auctioneer: AuctioneerProxy) {
        for consumer in &self.consumers {
            consumer.announce(auctioneer);
        }
    }
}

#[entity]
pub struct Provider {
    pub market: MarketProxy,
}

#[entity]
impl Provider {
    #[process]
    pub fn serve(&mut self) {
        loop {
            self.delay(nanos(rng().random_range(0..=20_000_000_000)));
            self.market.await_demand();
            let auctioneer = spawn_child(self.proxy(), Auctioneer::default());
            if let Some(winner) = auctioneer.sell(self.market) {
                self.delay(live(|model: &Auction| model.job_time));
                winner.job_done();
            }
        }
    }
}

#[entity]
pub struct Consumer {
    markets: Roster<MarketProxy>,
    /// The position of the market that this consumer trades on.
    market: usize,
    switch_every: u32,
    /// The number of jobs that have no computer yet.
    waiting: u32,
    /// The number of this consumer's agents, of which there is at most one for each waiting job.
    agents: u32,
    won: u32,
    /// The money that no agent has been given.
    budget: u32,
}

#[entity]
impl Consumer {
    pub fn new(markets: Roster<MarketProxy>, market: usize, jobs: u32, switch_every: u32) -> Self {
        let budget = jobs.saturating_mul(rng().random_range(2 * STARTING_PRICE..=10 * STARTING_PRICE));
        Self { markets, market, switch_every, waiting: jobs, agents: 0, won: 0, budget }
    }

    #[async_network_method]
    pub fn begin(&mut self) {
        if self.waiting > 0 {
            self.markets.at(self.market).subscribe(self.proxy());
        }
    }

    #[async_network_method]
    fn announce(&mut self, auctioneer: AuctioneerProxy) {
        // The budget is spread evenly over the jobs that have no agent.
        let limit = self.budget.checked_div(self.waiting - self.agents).unwrap_or(0);
        if limit >= STARTING_PRICE {
            self.budget -= limit;
            self.agents += 1;
            auctioneer.join(spawn_child(self.proxy(), Agent::new(self.proxy(), auctioneer, limit)), self.proxy());
        }
    }

    /// An agent is back, with what it has not spent.
    #[async_network_method]
    pub fn agent_done(&mut self, change: u32, won: bool) {
        self.budget += change;
        self.agents -= 1;
        if !won {
            return;
        }
        self.waiting -= 1;
        self.won += 1;
        if self.waiting == 0 || self.won.checked_rem(self.switch_every) == Some(0) {
            self.markets.at(self.market).unsubscribe(self.proxy());
            self.market = (self.market + 1) % self.markets.len();
            self.begin();
        }
    }

    #[async_network_method]
    fn job_done(&mut self) {
        count("jobs_done", 1);
        sample("job_finish_s", now().as_secs_f64());
    }
}
