//! Asks the network how a message travels.

use std::time::Duration;

use super::transit::Path;
use super::{Core, Output, Settings, faults};
use crate::network::fabric::RouteCost;
use crate::queue::EventId;
use crate::time::ticks;
use crate::types::event::{Event, Kind};
use crate::types::registry;
use crate::{Error, ErrorKind, Host, Message, Network, Result, hash};

/// The delay of every call between two entities of different families, if there is just one.
pub(super) fn plain_delay(settings: &Settings) -> Option<u64> {
    if !settings.jitter.is_zero() || registry::fixed_lookahead().is_some() {
        return None;
    }
    settings.network.as_ref().is_none_or(|network| network.is_uniform()).then(|| ticks(settings.lookahead))
}

/// Whether the links of the network lose messages at random.
pub(super) fn has_lossy_links(settings: &Settings) -> bool {
    settings.network.as_deref().and_then(Network::fabric).is_some_and(|fabric| fabric.map().has_loss())
}

/// How an event gets to another family. Delays are in nanoseconds.
pub(super) enum Way {
    /// With the delay of its method, which no fault touches.
    Fixed(u64),
    Network(u64),
    Flow(Path),
}

impl Core {
    /// The way of an event that leaves `after` nanoseconds from now.
    #[inline(never)]
    pub(super) fn way_of(&mut self, id: EventId, after: u64) -> Result<Way> {
        let event = &self.queue.store[id];
        if let Some(delays) = self.rows[usize::from(event.row())].method.delays {
            return Ok(Way::Fixed(ticks(delays[usize::from(event.kind() == Kind::Reply)])));
        }
        let spread = if faults::is_immune(event.kind()) { 0 } else { ticks(self.settings.jitter) };
        let jitter = ((u128::from(self.luck(event, 1)) * (u128::from(spread) + 1)) >> 64) as u64;
        Ok(match Error::catch(|| self.ask_network(id, after))? {
            Way::Network(delay) => {
                let delay = delay.saturating_add(jitter);
                let arrival = self.current.key.time.saturating_add(Duration::from_nanos(delay.saturating_add(after)));
                if self.world.residents.needed_until(self.current.entity).is_some() {
                    self.put_out(Output::Heard(self.current.entity, arrival));
                }
                Way::Network(delay)
            }
            Way::Flow(path) => Way::Flow(Path { latency: path.latency + jitter as f64, ..path }),
            fixed @ Way::Fixed(_) => fixed,
        })
    }

    fn ask_network(&mut self, id: EventId, after: u64) -> Result<Way> {
        let Some(network) = self.settings.network.as_deref() else { return Ok(Way::Network(0)) };
        if network.is_uniform() {
            return Ok(Way::Network(self.settings.network_lookahead));
        }
        let (now, event) = (self.current.key.time, &mut self.queue.store[id]);
        let (sender, target, immune) = (event.sender, event.target, faults::is_immune(event.kind()));
        let world = self.world.at(now);
        // What cannot be routed for want of a target is dealt with when it is due, as on any network.
        let unrouted = Way::Network(ticks(self.settings.lookahead));
        let (from, to) = match (world.residents.get(sender), world.residents.get(target)) {
            (Some(from), Some(to)) => (from, to),
            _ if network.hosts().is_some() => return Ok(unrouted),
            _ => Default::default(),
        };
        let bytes = match self.reply_size {
            Some(stated) => stated,
            None if immune => 0,
            None => event.size(&mut self.scratch)?,
        };
        let passage = match network.fabric() {
            Some(fabric) => {
                self.route_cache.get_or_insert_with(|| fabric.route_cache()).cost(from, to, bytes, &world.links)
            }
            None => {
                let time = now.saturating_add(Duration::from_nanos(after));
                let message = Message { sender, target, from, to, bytes, time };
                checked_delay(network, &message, self.settings.lookahead)?.map(|delay| (RouteCost::Direct(delay), 0.0))
            }
        };
        let Some((passage, loss)) = passage else {
            return if immune { Ok(unrouted) } else { Err(no_route(network, event, from, to)) };
        };
        if loss > 0.0 {
            self.draw_loss(id, loss);
        }
        Ok(match passage {
            RouteCost::Direct(delay) => Way::Network(delay),
            RouteCost::Shared(latency) => Way::Flow(Path { from, to, bytes, latency }),
        })
    }

    /// Decides whether the links of its route lose an event. A lost event still travels, and is dropped on arrival.
    fn draw_loss(&mut self, id: EventId, chance: f64) {
        let luck = self.unit_luck(&self.queue.store[id], 3);
        self.queue.store[id].set_dropped(luck < chance);
    }

    /// Whether a link is down on the route of an event that arrives now.
    pub(super) fn is_cut_off(&mut self, id: EventId) -> bool {
        let event = &self.queue.store[id];
        let world = self.world.at(event.time);
        let fabric = self.settings.network.as_deref().and_then(Network::fabric).filter(|_| world.links.any_down());
        match (fabric, world.residents.get(event.sender), world.residents.get(event.target)) {
            (Some(fabric), Some(from), Some(to)) => {
                self.route_cache.get_or_insert_with(|| fabric.route_cache()).is_cut(from, to, &world.links)
            }
            _ => false,
        }
    }

    /// A random number for one message. It comes from no entity's stream, so faults do not shift the model's draws.
    fn luck(&self, event: &Event, purpose: u64) -> u64 {
        let words = [purpose, event.sender.as_u64(), event.counter];
        hash::finish(words.into_iter().fold(hash::finish(self.settings.seed), hash::fold))
    }

    /// The [`luck`](Self::luck) of a message as a number from 0 up to 1, to compare with a chance.
    pub(super) fn unit_luck(&self, event: &Event, purpose: u64) -> f64 {
        (self.luck(event, purpose) >> 11) as f64 / (1_u64 << 53) as f64
    }
}

fn checked_delay(network: &dyn Network, message: &Message, lookahead: Duration) -> Result<Option<u64>> {
    let within_host = network.hosts().is_some() && message.from == message.to;
    match network.delay(message) {
        Some(delay) if delay < lookahead && !within_host => Err(Error::misuse(
            format_args!(
                "the network gave a delay of {delay:?} to {}, below its lookahead of {lookahead:?}",
                message.target
            ),
            "make `Network::lookahead` return the smallest delay that `Network::delay` can give",
        )),
        delay => Ok(delay.map(ticks)),
    }
}

#[cold]
fn no_route(network: &dyn Network, event: &Event, from: Host, to: Host) -> Error {
    let ends = match network.hosts() {
        Some(hosts) => format!("host {:?} to host {:?}", hosts[from].name(), hosts[to].name()),
        None => format!("{} to {}", event.sender, event.target),
    };
    let what = if event.kind() == Kind::Reply { "reply" } else { "call" };
    let cause = format_args!("there is no route from {ends}, for a {what} of `{:?}`", event.method());
    let remedy = match network.fabric().and_then(|fabric| fabric.map().link_ids(to, from)) {
        Some(_) => "there is one the other way, so look for a directed edge or for a route with symmetrical=\"NO\"",
        None if network.fabric().is_some() => {
            "link the two, or put the entities on hosts that are linked; a zone with `Full` routing has only the routes \
             that it declares, where `Floyd` also chains them"
        }
        None => "put the entities on hosts that have one",
    };
    Error::new(ErrorKind::NoRoute, cause).with_remedy(remedy)
}
