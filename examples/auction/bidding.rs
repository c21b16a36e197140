//! The entities of one auction, which retire after it.

use std::collections::BTreeMap;
use std::time::Duration;

use ges::prelude::*;

use crate::market::{ConsumerProxy, MarketProxy};

pub const STARTING_PRICE: u32 = 100;
const INCREMENT: u32 = 100;
/// An auction closes after this long without a bid.
const SILENCE: Duration = secs(1);

#[entity]
#[derive(Default)]
pub struct Auctioneer {
    /// The agents that are still bidding, each with its consumer.
    bidders: BTreeMap<AgentProxy, ConsumerProxy>,
    best: Option<(AgentProxy, u32)>,
    last_bid: Time,
    closed: bool,
}

#[entity]
impl Auctioneer {
    /// Holds the auction, and returns the winner.
    #[sync_network_method]
    pub fn sell(&mut self, market: MarketProxy) -> Option<ConsumerProxy> {
        market.advertise(self.proxy());
        self.last_bid = now();
        while now() < self.last_bid + SILENCE {
            self.wait(self.last_bid + SILENCE);
        }
        self.closed = true;
        count("auctions", 1);
        let winner = self.best.map(|(agent, price)| {
            sample("price", price.into());
            self.bidders[&agent]
        });
        for agent in std::mem::take(&mut self.bidders).into_keys() {
            agent.dismiss(self.best.filter(|(best, _)| *best == agent).map(|(_, price)| price));
        }
        // The auctioneer stays for the calls that are still on their way.
        self.proxy().after(SILENCE).go_home();
        winner
    }

    fn asking_price(&self) -> u32 {
        self.best.map_or(STARTING_PRICE, |(_, price)| price + INCREMENT)
    }

    #[async_network_method]
    pub fn join(&mut self, agent: AgentProxy, consumer: ConsumerProxy) {
        if self.closed {
            return agent.dismiss(None);
        }
        self.bidders.insert(agent, consumer);
        agent.ask(self.asking_price());
    }

    /// The first bid at the asking price stands, and the others are asked for more.
    #[async_network_method]
    fn bid(&mut self, agent: AgentProxy, price: u32) {
        if self.bidders.contains_key(&agent) && price >= self.asking_price() {
            self.best = Some((agent, price));
            self.last_bid = now();
            count("bids", 1);
            for other in self.bidders.keys().filter(|&&other| other != agent) {
                other.ask(self.asking_price());
            }
        }
    }

    /// The best bidder is held to its bid.
    #[async_network_method]
    fn leave(&mut self, agent: AgentProxy) {
        let is_best = self.best.is_some_and(|(best, _)| best == agent);
        if !is_best && self.bidders.contains_key(&agent) {
            self.bidders.remove(&agent);
            agent.dismiss(None);
        }
    }

    #[async_network_method]
    fn go_home(&mut self) {
        retire();
    }
}

#[entity]
pub struct Agent {
    consumer: ConsumerProxy,
    auctioneer: AuctioneerProxy,
    limit: u32,
}

#[entity]
impl Agent {
    pub fn new(consumer: ConsumerProxy, auctioneer: AuctioneerProxy, limit: u32) -> Self {
        Self { consumer, auctioneer, limit }
    }

    #[async_network_method]
    fn ask(&mut self, price: u32) {
        if price <= self.limit { self.auctioneer.bid(self.proxy(), price) } else { self.auctioneer.leave(self.proxy()) }
    }

    /// Ends the agent's work. `price` is the price to pay, if the agent has won.
    #[async_network_method]
    fn dismiss(&mut self, price: Option<u32>) {
        self.consumer.agent_done(self.limit - price.unwrap_or(0), price.is_some());
        retire();
    }
}
