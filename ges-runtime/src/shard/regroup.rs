//! A shard's part in its pool: it takes loans, hands entities over, and goes between gathered and spread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::engine::{Destination, Handover, Replica, Transfer};
use ges_core::{EntityId, Time};

use super::state::Shard;
use crate::pool::{HandoverStart, Member};
use crate::status::Status;
use crate::stopwatch::Activity;
use crate::transport::{Message, Transport, threads};

/// What the other workers need from shard 0 when their pool stops being gathered.
pub(crate) struct Spreading {
    replica: Replica,
    reached: Time,
    next_deadlock_check: Time,
}

/// What the executor of a pool calls, between two runs.
impl Shard {
    /// Notes that shard 0 has all entities and events, and runs alone from now on.
    pub fn begin_gathered(&mut self) {
        self.port.core.begin_gathered();
        if self.index() == 0 {
            self.swap_transports();
        }
    }

    /// On shard 0, ends the gathered state. Each other worker must [join](Self::join_spread) before the next run.
    pub fn end_gathered(&mut self) -> Spreading {
        self.swap_transports();
        if let Some(pool) = &mut self.pool {
            pool.begin_spread();
        }
        let replica: Replica = self.port.core.end_gathered();
        Spreading { replica, reached: self.port.reached, next_deadlock_check: self.next_deadlock_check }
    }

    /// On shard 0, withdraws the wish to scatter, since other programs keep the CPUs busy. Finding that out `took` so long.
    pub fn stay_gathered(&mut self, took: Duration) {
        if let Some(pool) = &mut self.pool {
            pool.stay_gathered(took);
        }
    }

    pub fn join_spread(&mut self, spreading: &Spreading) {
        self.port.core.adopt_replica(&spreading.replica);
        self.restore_clock(spreading.reached, spreading.next_deadlock_check);
    }

    /// On another shard than shard 0 of a gathered pool, takes the loans of one run.
    pub fn help(&mut self, is_timed: bool) {
        let Some(pool) = &mut self.pool else { return };
        pool.finish_round();
        if is_timed {
            self.port.stopwatch.start();
        }
        self.port.stopwatch.begin_wait();
        self.take_loans();
        self.port.stopwatch.stop();
    }

    fn swap_transports(&mut self) {
        let alone = || -> Box<dyn Transport> { Box::new(threads::alone()) };
        std::mem::swap(&mut self.port.transport, self.other_transport.get_or_insert_with(alone));
    }
}

/// The steps within a run.
impl Shard {
    /// Whether the workers of the pool take each other's loans just now.
    #[inline]
    pub(super) fn is_in_round(&self) -> bool {
        self.pool.as_ref().is_some_and(|pool| pool.is_helped())
    }

    /// Tells any workers that wait for this shard's loans that no more will come.
    #[inline]
    pub(super) fn finish_round(&mut self) {
        if let Some(pool) = self.pool.as_mut().filter(|pool| pool.is_helped()) {
            pool.finish_round();
        }
    }

    /// Runs the loans of the other shards, until they have finished their round.
    pub(super) fn take_loans(&mut self) {
        let Some(pool) = &mut self.pool else { return };
        let index: usize = self.port.index;
        pool.help(&mut self.port.core, &|core| self.port.reporter.publish(index, &core.stats()));
    }

    /// Sends away the entities that are to go to this `destination`, and all events whose targets are elsewhere.
    pub(super) fn begin_handover(&mut self, destination: Destination) -> HandoverStart {
        let port = &mut self.port;
        port.stopwatch.switch_to(Activity::Moves);
        let instant = Instant::now();
        let entities_before: usize = port.core.entities();
        let mut stayed: Vec<(EntityId, usize)> =
            self.pool.as_mut().map(|pool| pool.begin_handover(destination)).unwrap_or_default();
        let has_lent: bool = !stayed.is_empty();
        // A spawn on the island of such an entity may have come since, and claimed that island for this core again.
        for &(entity, core) in &stayed {
            port.core.note_location(entity, core);
        }
        let gives_to_less_busy = self.pool.as_deref_mut().filter(|_| destination == Destination::LessBusy);
        let transfers: Vec<Transfer> = gives_to_less_busy.map(Member::take_transfers).unwrap_or_default();
        let Handover { entities, mut departures, pinned } = port.core.hand_over(destination, &transfers);
        if let Some(pool) = self.pool.as_mut().filter(|_| !departures.is_empty()) {
            pool.note_departures();
        }
        let is_pinned: bool = pinned > departures.len();
        departures.append(&mut stayed);
        if !departures.is_empty() {
            let departures: Arc<[(EntityId, usize)]> = departures.into();
            for other in port.others() {
                port.transport.send(other, Message::Departures(Arc::clone(&departures)));
            }
        }
        for (core, entities) in entities {
            port.transport.send(core, Message::Entities(entities));
        }
        port.migrator.pass_on_requests(&mut port.core);
        port.send_uncounted();
        if destination != Destination::Island {
            port.reached = port.agreed.reached;
        }
        HandoverStart { destination, instant, entities_before, is_pinned, has_lent }
    }

    pub(super) fn end_handover(&mut self, start: HandoverStart, status: &Status) {
        self.port.stopwatch.resume(Activity::Communication);
        if let Some(pool) = &mut self.pool {
            pool.end_handover(&start, &self.port.core, status);
        }
    }

    /// The number of operations so far on memory that the shards of this rank share.
    pub(super) fn shared_operations(&self) -> u64 {
        let to_others: &dyn Transport = match &self.other_transport {
            Some(other) if self.port.core.is_gathered() => &**other,
            _ => &*self.port.transport,
        };
        to_others.shared_operations() + self.pool.as_ref().map_or(0, |pool| pool.shared_operations())
    }
}
