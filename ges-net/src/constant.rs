//! The simplest network.

use std::time::Duration;

use ges_core::{Lookahead, Message, Network};

/// A network in which every call, and every reply, takes the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConstantDelay(Duration);

impl ConstantDelay {
    /// A network with this one-way delay.
    #[must_use]
    pub const fn new(delay: Duration) -> Self {
        Self(delay)
    }
}

impl Network for ConstantDelay {
    fn delay(&self, _: &Message) -> Option<Duration> {
        Some(self.0)
    }

    fn lookahead(&self) -> Lookahead {
        Lookahead::new(self.0, "the constant delay of every link")
    }

    fn is_uniform(&self) -> bool {
        true
    }
}
