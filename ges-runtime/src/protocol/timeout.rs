//! The timeout protocol: a null message on a channel that has been silent for some real time.

use std::time::{Duration, Instant};

use super::channels::{Channels, Policy};
use super::synchronizer::{Port, ProtocolContext};

pub(super) struct Timeout {
    /// By core: the number of promises that it had been sent when we last looked, and since when that is so.
    silences: Vec<(u64, Instant)>,
    pub timeout: Duration,
}

impl Timeout {
    pub fn new(context: &ProtocolContext, timeout: Duration) -> Self {
        Self { silences: vec![(0, Instant::now()); context.cores], timeout }
    }

    /// Sends what is due. Returns when the next promise will be, if any is held back.
    fn tick(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        let (now, mut next) = (Instant::now(), None);
        for core in channels.others() {
            let (sent, since) = &mut self.silences[core];
            if *sent == channels.sent(core) && now - *since >= self.timeout {
                channels.promise(port, core);
            }
            if *sent != channels.sent(core) {
                (*sent, *since) = (channels.sent(core), now);
            }
            next = next.into_iter().chain(channels.can_promise(core).then(|| *since + self.timeout)).min();
        }
        next
    }
}

impl Policy for Timeout {
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        self.tick(channels, port);
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        self.tick(channels, port)
    }
}
