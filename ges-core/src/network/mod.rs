//! What the core needs to know of a simulated network.

mod equipment;
pub mod fabric;
mod hosts;
pub(crate) mod outages;
mod profile;
mod reading;

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use equipment::{DiskInfo, Power};
use fabric::{Fabric, FirstReading, Gap, LinkInfo, Map};
pub use hosts::{Host, HostInfo, Hosts, suggestion};
pub use profile::Profile;

use crate::{EntityId, Time};

/// Decides how long a message between two entities takes.
///
/// The answers must follow from the arguments alone, because every core asks, in its own order.
/// Calls to oneself, within a family and from set-up never reach the network.
pub trait Network: Any + Send + Sync {
    /// The time that a call or a reply takes. Returning `None` means that there is no route, and ends the run with an
    /// error.
    fn delay(&self, message: &Message) -> Option<Duration>;

    /// The smallest delay that [`delay`](Self::delay) can return. A smaller delay ends the run with an error.
    ///
    /// Messages within one of the network's [`hosts`](Self::hosts) may be faster, since its entities share a core.
    fn lookahead(&self) -> Lookahead;

    /// Whether every delay equals the lookahead. The engine then does not call [`delay`](Self::delay) for each message.
    fn is_uniform(&self) -> bool {
        false
    }

    /// The hosts on which entities live, if the network has any.
    fn hosts(&self) -> Option<&Hosts> {
        None
    }

    /// The warnings that a simulation on this network gives. By default they are the warnings of its hosts.
    fn warnings(&self) -> Vec<String> {
        self.hosts().map(|hosts| hosts.warnings().to_vec()).unwrap_or_default()
    }

    #[doc(hidden)]
    fn fabric(&self) -> Option<&dyn Fabric> {
        None
    }

    /// This network with its topology file read by the rules of the first release, for the checkpoints of that release.
    #[doc(hidden)]
    fn first_reading(&self) -> Option<FirstReading<Arc<dyn Network>>> {
        None
    }
}

/// A call or a reply, as a [`Network`] sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The entity that sends the message.
    pub sender: EntityId,
    /// The entity that receives the message.
    pub target: EntityId,
    /// The host of the sender. In a network without hosts, all entities have the same host.
    pub from: Host,
    /// The host of the target.
    pub to: Host,
    /// The size in bytes that the method states, or else the size of the serialised arguments or result.
    pub bytes: u64,
    /// The time at which the message is sent.
    pub time: Time,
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

impl Gap {
    /// The lookahead between two cores that this gap separates in `network`.
    #[must_use]
    pub fn lookahead(&self, network: &dyn Network) -> Lookahead {
        let [from, to]: [&str; 2] = self.ends.map(|host| network.hosts().map_or("", |all| all[host].name()));
        let cause: String = match network.fabric().and_then(|fabric| self.slowest_link(fabric.map())) {
            Some(slowest) => format!("link {:?}, between hosts {from:?} and {to:?}", slowest.name),
            None => format!("the links between hosts {from:?} and {to:?}"),
        };
        Lookahead::new(Duration::from_nanos(self.width), cause)
    }

    /// The link with the highest latency on the route between the two ends. Of equal links, the first is taken.
    fn slowest_link<'a>(&self, map: &'a dyn Map) -> Option<&'a LinkInfo> {
        let [one, other] = self.ends;
        let route: Vec<u32> = map.link_ids(one, other).or_else(|| map.link_ids(other, one))?;
        let links = route.into_iter().map(|link| &map.all_links()[link as usize]);
        links.reduce(|slowest, link| if link.latency > slowest.latency { link } else { slowest })
    }
}
