//! A base station and its terminals.

use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

use crate::fading::{GAINS, Path, Query, VECTOR_GAINS};

pub const SLOT: Duration = millis(1);
/// A resource block has 12 subcarriers, each with 14 symbols in a slot.
const SYMBOLS_PER_BLOCK: u64 = 12 * 14;
/// The densest modulation is 64-QAM.
const MOST_BITS_PER_SYMBOL: u8 = 6;
/// The weight of the latest slot in a terminal's mean rate.
const SMOOTHING: f64 = 0.05;

/// A resource block that carries data for a terminal.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Grant {
    block: usize,
    bits_per_symbol: u8,
}

/// What a base station knows of one of its terminals.
#[derive(Serialize, Deserialize)]
pub struct Subscriber {
    terminal: TerminalProxy,
    /// The time that a signal takes beyond the network's delay.
    propagation: Duration,
    /// The bits per symbol that each block could carry, by the latest report. It is empty before the first.
    quality: Vec<u8>,
    /// The moving mean of the bits per symbol that the terminal was granted in all blocks of a slot.
    mean_rate: f64,
}

impl Subscriber {
    pub fn new(terminal: TerminalProxy, propagation: Duration) -> Self {
        Self { terminal, propagation, quality: Vec::new(), mean_rate: 0.0 }
    }

    fn quality_of(&self, block: usize) -> u8 {
        self.quality.get(block).copied().unwrap_or(0)
    }

    /// The claim to a block under proportional fairness.
    fn priority(&self, block: usize) -> f64 {
        f64::from(self.quality_of(block)) / (1.0 + self.mean_rate)
    }
}

#[entity]
pub struct Station {
    pub subscribers: Vec<Subscriber>,
    pub blocks: usize,
}

#[entity]
impl Station {
    /// Shares out the blocks of a slot, and transmits for the length of that slot. Every terminal hears the pilots.
    #[async_network_method(duration = SLOT)]
    pub fn transmit(&mut self) {
        let mut grants: Vec<Vec<Grant>> = vec![Vec::new(); self.subscribers.len()];
        for block in 0..self.blocks {
            if let Some((seat, subscriber)) = self.first_in_line(block) {
                grants[seat].push(Grant { block, bits_per_symbol: subscriber.quality_of(block) });
            }
        }
        let station: StationProxy = self.proxy();
        for (subscriber, grants) in self.subscribers.iter_mut().zip(grants) {
            let rate: f64 = grants.iter().map(|grant| f64::from(grant.bits_per_symbol)).sum();
            subscriber.mean_rate += SMOOTHING * (rate - subscriber.mean_rate);
            subscriber.terminal.after(subscriber.propagation).receive(station, grants);
        }
    }

    /// The subscriber with the best claim to a block, and its seat, unless none can use the block.
    fn first_in_line(&self, block: usize) -> Option<(usize, &Subscriber)> {
        let able = self.subscribers.iter().enumerate().filter(|(_, subscriber)| subscriber.quality_of(block) > 0);
        able.max_by(|(_, one), (_, other)| one.priority(block).total_cmp(&other.priority(block)))
    }

    /// Decodes a terminal's report, which takes a slot.
    #[async_network_method(duration = SLOT)]
    fn report(&mut self, seat: usize, quality: Vec<u8>) {
        self.subscribers[seat].quality = quality;
    }
}

/// The radio channel from one base station to one terminal.
#[derive(Serialize, Deserialize)]
pub struct Channel {
    /// The mean received power, as a multiple of the noise.
    pub mean_power: f64,
    pub paths: Vec<Path>,
}

#[entity]
pub struct Terminal {
    /// The terminal's position among the subscribers of its station.
    pub seat: usize,
    /// The time that a signal takes beyond the network's delay.
    pub propagation: Duration,
    pub blocks: usize,
    pub serving: Channel,
    pub interfering: Channel,
    pub is_vectorised: bool,
}

#[entity]
impl Terminal {
    /// Decodes the slot that has just ended, and transmits a report on the channel during the next.
    #[async_network_method(duration = SLOT)]
    fn receive(&mut self, station: StationProxy, grants: Vec<Grant>) {
        let quality: Vec<u8> = self.measure();
        for Grant { block, bits_per_symbol } in grants {
            // The channel may have faded since the report on which the station chose the modulation.
            if quality[block] >= bits_per_symbol {
                count("blocks_decoded", 1);
                count("bits", SYMBOLS_PER_BLOCK * u64::from(bits_per_symbol));
            } else {
                count("blocks_lost", 1);
            }
        }
        let unusable: usize = quality.iter().filter(|&&bits| bits == 0).count();
        sample("outage", unusable as f64 / self.blocks as f64);
        station.after(self.propagation).report(self.seat, quality);
    }

    fn gains(&self, channel: &Channel) -> Vec<f64> {
        let query = Query { paths: channel.paths.clone(), time_s: now().as_secs_f64(), blocks: self.blocks };
        if self.is_vectorised { VECTOR_GAINS.call(query) } else { GAINS.call(query) }
    }

    /// The whole bits per symbol that each block can carry now, by Shannon's formula.
    fn measure(&self) -> Vec<u8> {
        let wanted: Vec<f64> = self.gains(&self.serving);
        let unwanted: Vec<f64> = self.gains(&self.interfering);
        let capacity = |(wanted, unwanted): (f64, f64)| {
            let sinr: f64 = self.serving.mean_power * wanted / (1.0 + self.interfering.mean_power * unwanted);
            (((1.0 + sinr) as u64).ilog2() as u8).min(MOST_BITS_PER_SYMBOL)
        };
        wanted.into_iter().zip(unwanted).map(capacity).collect()
    }
}
