//! Takes the events of one window off a core's queue, and sorts them by group.
//!
//! The events come in key order. A costly one is *set aside*, which ends the window where that event could first reach
//! another group. A cheap one runs at once, and so narrows nothing, unless an event of its group was set aside before.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::costs::{Cost, CostId, Costs};
use crate::engine::core::Core;
use crate::engine::parts::ids::SlotId;
use crate::queue::Entry;
use crate::types::event::{Event, Key, Kind};
use crate::types::method::Style;
use crate::world::World;
use crate::{EntityId, Time, hash};

/// A window is full with this many nanoseconds of work in this many groups, so that a pause need not wait long.
const MOST_WORK: (f32, usize) = (2e8, 256);

/// A call that takes this many nanoseconds is worth lending even if it will suspend.
const WORTH_A_HANDOVER: f32 = 100_000.0;

/// The conditions on which a core lends.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// No event at or after this time is to run.
    pub bound: Time,
    /// The least time that an event takes from one group to another.
    pub lookahead: Duration,
    /// No other core runs an event from this time on. A loan may stay only if its window reaches that far, since its
    /// entities would otherwise have events in the past of their new core.
    pub others_before: Time,
    /// An event of fewer nanoseconds than this is cheap.
    pub least_cost: f32,
    /// A window or a loan of fewer nanoseconds than this is not worth another thread.
    pub least_work: f32,
    /// The most events that one window sets aside, and the most that it runs at once.
    pub most_events: usize,
    /// The nanoseconds of work that a core has had in the last window on average, or 0 if the other cores have none. A
    /// window is cut into loans for about as many cores as it has such shares.
    pub even_share: f32,
    /// Whether to lend any call that is known to suspend. Such a loan stays, which takes a handover, and a process may keep
    /// its stack for the whole run.
    pub lends_stacks: bool,
    /// Whether to lend every window, and to count events as cheap at random. That is for tests.
    pub is_eager: bool,
}

impl Terms {
    /// Whether an event of this `cost` may go into a loan.
    #[inline]
    pub(super) fn may_lend(&self, event: &Event, cost: Cost) -> bool {
        let is_process: bool = event.kind() <= Kind::Timer && event.method().style == Style::Process;
        match (is_process, cost.has_suspended) {
            _ if self.lends_stacks => true,
            (true, has_suspended) => cost.is_known() && !has_suspended,
            (false, has_suspended) => !has_suspended || cost.nanos() >= WORTH_A_HANDOVER,
        }
    }

    #[inline]
    pub(super) fn is_cheap(&self, event: &Event, cost: Cost) -> bool {
        if self.is_eager {
            hash::fold(event.counter, event.time.as_nanos()).is_multiple_of(3)
        } else {
            cost.nanos() < self.least_cost
        }
    }
}

/// The work of one window, in estimated nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct WindowWork {
    /// The number of events that were set aside.
    pub events: usize,
    /// The work of the groups that can be lent.
    pub movable: f32,
    /// The work of the groups that a stack ties to this thread.
    pub pinned: f32,
}

/// A group that has events set aside.
pub(super) struct Group {
    /// The slot of the target of its first event.
    pub first: SlotId,
    /// Where its events are in [`Window::events`].
    pub events: Range<usize>,
    pub work: f32,
    pub is_movable: bool,
    /// The core that is to run the group if it can.
    pub preferred: usize,
}

#[derive(Default)]
pub(super) struct Window {
    pub groups: Vec<Group>,
    /// The events that were set aside, each with the position of its group. In the end they are sorted by that.
    pub events: Vec<(u32, Entry)>,
    /// For each slot, one more than the position of its entity's group, or 0 if that has nothing set aside.
    group_of: Vec<u32>,
    /// The slots for which `group_of` is not 0.
    marked: Vec<SlotId>,
    pub work: WindowWork,
    set_aside_work: f32,
    /// The core's world from before the first event that was set aside, with its version.
    world: Option<(u64, Arc<World>)>,
}

/// What becomes of an event that was taken off the queue.
enum Verdict {
    Run,
    /// The event joins the group at this position, and can reach no other group before this time.
    SetAside(usize, Time),
    /// The window ends before the event.
    End,
}

impl Window {
    /// Fills the window from the queue. Returns the key at which it ends. An event that runs at once may fail.
    pub fn collect(&mut self, core: &mut Core, costs: &mut Costs, terms: &Terms) -> Key {
        self.clear(core);
        let mut end: Time = terms.bound;
        let mut next: Option<Key> = None;
        let first_event: u64 = core.events_run();
        core.guarded(|core| {
            while !core.run.has_failed() {
                // An event that has just run may have brought the limit closer, or made a change.
                end = core.limit(end);
                if !self.events.is_empty() && !self.is_world_changed(core) {
                    end = end.min(core.shared.world().next_change());
                }
                let Some(entry) = core.events.pop_before(end) else { break };
                let is_full: bool = self.events.len().max((core.events_run() - first_event) as usize)
                    >= terms.most_events
                    || self.set_aside_work >= MOST_WORK.0 && self.groups.len() >= MOST_WORK.1;
                match if is_full { Verdict::End } else { self.judge(core, costs, terms, entry) } {
                    Verdict::Run => costs.run(core, entry),
                    Verdict::SetAside(group, reach) => {
                        self.events.push((group as u32, entry));
                        end = end.min(reach);
                    }
                    Verdict::End => {
                        next = Some(core.order_of(entry));
                        core.events.put_back(entry);
                        break;
                    }
                }
            }
            Ok(())
        });
        let mut end: Key = next.unwrap_or(Key::first_at(end));
        if self.is_world_changed(core) || core.run.has_failed() {
            // The events that were set aside come before the last one. What they send each other later must wait for it.
            end = end.min(core.order());
        }
        // A borrower of a pool that is spread would not learn the host of an entity that has been made meanwhile.
        self.close(end.time >= terms.others_before && (core.is_gathered() || !self.is_world_changed(core)));
        end
    }

    /// Whether an event that ran at once has changed the world since the first event was set aside.
    pub fn is_world_changed(&self, core: &Core) -> bool {
        !self.events.is_empty() && self.world.as_ref().is_some_and(|(version, _)| *version != core.shared.version())
    }

    /// The world that the events are to see.
    pub fn world(&self) -> &Arc<World> {
        self.world.as_ref().map(|(_, world)| world).expect("an event was set aside")
    }

    /// The position of the group of the entity in a slot, if that group has events here.
    pub fn group_of(&self, at: SlotId) -> Option<usize> {
        (*self.group_of.get(at as usize)? as usize).checked_sub(1)
    }

    fn clear(&mut self, core: &Core) {
        for at in self.marked.drain(..) {
            self.group_of[at as usize] = 0;
        }
        self.group_of.resize(core.entities.end() as usize, 0);
        self.groups.clear();
        self.events.clear();
        self.work = WindowWork::default();
        self.set_aside_work = 0.0;
    }

    fn judge(&mut self, core: &mut Core, costs: &Costs, terms: &Terms, entry: Entry) -> Verdict {
        if self.is_world_changed(core) {
            return Verdict::End;
        }
        let event: &Event = &core.events[entry.id()];
        let Some(at) = core.entities.slot_of_target(event.target, entry.slot()) else { return Verdict::Run };
        let cost: Cost = costs.get(CostId::of(event));
        let known: Option<usize> = self.group_of(at);
        let may_lend: bool = terms.may_lend(event, cost);
        if known.is_none() && terms.is_cheap(event, cost) {
            return Verdict::Run;
        }
        let time: Time = event.time;
        let reach: Time = core.reach(entry, at, terms.lookahead);
        // With no lookahead, the core's own world may get ahead of the window. Only a loan has the earlier one.
        if reach == time || terms.lookahead.is_zero() && !may_lend {
            return if known.is_some() { Verdict::End } else { Verdict::Run };
        }
        let Some(position) = known.or_else(|| self.open_group(core, at, time, terms)) else { return Verdict::Run };
        let group: &mut Group = &mut self.groups[position];
        group.work += cost.nanos();
        group.is_movable &= may_lend;
        self.set_aside_work += cost.nanos();
        Verdict::SetAside(position, reach)
    }

    /// Adds the group of the entity in a slot, whose first event is at `time`. Returns its position, or `None` if the
    /// event is to run at once.
    fn open_group(&mut self, core: &mut Core, first: SlotId, time: Time, terms: &Terms) -> Option<usize> {
        let is_movable: bool = core.members(first).all(|at| core.entities[at].is_movable());
        if !is_movable && terms.lookahead.is_zero() {
            return None;
        }
        if self.events.is_empty() {
            core.shared.world_at(time);
            let version: u64 = core.shared.version();
            if self.world.as_ref().is_none_or(|(known, _)| *known != version) {
                self.world = Some((version, Arc::new(core.world())));
            }
        }
        self.groups.push(Group { first, events: 0..0, work: 0.0, is_movable, preferred: core.index });
        // An event that ran at once may have made more slots.
        self.group_of.resize(core.entities.end() as usize, 0);
        for at in core.members(first) {
            self.group_of[at as usize] = self.groups.len() as u32;
            self.marked.push(at);
        }
        Some(self.groups.len() - 1)
    }

    /// Sorts the events by group, and adds up the work. Any loan might stay, so unless it `may_stay`, there is none.
    fn close(&mut self, may_stay: bool) {
        self.events.sort_unstable_by_key(|&(group, _)| group);
        self.work.events = self.events.len();
        let mut start: usize = 0;
        for (group, events) in self.groups.iter_mut().zip(self.events.chunk_by(|a, b| a.0 == b.0)) {
            group.events = start..start + events.len();
            start = group.events.end;
            group.is_movable &= may_stay;
            *(if group.is_movable { &mut self.work.movable } else { &mut self.work.pinned }) += group.work;
        }
    }
}

impl Core {
    /// The first time at which an event for the entity in a slot can have any effect on another group.
    #[inline]
    pub(super) fn reach(&mut self, entry: Entry, at: SlotId, lookahead: Duration) -> Time {
        let event: &mut Event = &mut self.events[entry.id()];
        // An expanded call may wake a suspended task of its entity, which then goes on at once.
        let duration: u64 = if self.entities[at].suspended() == 0 { event.stated_duration() } else { 0 };
        event.time.saturating_add(Duration::from_nanos(duration)).saturating_add(lookahead)
    }

    /// The slots of the group of the entity in a slot.
    pub(super) fn members(&self, at: SlotId) -> impl Iterator<Item = SlotId> {
        let entity: EntityId = self.entities.id(at).expect("the slot has an entity");
        let group = self.entities.migration_group(at, self.island_host(entity));
        let others = group.into_iter().flatten().filter_map(|&member| self.entities.slot_of(member));
        others.chain(group.is_none().then_some(at))
    }
}
