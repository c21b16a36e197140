//! Null messages on demand: a core that cannot run on asks those that hold it up.

use std::time::Instant;

use super::channels::{Channels, Policy};
use super::synchronizer::{Port, ProtocolContext};
use crate::transport::Signal;

pub(super) struct OnDemand {
    /// By core: whether we have asked it, and it has not answered.
    asked: Vec<bool>,
    /// By core: whether it has asked us. The answer waits until there is something new to promise.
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
            self.owed[core] = self.owed[core] && !channels.promise(port, core);
        }
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        self.running(channels, port);
        for core in channels.others().filter(|&core| channels.is_waiting_for(core)) {
            if !std::mem::replace(&mut self.asked[core], true) {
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
