//! The standard protocol: a null message to every core whenever time has advanced.

use std::time::Instant;

use super::channels::{Channels, Policy};
use super::synchronizer::Port;

pub(super) struct Standard;

impl Policy for Standard {
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        channels.promise_all(port);
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        channels.promise_all(port);
        None
    }
}
