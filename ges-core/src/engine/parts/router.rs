//! Asks the network how one message travels, and whether it is lost on the way.

use std::time::Duration;

use super::shared_state::SharedState;
use crate::engine::data::messages::Path;
use crate::engine::data::settings::NetworkSettings;
use crate::losses::Fault;
use crate::network::fabric::{RouteCache, RouteCost};
use crate::time::ticks;
use crate::types::event::{Event, Kind};
use crate::types::registry;
use crate::world::World;
use crate::{EntityId, Error, ErrorKind, Host, Hosts, Message, Network, Result, Time, hash};

/// How the network takes an event to another family. Delays are in nanoseconds.
#[derive(Debug)]
pub(crate) enum Delivery {
    /// The event takes this delay through the network.
    Network(u64),
    /// The event shares bandwidth, so the flow solver decides when it arrives.
    Flow(Path),
}

/// The stated size that marks an event as one between an entity and the agent of its host, which takes no time.
const LOCAL: u64 = u64::MAX;

/// What a random number of a message is for. The values are part of every result with jitter or loss.
#[derive(Clone, Copy)]
enum Draw {
    Jitter = 1,
    NetworkLoss = 2,
    LinkLoss = 3,
}

/// Whether the network has any fault that could lose an event.
#[inline(always)]
pub(crate) fn may_be_lost(event: &Event, shared: &SharedState) -> bool {
    shared.world().is_faulty() || event.is_dropped()
}

/// Whether the network's faults pass an event by. They do so for crashes and restarts, which are the experimenter's.
pub(crate) fn is_immune(kind: Kind) -> bool {
    matches!(kind, Kind::Crash | Kind::Restart)
}

pub(crate) struct Router {
    /// The delay of every call between two families, in nanoseconds, if all such calls have the same.
    plain_delay: Option<u64>,
    network: NetworkSettings,
    /// The lookahead of the whole model.
    lookahead: Duration,
    seed: u64,
    /// The cache is made when it is first needed.
    routes: Option<Box<dyn RouteCache>>,
    /// The size that the method has stated for the reply that is being sent.
    reply_size: Option<u64>,
}

impl Router {
    pub fn new(network: NetworkSettings, lookahead: Duration, seed: u64) -> Self {
        let is_plain: bool = network.jitter.is_zero()
            && network.faults.is_none()
            && registry::fixed_lookahead().is_none()
            && network.model.as_ref().is_none_or(|model| model.is_uniform());
        let plain_delay: Option<u64> = is_plain.then(|| ticks(lookahead));
        Self { plain_delay, network, lookahead, seed, routes: None, reply_size: None }
    }

    #[inline(always)]
    pub fn plain_delay(&self) -> Option<u64> {
        self.plain_delay
    }

    /// Whether the network loses messages from the start.
    pub fn is_lossy(&self) -> bool {
        self.network.loss > 0.0
            || self.network.fabric().is_some_and(|fabric| fabric.map().has_loss())
            || self.has_outages()
    }

    /// Whether pauses or ordered delivery may change the time at which an event arrives.
    #[inline]
    pub fn shifts_arrivals(&self) -> bool {
        self.network.faults.is_some() | (self.network.is_ordered & self.plain_delay.is_none())
    }

    /// When an event that is due at a time reaches its entity, which may be paused.
    #[inline]
    pub fn after_pauses(&self, event: &Event, time: Time) -> Time {
        let faults = self.network.faults.as_ref().filter(|_| !is_immune(event.kind()));
        faults.map_or(time, |faults| faults.after_pauses(event.target, time))
    }

    /// Whether the run has a schedule of faults, or a profile takes any host or link down.
    pub fn has_outages(&self) -> bool {
        self.network.faults.is_some()
            || self.network.hosts().is_some_and(Hosts::has_state_profiles)
            || self.network.fabric().is_some_and(|fabric| fabric.map().has_state_profiles())
    }

    /// Has all events be [`LOCAL`], until [`end_local`](Self::end_local) gets the result of this.
    pub fn begin_local(&mut self) -> Option<u64> {
        self.reply_size = Some(LOCAL);
        self.plain_delay.take()
    }

    #[inline]
    pub fn is_local(&self) -> bool {
        self.reply_size == Some(LOCAL)
    }

    pub fn end_local(&mut self, plain_delay: Option<u64>) {
        self.reply_size = None;
        self.plain_delay = plain_delay;
    }

    #[inline(always)]
    pub fn set_reply_size(&mut self, bytes: Option<u64>) {
        self.reply_size = bytes.map(|bytes| bytes.min(LOCAL - 1));
    }

    /// How an event travels through the network, if it leaves `after` nanoseconds from `now`.
    #[inline]
    pub fn delivery(
        &mut self,
        event: &mut Event,
        now: Time,
        after: u64,
        shared: &mut SharedState,
        scratch: &mut Vec<u8>,
    ) -> Result<Delivery> {
        let mut more: u64 = self.jitter(event);
        if let Some(faults) = self.network.faults.as_ref().filter(|_| !is_immune(event.kind())) {
            let leaves: Time = now.saturating_add(Duration::from_nanos(after));
            more = more.saturating_add(faults.delay((event.sender, event.counter), event.target, leaves));
        }
        Ok(match Error::catch(|| self.ask_network(event, now, after, shared, scratch))? {
            Delivery::Network(delay) => Delivery::Network(delay.saturating_add(more)),
            Delivery::Flow(path) => Delivery::Flow(Path { latency: path.latency + more as f64, ..path }),
        })
    }

    /// How a message travels that uses no shared bandwidth. Under ordered delivery an empty one is a flow all the same, since
    /// only the solver knows when those before it arrive.
    #[inline]
    fn direct(&self, event: &Event, path: Path, delay: u64) -> Delivery {
        let is_flow: bool = self.network.is_ordered
            && path.bytes == 0
            && !is_immune(event.kind())
            && self.network.solver_lead().is_some_and(|lead| delay / 2 >= lead);
        if is_flow { Delivery::Flow(Path { latency: delay as f64, ..path }) } else { Delivery::Network(delay) }
    }

    /// The random part of an event's delay, in nanoseconds.
    #[inline]
    fn jitter(&self, event: &Event) -> u64 {
        if self.network.jitter.is_zero() || is_immune(event.kind()) {
            return 0;
        }
        let choices: u128 = u128::from(ticks(self.network.jitter)) + 1;
        ((u128::from(self.message_random(event, Draw::Jitter)) * choices) >> 64) as u64
    }

    fn ask_network(
        &mut self,
        event: &mut Event,
        now: Time,
        after: u64,
        shared: &mut SharedState,
        scratch: &mut Vec<u8>,
    ) -> Result<Delivery> {
        let Some(network) = self.network.model.as_deref() else { return Ok(Delivery::Network(0)) };
        if network.is_uniform() {
            return Ok(Delivery::Network(self.network.lookahead));
        }
        let is_immune: bool = is_immune(event.kind());
        let world: &World = shared.world_at(now);
        // An event that has no target to be routed to is dealt with when it is due, as on any network.
        let unrouted = Delivery::Network(ticks(self.lookahead));
        let (from, to) = match (world.host_of(event.sender), world.host_of(event.target)) {
            (Some(from), Some(to)) => (from, to),
            _ if network.hosts().is_some() => return Ok(unrouted),
            _ => Default::default(),
        };
        let bytes: u64 = match self.reply_size {
            Some(stated) => stated,
            None if is_immune => 0,
            None => event.size(scratch)?,
        };
        let route: Option<(RouteCost, f64)> = match network.fabric() {
            Some(fabric) => self.routes.get_or_insert_with(|| fabric.route_cache()).cost(from, to, bytes, &world.links),
            None => {
                let time: Time = now.saturating_add(Duration::from_nanos(after));
                let message = Message { sender: event.sender, target: event.target, from, to, bytes, time };
                checked_delay(network, &message, self.lookahead)?.map(|delay| (RouteCost::Direct(delay), 0.0))
            }
        };
        let Some((cost, loss)) = route else {
            return if is_immune { Ok(unrouted) } else { Err(no_route(network, event, from, to)) };
        };
        if loss > 0.0 {
            // An event that a link loses still travels, and is dropped on arrival.
            event.set_dropped(self.message_fraction(event, Draw::LinkLoss) < loss);
        }
        Ok(match cost {
            RouteCost::Direct(delay) => self.direct(event, Path { from, to, bytes, latency: 0.0 }, delay),
            RouteCost::Shared(latency) => Delivery::Flow(Path { from, to, bytes, latency }),
            RouteCost::Varying | RouteCost::Broken(_) => {
                let leaves: Time = now.saturating_add(Duration::from_nanos(after));
                self.by_profiles(event, Path { from, to, bytes, latency: 0.0 }, leaves, world)
            }
        })
    }

    /// How an event travels that `leaves` at this time, on a route that exists and that profiles may change.
    #[inline(never)]
    fn by_profiles(&mut self, event: &mut Event, path: Path, leaves: Time, world: &World) -> Delivery {
        let Path { from, to, bytes, .. } = path;
        match self.routes.as_mut().and_then(|routes| routes.cost_at(from, to, bytes, &world.links, leaves)) {
            Some((RouteCost::Shared(latency), _)) => Delivery::Flow(Path { latency, ..path }),
            Some((RouteCost::Direct(delay), _)) => self.direct(event, path, delay),
            Some((RouteCost::Broken(delay), _)) => {
                event.set_broken(true);
                Delivery::Network(delay)
            }
            Some((RouteCost::Varying, _)) | None => unreachable!("the route exists, and has a cost at each time"),
        }
    }

    /// The fault of the network that loses an event which is arriving, if one does.
    pub fn fault(&mut self, event: &Event, shared: &mut SharedState) -> Option<Fault> {
        if !may_be_lost(event, shared) || !event.is_networked() || is_immune(event.kind()) {
            return None;
        }
        if event.is_dropped() {
            return Some(Fault::Loss);
        }
        let world: &World = shared.world_at(event.time);
        if self.has_met_failed_host(event, world) {
            return Some(Fault::Host);
        }
        if event.is_broken() {
            return Some(Fault::Link);
        }
        let fault = world.fault(event.sender, event.target, self.message_fraction(event, Draw::NetworkLoss));
        let scheduled = || self.network.faults.as_ref()?.loss((event.sender, event.counter), event.target, event.time);
        fault.or_else(scheduled).or_else(|| self.is_cut_off(event, world).then_some(Fault::Link))
    }

    /// Whether the host of an entity is down at a time that the `world` has come to.
    pub fn is_host_down(&self, entity: EntityId, world: &World, time: Time) -> bool {
        let Some(hosts) = self.hosts_that_may_fail(world) else { return false };
        world.host_of(entity).is_some_and(|host| !world.outages().of(host, Some(&hosts[host])).is_up(time))
    }

    fn hosts_that_may_fail(&self, world: &World) -> Option<&Hosts> {
        self.network.hosts().filter(|hosts| hosts.has_state_profiles() || !world.outages().is_empty())
    }

    /// Whether either host of an event that is arriving has been down while that was on its way.
    ///
    /// An event does not say when it has left, so this looks back by the time that an empty message takes. The solver follows
    /// a flow for all its way, and the routes look ahead at the profiles.
    fn has_met_failed_host(&mut self, event: &Event, world: &World) -> bool {
        let (Some(_), Some(from), Some(to)) =
            (self.hosts_that_may_fail(world), world.host_of(event.sender), world.host_of(event.target))
        else {
            return false;
        };
        let Self { network, routes, .. } = self;
        let ends = [from, to].map(|host| world.outages().of(host, network.hosts().map(|hosts| &hosts[host])));
        if !ends.iter().any(|end| end.varies()) {
            return false;
        }
        let mut left_by_latency_at = |time: Time| {
            let cache = network.fabric().map(|fabric| routes.get_or_insert_with(|| fabric.route_cache()));
            let latency: u64 = match cache.and_then(|cache| cache.cost_at(from, to, 0, &world.links, time)) {
                Some((RouteCost::Direct(delay) | RouteCost::Broken(delay), _)) => delay,
                _ if from == to => 0,
                _ => network.lookahead,
            };
            Time::from_nanos(event.time.as_nanos().saturating_sub(latency))
        };
        // A profile may have raised the latency since the event has left.
        let guess: Time = left_by_latency_at(event.time);
        let left: Time = guess.max(left_by_latency_at(guess));
        ends.iter().any(|end| end.first_outage(left..=event.time).is_some())
    }

    /// Whether a link is down on the route of an event.
    fn is_cut_off(&mut self, event: &Event, world: &World) -> bool {
        let fabric = self.network.fabric().filter(|_| world.links.any_down());
        match (fabric, world.host_of(event.sender), world.host_of(event.target)) {
            (Some(fabric), Some(from), Some(to)) => {
                self.routes.get_or_insert_with(|| fabric.route_cache()).is_cut(from, to, &world.links)
            }
            _ => false,
        }
    }

    /// A random number for one message. It comes from no entity's stream, so faults do not shift the model's draws.
    fn message_random(&self, event: &Event, draw: Draw) -> u64 {
        let words: [u64; 3] = [draw as u64, event.sender.as_u64(), event.counter];
        hash::finish(words.into_iter().fold(hash::finish(self.seed), hash::fold))
    }

    /// A random number from 0 up to 1 for one message, to compare with a chance.
    fn message_fraction(&self, event: &Event, draw: Draw) -> f64 {
        (self.message_random(event, draw) >> 11) as f64 / (1_u64 << 53) as f64
    }
}

/// The delay that a user's network gives, in nanoseconds. It is an error if that is below the lookahead.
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

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::Lookahead;
    use crate::engine::parts::testing::event;

    /// A network that promises a lookahead of 100 ns, and gives every message this delay.
    struct Delay(Option<u64>);

    impl Network for Delay {
        fn delay(&self, _: &Message) -> Option<Duration> {
            self.0.map(Duration::from_nanos)
        }

        fn lookahead(&self) -> Lookahead {
            Lookahead::new(Duration::from_nanos(100), "the test")
        }
    }

    fn router(delay: Option<u64>, jitter: u64) -> Router {
        let jitter = Duration::from_nanos(jitter);
        let network =
            NetworkSettings { model: Some(Arc::new(Delay(delay))), lookahead: 100, jitter, ..Default::default() };
        Router::new(network, Duration::from_nanos(100), 1)
    }

    fn delay(router: &mut Router, kind: Kind, counter: u64) -> Result<u64, ErrorKind> {
        let shared = &mut SharedState::new(World::new(0.0), None);
        match router.delivery(&mut event(kind, 0, counter), Time::ZERO, 0, shared, &mut Vec::new()) {
            Ok(Delivery::Network(delay)) => Ok(delay),
            Ok(other) => panic!("{other:?}"),
            Err(error) => Err(error.kind()),
        }
    }

    #[test]
    fn jitter_takes_every_value_in_its_range_and_spares_crashes() {
        let router = &mut router(Some(500), 3);
        let delays: std::collections::BTreeSet<_> = (0..200).map(|n| delay(router, Kind::Call, n).unwrap()).collect();
        assert_eq!(Vec::from_iter(delays), [500, 501, 502, 503]);
        assert!((0..200).all(|counter| delay(router, Kind::Crash, counter) == Ok(500)));
    }

    #[test]
    fn a_delay_below_the_lookahead_and_a_missing_route_are_errors() {
        assert_eq!(delay(&mut router(Some(99), 0), Kind::Call, 0), Err(ErrorKind::Misuse));
        assert_eq!(delay(&mut router(None, 0), Kind::Call, 0), Err(ErrorKind::NoRoute));
        assert_eq!(delay(&mut router(None, 0), Kind::Crash, 0), Ok(100));
    }

    #[test]
    fn the_network_loses_its_share_of_the_messages() {
        let mut router = router(Some(100), 0);
        let shared = &mut SharedState::new(World::new(0.25), None);
        let mut is_lost = |counter| {
            let mut event = event(Kind::Call, 0, counter);
            event.set_networked(true);
            router.fault(&event, shared) == Some(Fault::Loss)
        };
        // The count is binomial, with a standard deviation of 43.
        let lost = (0..10_000).filter(|&counter| is_lost(counter)).count();
        assert!(lost.abs_diff(2500) < 4 * 43, "{lost}");
    }
}
