//! Links, as a model sees and changes them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::attempt;
use super::hosts::{ToHost, resolve};
use crate::engine::{Core, with_core};
use crate::network::fabric::{LinkChange, LinkInfo};
use crate::world::Change;
use crate::{Error, Host, Result, Time};

/// A link of the network, or both halves of a duplex link. It can be kept in a field and sent in a call.
///
/// A change takes effect as soon as every core is sure to have received it: one lookahead from now, or two under a flow
/// model. A change from the first set-up takes effect at once. [`at`](Self::at) gives a change an exact time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Link {
    first: u32,
    halves: u8,
    time: Option<Time>,
}

/// The link with a name. A duplex link `L` has the halves `L_UP` and `L_DOWN`, and `L` stands for both.
///
/// # Errors
///
/// If there is no such link. The error suggests a name.
#[track_caller]
pub fn link(name: &str) -> Result<Link> {
    let found = with_core(|core| core.map()?.find_link(name)).unwrap_or(Ok(0..0))?;
    Ok(Link { first: found.start, halves: found.len() as u8, time: None })
}

/// The links from one host to another, in order, if there is a route. A route has only one half of a duplex link.
#[must_use]
#[track_caller]
pub fn route(from: impl ToHost, to: impl ToHost) -> Option<Vec<Link>> {
    let from: Host = resolve(&from);
    let to: Host = resolve(&to);
    let links = attempt(|core| Ok(core.map()?.link_ids(from, to)))??;
    Some(links.into_iter().map(|first| Link { first, halves: 1, time: None }).collect())
}

impl Link {
    fn info(self, core: &Core) -> Result<&LinkInfo> {
        let halves = core.map()?.all_links().get(self.first as usize..self.first as usize + usize::from(self.halves));
        halves
            .and_then(<[_]>::first)
            .ok_or_else(|| Error::misuse("the network has no such link", "use only links of this simulation"))
    }

    /// The latency and the bandwidth that the link has now, unless the model has changed it.
    fn by_profiles(self, core: &Core) -> Result<[f64; 2]> {
        self.info(core)?;
        core.link_by_profiles(self.first)
    }

    /// The name of the link.
    #[must_use]
    #[track_caller]
    pub fn name(self) -> String {
        let name = attempt(|core| Ok(self.info(core)?.name.to_string())).unwrap_or_default();
        name.strip_suffix("_UP").filter(|_| self.halves == 2).unwrap_or(&name).to_owned()
    }

    /// The present latency of the link.
    #[must_use]
    #[track_caller]
    pub fn latency(self) -> Duration {
        let seconds = attempt(|core| self.by_profiles(core)).unwrap_or_default()[0];
        Duration::from_nanos((seconds * 1e9).round() as u64)
    }

    /// The present bandwidth of the link, in bytes per second. It is infinite if the topology does not give it.
    #[must_use]
    #[track_caller]
    pub fn bandwidth(self) -> f64 {
        let read = |core: &mut Core| {
            let [_, by_profile] = self.by_profiles(core)?;
            core.consult(|world| Ok(world.links.new_bandwidth(self.first).unwrap_or(by_profile)))
        };
        attempt(read).unwrap_or(f64::INFINITY)
    }

    /// Returns a handle on this link whose changes take effect at `time`: `link.at(time).fail()`.
    ///
    /// A time that is too soon for every core to receive the change ends the run with an error.
    #[must_use]
    pub fn at(self, time: Time) -> Self {
        Self { time: Some(time), ..self }
    }

    /// Takes the link down. A call or reply is lost if a link of its route is down when it would arrive, or during its
    /// transfer as a flow. Routes do not change.
    #[track_caller]
    pub fn fail(self) {
        self.change(LinkChange::Down(true));
    }

    /// Brings the link up again.
    #[track_caller]
    pub fn recover(self) {
        self.change(LinkChange::Down(false));
    }

    /// Sets the link's bandwidth, in bytes per second. Flows adapt at once. Under `routed`, the new bandwidth holds for
    /// the calls made from then on.
    #[track_caller]
    pub fn set_bandwidth(self, bytes_per_second: f64) {
        self.change(LinkChange::Bandwidth(bytes_per_second));
    }

    #[track_caller]
    fn change(self, change: LinkChange) {
        attempt(|core| {
            // Looking the link up fails if it is from another simulation.
            self.info(core)?;
            if let LinkChange::Bandwidth(bandwidth) = change
                && !LinkInfo::is_bandwidth(bandwidth)
            {
                let cause = format_args!("`set_bandwidth` was given {bandwidth}");
                return Err(Error::misuse(cause, "give bytes per second, above zero; to stop all traffic, use `fail`"));
            }
            (0..self.halves)
                .try_for_each(|half| core.change_network(Change::Link(self.first + u32::from(half), change), self.time))
        });
    }
}
