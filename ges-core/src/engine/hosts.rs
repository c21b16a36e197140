//! The failures and repairs of hosts, and their [agents](crate::agent).

use std::any::TypeId;

use serde::{Deserialize, Serialize};

use super::access;
use super::core::Core;
use super::finish::Snapshot;
use crate::deadlock::Source;
use crate::network::outages::Availability;
use crate::types::event::{Event, Kind};
use crate::types::method::Signature;
use crate::types::registry::{Crash, Revive};
use crate::{Entity, EntityId, Host, HostInfo, Result, Time};

/// This bit is set in the counter of an event that a host's change has made. Set-up is its sender, so it comes before the
/// events of all entities.
const OF_HOST: u64 = 1 << 62;

/// Why no event is to run from some time on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum StopCause {
    /// The model has stopped the run.
    Model,
    /// A host fails or comes back then.
    Host,
    /// A profile has a host fail or come back then, and nothing but events is ahead to keep the run going.
    Profile,
}

/// Tells the agent of a host that an entity has crashed or retired, and so waits for nothing any more.
#[derive(Debug)]
pub struct AbandonHook(pub fn(agent: EntityId, entity: EntityId));

inventory::collect!(AbandonHook);

/// Whether an event is the crash or the restart that a host's change has made.
pub(super) fn is_of_host(event: &Event) -> bool {
    // A journal has the counter of a crash, but not its sender.
    event.counter & OF_HOST != 0
}

impl Core {
    /// The time from which this core runs no event, and why. It is [`Time::MAX`] if there is none.
    #[inline]
    pub fn next_stop(&mut self) -> (Time, StopCause) {
        let stop: (Time, StopCause) = (self.effects.outbox().stop.unwrap_or(Time::MAX), StopCause::Model);
        if self.shared.world().is_faulty() { stop.min(self.next_host_change()) } else { stop }
    }

    /// As [`next_stop`](Self::next_stop), with the changes to hosts as they were last known.
    #[inline]
    #[must_use]
    pub fn stop_time(&self) -> Time {
        self.effects.outbox().stop.unwrap_or(Time::MAX).min(self.shared.host_change())
    }

    #[inline(never)]
    fn next_host_change(&mut self) -> (Time, StopCause) {
        let time: Time = self.settings.network.hosts().map_or(Time::MAX, |hosts| self.shared.find_host_change(hosts));
        let has_more_ahead: bool = !self.shared.world().hosts.untold.is_empty() || self.effects.outbox().stop.is_some();
        (time, if has_more_ahead { StopCause::Host } else { StopCause::Profile })
    }

    /// Queues the crashes and the restarts of this core's entities, for the changes to hosts up to and with `now`. All
    /// events before that time have run, on all cores.
    pub fn change_hosts(&mut self, now: Time) {
        let network = self.settings.network.clone();
        // The other cores of a gathered pool have no world.
        let Some(hosts) = network.hosts().filter(|_| self.shared.world().is_faulty()) else { return };
        for (host, first) in self.shared.take_host_changes(hosts, now) {
            let state: Availability<'_> = self.shared.world().outages().of(host, Some(&hosts[host]));
            let was_up: bool = state.was_up_before(first);
            let has_failed: bool = was_up && (state.has_failed_at(first) || state.first_outage(first..=now).is_some());
            let is_back: bool = state.is_up(now) && (has_failed || !was_up);
            for entity in self.shared.residents_of(host) {
                if self.entities.slot_of(entity).is_none() {
                    continue;
                }
                if has_failed {
                    self.add_host_event(now, 0, |event| {
                        event.set_empty(Kind::Crash, Crash::registered().index(), entity)
                    });
                }
                if is_back {
                    self.add_host_event(now, has_failed.into(), |event| {
                        event.set_call::<Revive>(Kind::Restart, entity, None, ())
                    });
                }
            }
        }
    }

    fn add_host_event(&mut self, time: Time, generation: u32, fill: impl FnOnce(&mut Event)) {
        let mut event = Event::spent();
        fill(&mut event);
        event.time = time;
        event.generation = generation;
        event.counter = event.target.as_u64() | OF_HOST;
        self.add_event(event);
    }

    /// The host of the current entity.
    pub(crate) fn own_host(&mut self) -> Result<Host> {
        self.host_of(self.run.entity())
    }

    /// Tells the agent of its host that the current entity is about to lose its tasks, if any of those has work there.
    pub(super) fn abandon_work_on_host(&mut self) {
        let extra = self.entities[self.run.slot()].extra.as_deref();
        let has_work: bool =
            extra.is_some_and(|extra| extra.expected.values().any(|expected| expected.source == Source::Host));
        let entity: EntityId = self.run.entity();
        let Some(Ok(host)) = has_work.then(|| self.own_host()) else { return };
        for AbandonHook(tell) in inventory::iter::<AbandonHook> {
            access::enter(self, || tell(EntityId::of_agent(host.index()), entity));
        }
    }

    /// Copies of the agents of this core, which are of the type `E`, each with its host.
    ///
    /// # Errors
    ///
    /// If one cannot be copied.
    pub fn copies_of_agents<E: Entity>(&mut self, now: Time) -> Result<Vec<(Host, Snapshot)>> {
        let agents = self
            .entities
            .occupied()
            .filter(|(id, at)| id.is_agent() && self.entities[*at].state.ty().value.id == TypeId::of::<E>());
        let agents: Vec<(EntityId, Host)> = agents.filter_map(|(id, _)| Some((id, self.shared.host_of(id)?))).collect();
        agents.into_iter().map(|(id, host)| Ok((host, self.copy_of::<E>(id, now)?))).collect()
    }
}

/// What the functions of `model::agent` call.
impl Core {
    pub(crate) fn begin_local(&mut self) -> Option<u64> {
        self.router.begin_local()
    }

    pub(crate) fn end_local(&mut self, plain_delay: Option<u64>) {
        self.router.end_local(plain_delay);
    }

    pub(crate) fn read_availability<T>(
        &mut self,
        host: Host,
        read: impl FnOnce(&HostInfo, Availability<'_>, Time) -> T,
    ) -> Result<T> {
        self.shared.world_at(self.run.now());
        let info: &HostInfo = &self.hosts()?[host];
        Ok(read(info, self.shared.world().outages().of(host, Some(info)), self.settings.warm_up))
    }
}
