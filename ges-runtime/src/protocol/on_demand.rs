//! Null messages on demand: a core that cannot run on asks the cores that hold it up.

use std::time::Instant;

use super::channels::{Channels, Policy};
use super::synchronizer::{Port, ProtocolContext};
use crate::transport::Signal;

pub(super) struct OnDemand {
    /// For each core, whether this core has asked it for a promise, and has had no answer.
    asked: Vec<bool>,
    /// For each core, whether it has asked this core. The answer waits until there is something new to promise.
    owed: Vec<bool>,
}

impl OnDemand {
    pub fn new(context: &ProtocolContext) -> Self {
        Self { asked: vec![false; context.cores], owed: vec![false; context.cores] }
    }
}

impl Policy for OnDemand {
    fn open(&mut self) {
        self.asked.fill(false);
        self.owed.fill(false);
    }

    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        for core in channels.others() {
            if self.owed[core] {
                let has_answered: bool = channels.promise(port, core);
                self.owed[core] = !has_answered;
            }
        }
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        self.running(channels, port);
        for core in channels.others().filter(|&core| channels.is_waiting_for(core)) {
            if !self.asked[core] {
                self.asked[core] = true;
                port.post(core, Some(Signal::Request));
            }
        }
        None
    }

    fn observe(&mut self, from: usize, signal: &Signal) {
        match signal {
            Signal::Request => self.owed[from] = true,
            Signal::Promise(_) => self.asked[from] = false,
            Signal::BarrierRequest | Signal::Horizon(_) | Signal::Turn(_) => {}
        }
    }
}
