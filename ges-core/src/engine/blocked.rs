//! Describes who waits for what on this core, for the search for [deadlocks](crate::deadlock).

use rustc_hash::FxHashMap;

use super::core::Core;
use super::parts::ids::SlotId;
use super::parts::tasks::{Status, Task};
use super::parts::wait::Park;
use crate::deadlock::{Blocked, Cause, Source, Waits};
use crate::error::Site;
use crate::id::Ticket;
use crate::sort;
use crate::types::event::{Event, Kind};
use crate::{EntityId, Time};

/// The answers that have yet to come, each with its token.
type OpenAnswers = Vec<(u64, Source)>;

impl Core {
    /// The suspended tasks, and the calls that wait for an entity. With `in_flight`, this also lists the calls and
    /// replies that are on their way, and those that were lost.
    #[must_use]
    pub fn waits(&self, in_flight: bool) -> Waits {
        let mut waits = Waits::default();
        // The open answers of each slot, by the token of the wait that counts on them.
        let mut open: FxHashMap<(SlotId, Option<u64>), OpenAnswers> = FxHashMap::default();
        for at in self.tasks.busy_slots() {
            let Some(extra) = &self.entities[at].extra else { continue };
            for (&token, expected) in extra.expected.iter().filter(|(_, expected)| expected.arrival.is_none()) {
                open.entry((at, expected.wait)).or_default().push((token, expected.source));
            }
            for id in self.entities[at].waiting_calls() {
                let call: &Event = &self.events[id];
                let site: Site = self.site_in(at, call.method().name, call.time);
                let answers: Vec<Ticket> = vec![(call.sender, call.counter)];
                waits.blocked.push(Blocked { site, answers, holds: false, cause: Cause::Entity });
            }
        }
        for task in self.tasks.suspended() {
            let site: Site = self.site_in(task.slot(), task.method_name(), task.since);
            let cause: Cause = cause(task, open.remove(&(task.slot(), Some(task.wait.token))).unwrap_or_default());
            let process: Option<u64> = task.process_info.as_ref().and_then(|info| info.process);
            let tracked = process.and_then(|key| self.entities[task.slot()].snapshot_state()?.processes.get(&key));
            let joiners = tracked.into_iter().flat_map(|tracked| &tracked.joiners).map(|&token| (site.entity, token));
            let answers: Vec<Ticket> = std::iter::once(task.serves).chain(joiners).collect();
            waits.blocked.push(Blocked { site, answers, holds: task.holds_entity(), cause });
        }
        if in_flight {
            waits.losses = self.measurements.losses().clone();
            let events = self.events.stored().map(|(_, event)| event).chain(self.shared.events_in_flight());
            waits.in_flight.extend(events.filter_map(|event| match event.kind() {
                Kind::Reply => Some((event.target, event.token()?)),
                _ => Some((event.sender, event.counter)),
            }));
        }
        waits
    }

    /// Whether any call or reply can have gone missing on this core.
    #[must_use]
    pub fn may_have_lost(&self) -> bool {
        self.run.is_screening()
    }

    fn site_in(&self, at: SlotId, method: &'static str, time: Time) -> Site {
        let entity: EntityId = self.entities.id(at).unwrap_or(EntityId::SETUP);
        Site { entity, entity_type: self.entities[at].state.ty().name, method: Some(method), time }
    }
}

/// What a suspended task waits for, given the answers that its wait counts on.
fn cause(task: &Task, mut open: OpenAnswers) -> Cause {
    sort::sort_by_key(&mut open, |(token, _)| *token);
    match task.wait {
        _ if task.status == Status::Ready => Cause::Entity,
        _ if task.alarm.is_some() => Cause::Alarm,
        wait if wait.is_call() => Cause::Answers(1, vec![(wait.token, Source::Call(wait.callee, wait.method))]),
        Park { interruptible: true, .. } | Park { needed: 0, .. } => Cause::Other,
        Park { needed, .. } => Cause::Answers(needed as usize, open),
    }
}
