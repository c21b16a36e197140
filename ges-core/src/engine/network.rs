//! The operations on the state that all cores share: the world, its hosts and links, and the flow solver.

use std::sync::Arc;
use std::time::Duration;

use super::core::Core;
use super::data::messages::{Flow, SOLVER_CORE};
use super::parts::directory::Location;
use super::parts::ids::NO_SLOT;
use super::parts::islands::Islands;
use crate::network::fabric::{Fabric, Map};
use crate::queue::EventId;
use crate::types::event::{Event, Key};
use crate::world::{Change, Update, World};
use crate::{EntityId, Error, Host, Hosts, Result, Time};

impl Core {
    /// A copy of the world, for a set-up.
    #[must_use]
    pub fn world(&self) -> World {
        self.shared.world().clone()
    }

    /// Schedules a change that this core or another has announced.
    pub(super) fn schedule(&mut self, update: Update) {
        if let Some(due) = self.shared.schedule(update) {
            self.run.lower_bound(due);
        }
        if self.shared.world().is_faulty() {
            self.run.start_screening();
        }
    }

    /// The hosts of the network.
    pub(crate) fn hosts(&self) -> Result<&Hosts> {
        self.settings.network.hosts().ok_or_else(|| {
            Error::input("the model asks for a host, but the network has none")
                .with_remedy("give it a topology, with `--platform FILE` or `Config::network(Routed::new(topology))`")
        })
    }

    /// Refuses a host from the model that is not one of this network.
    pub(crate) fn check_host(&self, host: Host) -> Result<Host> {
        if host.index() < self.hosts()?.len() {
            return Ok(host);
        }
        Err(Error::misuse(format_args!("the network has no {host:?}"), "use only hosts of this simulation"))
    }

    /// The host of an entity, for model code.
    pub(crate) fn host_of(&mut self, entity: EntityId) -> Result<Host> {
        self.hosts()?;
        let host: Option<Host> = self.consult(|world| Ok(world.host_of(entity)))?;
        if entity == EntityId::SETUP {
            return Err(Error::misuse("set-up is on no host", "use `host_of` or `host`"));
        }
        host.ok_or_else(|| {
            Error::misuse(
                format_args!("{entity} has no host: this simulation has no such entity, or it has retired"),
                "keep the `Host` itself",
            )
        })
    }

    /// Says which island each host is in, and which core each island starts on.
    pub fn set_islands(&mut self, of_host: Arc<[u32]>, cores: Vec<u16>) {
        let mut islands = Islands::new(of_host, cores);
        if self.is_gathered() {
            islands.gather();
        }
        self.entities.set_islands(islands);
    }

    /// The core that has the entities of a host, if they must share one.
    #[must_use]
    pub fn core_of_host(&self, host: Host) -> Option<usize> {
        self.entities.islands().map(|islands| islands.core_of(host))
    }

    /// The links and routes of the network.
    pub(crate) fn map(&self) -> Result<&dyn Map> {
        self.settings.network.fabric().map(Fabric::map).ok_or_else(|| {
            Error::input("the model asks for a link, but the network has none")
                .with_remedy("use `routed`, `cm02` or `lv08` on a topology")
        })
    }

    /// The latency and the bandwidth that a link has now by its profiles.
    pub(crate) fn link_by_profiles(&self, link: u32) -> Result<[f64; 2]> {
        Ok(self.map()?.link_at(link, self.run.now()))
    }

    /// Changes a link or a host at the `wanted` time, or as soon as that can be done. A solver must learn of the change one
    /// lead earlier than the cores.
    pub(crate) fn change_network(&mut self, change: Change, wanted: Option<Time>) -> Result<()> {
        let is_host: bool = matches!(change, Change::Host(..));
        let lead: Option<u64> = self.settings.network.solver_lead().filter(|_| self.soonest_change() > Time::ZERO);
        let soonest: Time = self.soonest_change().saturating_add(Duration::from_nanos(lead.unwrap_or(0)));
        // The cores stop before the change to a host, so that must come after the running event.
        let after_event: Time = self.end_of_event().saturating_add(Duration::from_nanos(1));
        let soonest: Time = if is_host && self.is_on_fiber() { soonest.max(after_event) } else { soonest };
        if let Some(time) = wanted.filter(|&time| time < soonest) {
            let what: &str = if is_host { "host" } else { "link" };
            let cause =
                format_args!("a {what} cannot change at {time}: the network can be told no sooner than {soonest}");
            return Err(Error::misuse(cause, "ask earlier, such as in set-up, or leave out `at`"));
        }
        let is_scheduled: bool = self.announce_at(wanted.unwrap_or(soonest), change);
        if is_scheduled && lead.is_some() && self.index != SOLVER_CORE {
            // Only the solver can tell whether this gives it work, so no idle stretch is skipped until it knows.
            self.effects.hold_back(self.run.now());
        }
        Ok(())
    }

    /// Takes a flow, on the [`SOLVER_CORE`].
    pub fn accept_flow(&mut self, flow: Flow) {
        self.shared.flows().expect("only a network with a solver has flows").add(flow);
    }

    /// When this core's solver has work next. That comes before the events of the same time.
    #[inline]
    pub fn solver_due(&mut self) -> Time {
        self.shared.next_due()
    }

    /// Does the work that is [due](Self::solver_due), and sends on the messages whose arrival that settles.
    pub fn run_solver(&mut self) {
        let now: Time = self.shared.next_due();
        while let Some(event) = self.shared.next_arrival(now) {
            self.forward(event, now);
        }
    }

    /// Queues or exports an event whose time of arrival the solver has settled.
    fn forward(&mut self, mut event: Event, now: Time) {
        event.time = self.router.after_pauses(&event, event.time);
        let time: Time = event.time;
        let target: EntityId = event.target;
        let id: EventId = self.events.store(event);
        if time.as_nanos() >= u64::MAX - 1 {
            self.run.begin_event(&self.events[id], NO_SLOT);
            self.run.set_key(Key { time: now, ..self.run.key() });
            return self.abort_send(id, Error::clock_overflow());
        }
        match self.entities.location(target) {
            Some(Location::Away(core)) => self.export(id, core),
            _ => self.enqueue(id, time, self.entities.slot_of(target), self.last_event()),
        }
    }
}
