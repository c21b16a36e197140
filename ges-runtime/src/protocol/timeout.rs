//! The timeout protocol: a null message on a channel that has been silent for some real time.

use std::time::{Duration, Instant};

use super::channels::{Channels, Policy};
use super::synchronizer::{Port, ProtocolContext};

/// A stretch of real time in which a core has been sent no promise.
#[derive(Clone, Copy)]
struct Silence {
    /// The number of promises that the core had been sent when the stretch began.
    sent: u64,
    since: Instant,
}

pub(super) struct Timeout {
    /// For each core, how long its channel has been silent.
    silences: Vec<Silence>,
    pub timeout: Duration,
}

impl Timeout {
    pub fn new(context: &ProtocolContext, timeout: Duration) -> Self {
        Self { silences: vec![Silence { sent: 0, since: Instant::now() }; context.cores], timeout }
    }

    /// Sends the promises that are due. Returns when the next one will be due, if any is held back.
    fn tick(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        let now = Instant::now();
        let mut next: Option<Instant> = None;
        for core in channels.others() {
            let Silence { sent, since } = &mut self.silences[core];
            if *sent == channels.sent(core) && now - *since >= self.timeout {
                channels.promise(port, core);
            }
            if *sent != channels.sent(core) {
                *sent = channels.sent(core);
                *since = now;
            }
            if channels.can_promise(core) {
                let due: Instant = *since + self.timeout;
                next = Some(next.map_or(due, |next| next.min(due)));
            }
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
