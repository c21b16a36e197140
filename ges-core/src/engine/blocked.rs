//! Describes who waits for what on this core, for [`deadlock`](crate::deadlock).

use rustc_hash::FxHashMap;

use super::Core;
use super::tasks::{Status, Task};
use super::waits::Park;
use crate::deadlock::{Blocked, Cause, Source, Waits};
use crate::error::Site;
use crate::types::event::Kind;
use crate::{EntityId, Time};

impl Core {
    /// The suspended tasks, and the calls that wait for an entity. With `in_flight`, also the
    /// calls and replies on their way.
    #[must_use]
    pub fn waits(&self, in_flight: bool) -> Waits {
        let mut waits = Waits::default();
        let mut linked = FxHashMap::<_, Vec<_>>::default();
        for at in self.tasks.busy_slots() {
            let Some(extra) = &self.slots[at].extra else { continue };
            for (&token, expected) in extra.expected.iter().filter(|(_, expected)| expected.arrival.is_none()) {
                linked.entry((at, expected.wait)).or_default().push((token, expected.source));
            }
            for id in self.slots[at].waiting_calls() {
                let call = &self.queue.store[id];
                let site = self.site_in(at, call.method().name, call.time);
                let answers = vec![(call.sender, call.counter)];
                waits.blocked.push(Blocked { site, answers, holds: false, cause: Cause::Entity });
            }
        }
        for task in self.tasks.suspended() {
            let site = self.site_in(task.slot, task.handler().name.method, task.since);
            let cause = cause(task, linked.remove(&(task.slot, Some(task.wait.token))).unwrap_or_default());
            let process = task.rare.as_ref().and_then(|rare| rare.process);
            let tracked = process.and_then(|key| self.slots[task.slot].lasting()?.processes.get(&key));
            let joiners = tracked.into_iter().flat_map(|tracked| &tracked.joiners).map(|&token| (site.entity, token));
            let answers = std::iter::once(task.serves).chain(joiners).collect();
            waits.blocked.push(Blocked { site, answers, holds: task.holds_entity(), cause });
        }
        if in_flight {
            waits.losses = self.losses.clone();
            let flows = self.transit.iter().flat_map(|transit| transit.events());
            let events = self.queue.store.iter().map(|(_, event)| event).chain(flows);
            waits.in_flight.extend(events.filter_map(|event| match event.kind() {
                Kind::Reply => Some((event.target, event.token()?)),
                _ => Some((event.sender, event.counter)),
            }));
        }
        waits
    }

    /// Whether any call or reply can have gone missing here.
    #[must_use]
    pub fn may_have_lost(&self) -> bool {
        self.screening
    }

    fn site_in(&self, at: u32, method: &'static str, time: Time) -> Site {
        let entity = self.slots.id(at).unwrap_or(EntityId::SETUP);
        Site { entity, entity_type: self.slots[at].state.ty().name, method: Some(method), time }
    }
}

fn cause(task: &Task, mut linked: Vec<(u64, Source)>) -> Cause {
    linked.sort_unstable_by_key(|(token, _)| *token);
    match task.wait {
        _ if task.status == Status::InLine => Cause::Entity,
        _ if task.alarm.is_some() => Cause::Alarm,
        wait if wait.is_call() => Cause::Answers(1, vec![(wait.token, Source::Call(wait.callee, wait.method))]),
        Park { interruptible: true, .. } | Park { needed: 0, .. } => Cause::Other,
        Park { needed, .. } => Cause::Answers(needed as usize, linked),
    }
}
