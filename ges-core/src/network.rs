//! What the core needs to know of a simulated network.

use std::fmt;
use std::time::Duration;

use crate::EntityId;

/// Decides how long a message between two entities takes.
///
/// The answers must follow from the arguments alone, because every core asks, in its own order.
/// Calls to oneself, within a family and from set-up never reach the network.
pub trait Network: Send + Sync + 'static {
    /// The time that a call or a reply takes from one entity to another.
    fn delay(&self, from: EntityId, to: EntityId) -> Duration;

    /// The smallest delay that [`delay`](Self::delay) can give. A smaller one ends the run with an error.
    fn lookahead(&self) -> Lookahead;

    /// Whether every delay equals the lookahead, which saves asking.
    fn is_uniform(&self) -> bool {
        false
    }
}

/// How far cores can run without hearing from each other, and the link that sets this limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lookahead {
    delay: Duration,
    link: String,
}

impl Lookahead {
    /// A lookahead of `delay`. `link` completes the sentence "limited by ...".
    pub fn new(delay: Duration, link: impl Into<String>) -> Self {
        Self { delay, link: link.into() }
    }

    /// The smallest delay between two entities.
    #[must_use]
    pub fn delay(&self) -> Duration {
        self.delay
    }

    /// The link that has this delay.
    #[must_use]
    pub fn link(&self) -> &str {
        &self.link
    }
}

impl fmt::Display for Lookahead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.delay.is_zero() {
            f.write_str("none")?
        } else {
            write!(f, "{:?}", self.delay)?
        }
        write!(f, ", limited by {}", self.link)
    }
}
