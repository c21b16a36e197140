//! The state that all cores must agree on: this core's copy of the [`World`], and on one core the flows.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::flow_scheduler::FlowScheduler;
use super::host_schedule::HostSchedule;
use crate::engine::data::settings::NetworkSettings;
use crate::types::event::Event;
use crate::world::{Change, Update, World};
use crate::{EntityId, Host, Hosts, Result, Time};

pub(crate) struct SharedState {
    world: World,
    /// The number of updates to the world that were made on this core.
    updates: u64,
    /// This number changes whenever the world gets a change that an event could see.
    version: u64,
    /// The network, if its flows are this core's to solve.
    solves_for: Option<NetworkSettings>,
    /// The scheduler is made when it is first needed.
    flows: Option<Box<FlowScheduler>>,
    /// When the solver last had work.
    solved: Time,
    host_schedule: HostSchedule,
    /// The time of the next failure or repair of a host, as it was at the last barrier or has become since.
    host_change: Time,
}

impl SharedState {
    pub fn new(world: World, solves_for: Option<NetworkSettings>) -> Self {
        Self {
            world,
            updates: 0,
            version: 0,
            solves_for,
            flows: None,
            solved: Time::ZERO,
            host_schedule: HostSchedule::new(),
            host_change: Time::MAX,
        }
    }

    /// The world, with the changes that have been made so far.
    #[inline]
    pub fn world(&self) -> &World {
        &self.world
    }

    /// The world, after making the changes that are due by `now`.
    #[inline]
    pub fn world_at(&mut self, now: Time) -> &World {
        self.world.at(now)
    }

    /// Makes the changes that are due, and forgets what has passed. All changes up to `now` have been scheduled.
    pub fn catch_up(&mut self, now: Time) {
        self.world.catch_up(now);
    }

    /// Takes the world of a checkpoint.
    pub fn replace_world(&mut self, world: World) {
        self.world = world;
        self.host_schedule = HostSchedule::new();
        self.host_change = Time::MAX;
        self.version += 1;
    }

    /// Two copies of this core's world with one version are the same to an event, as long as time does not go back.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// A number that orders the updates of one event.
    pub fn next_update_number(&mut self) -> u64 {
        self.updates += 1;
        self.updates - 1
    }

    /// Schedules a change to the world. If that gives this core's solver work or changes a host, returns when.
    pub fn schedule(&mut self, update: Update) -> Option<Time> {
        let due: Option<Time> = match update.change {
            Change::Link(link, change) => self.flows().map(|flows| flows.add_change(update.order, link, change)),
            Change::Host(host, is_failure) => {
                let (time, ..) = update.order;
                self.host_change = self.host_change.min(time);
                Some(self.flows().map_or(time, |flows| flows.add_host_change(update.order, host, is_failure)))
            }
            _ => None,
        };
        self.version += u64::from(!self.world.defers(&update));
        self.world.schedule(update);
        due
    }

    /// No event may run at or after this time, until the entities have been told of the change to a host.
    #[inline]
    pub fn host_change(&self) -> Time {
        self.host_change
    }

    /// Works out the [`host_change`](Self::host_change) anew, and returns it.
    pub fn find_host_change(&mut self, hosts: &Hosts) -> Time {
        self.host_change = self.host_schedule.next(hosts, &self.world.hosts);
        self.host_change
    }

    /// Takes the changes to hosts up to and with `now`. Returns those hosts, each with the time of its first.
    pub fn take_host_changes(&mut self, hosts: &Hosts, now: Time) -> BTreeMap<Host, Time> {
        self.world.at(now);
        self.version += 1;
        let due: BTreeMap<Host, Time> = self.host_schedule.take_due(hosts, &mut self.world.hosts, now);
        self.find_host_change(hosts);
        due
    }

    /// The entities that are listed on a host. Some may have retired.
    pub fn residents_of(&mut self, host: Host) -> Vec<EntityId> {
        self.world.residents.on(host)
    }

    #[inline]
    pub fn host_of(&self, entity: EntityId) -> Option<Host> {
        self.world.host_of(entity)
    }

    /// Gives an entity of set-up its host, at once.
    pub fn set_host(&mut self, entity: EntityId, host: Host) {
        self.world.residents.insert(entity, host);
    }

    /// Replaces the hosts of all entities of set-up, and returns those from before.
    pub fn replace_hosts(&mut self, hosts: Arc<Vec<Host>>) -> Arc<Vec<Host>> {
        self.version += 1;
        std::mem::replace(&mut self.world.residents.numbered, hosts)
    }

    /// When the last message of an entity will have arrived. `None` if its host is never to be forgotten.
    #[inline]
    pub fn host_needed_until(&self, entity: EntityId) -> Option<Time> {
        self.world.residents.needed_until(entity)
    }

    /// Notes that a message of an entity is on its way until `time`, so that its host is not forgotten sooner.
    #[inline]
    pub fn keep_host_until(&mut self, entity: EntityId, time: Time) {
        self.world.residents.keep_until(entity, time);
    }

    /// Notes the host of an entity that has come from another core, if it is one that was made at run time.
    pub fn keep_host(&mut self, entity: EntityId, host: Host, needed_until: Option<Time>) {
        if let Some(time) = needed_until {
            self.set_host(entity, host);
            self.keep_host_until(entity, time);
        }
    }

    /// The flow scheduler, if the network has a solver and that is this core's.
    pub fn flows(&mut self) -> Option<&mut FlowScheduler> {
        if self.flows.is_none() {
            let network: &NetworkSettings = self.solves_for.as_ref()?;
            let lead: u64 = network.solver_lead()?;
            self.flows =
                Some(Box::new(FlowScheduler::new(network.fabric()?.solver()?, lead).ordered(network.is_ordered)));
        }
        self.flows.as_deref_mut()
    }

    /// When the shared state next has work of its own. That comes before the events of the same time.
    #[inline]
    pub fn next_due(&mut self) -> Time {
        self.flows.as_mut().map_or(Time::MAX, |flows| flows.due())
    }

    /// Does the work that is due at `now`, until it settles when some message arrives. Returns the event of that.
    pub fn next_arrival(&mut self, now: Time) -> Option<Event> {
        let flows: &mut FlowScheduler = self.flows.as_mut()?;
        self.solved = now;
        flows.next_arrival(now)
    }

    /// When the shared state last had work of its own.
    pub fn last_work(&self) -> Time {
        self.solved
    }

    pub fn set_last_work(&mut self, time: Time) {
        self.solved = time;
    }

    /// The events whose time of arrival is not settled yet.
    pub fn events_in_flight(&self) -> impl Iterator<Item = &Event> {
        self.flows.iter().flat_map(|flows| flows.events())
    }

    /// Appends the flows for a checkpoint, if this core has had any.
    pub fn save_flows(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.flows.as_mut().map_or(Ok(()), |flows| flows.save(out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{id, key, time};
    use crate::network::fabric::LinkChange;

    #[test]
    fn the_changes_of_one_event_take_effect_in_order_at_their_time() {
        let mut shared = SharedState::new(World::new(0.0), None);
        let updates = [5.0, 7.0].map(|bandwidth| Update {
            order: (time(10), key(0), shared.next_update_number()),
            change: Change::Link(3, LinkChange::Bandwidth(bandwidth)),
        });
        for update in updates.into_iter().rev() {
            assert_eq!(shared.schedule(update), None);
        }
        assert_eq!(shared.world_at(time(9)).links.new_bandwidth(3), None);
        assert_eq!(shared.world_at(time(10)).links.new_bandwidth(3), Some(7.0));
        assert_eq!(shared.next_due(), Time::MAX);
    }

    #[test]
    fn the_host_of_an_entity_made_at_run_time_is_needed_until_its_last_message_arrives() {
        let mut shared = SharedState::new(World::new(0.0), None);
        let derived = id(1).derive(0);
        for entity in [id(1), derived] {
            shared.set_host(entity, Host::from_index(2));
            shared.keep_host_until(entity, time(30));
            shared.keep_host_until(entity, time(20));
        }
        assert_eq!(shared.host_needed_until(derived), Some(time(30)));
        assert_eq!(shared.host_needed_until(id(1)), None);
    }
}
