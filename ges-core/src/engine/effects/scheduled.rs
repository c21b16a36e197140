//! What a schedule of faults and ordered delivery do to the sends of a core, and the events of the schedule itself.

use std::time::Duration;

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::round_trip;
use crate::engine::parts::channels::Channels;
use crate::engine::parts::history::Effect;
use crate::faults::{Action, Fault, FaultSchedule};
use crate::network::fabric::LinkChange;
use crate::queue::EventId;
use crate::types::event::{Event, Kind, OF_SCHEDULE};
use crate::types::method::Signature;
use crate::types::registry::{Crash, Revive};
use crate::world::Change;
use crate::{EntityId, Error, ErrorKind, Result, Time};

impl Core {
    /// The nanoseconds after which an event leaves that the current entity sends `after` so many by its own clock.
    pub(super) fn true_delay(&self, id: EventId, after: u64) -> u64 {
        // A reply leaves after the duration of its call, which counts as lookahead and so must not shrink.
        let faults = self.settings.network.faults.as_ref().filter(|_| self.events[id].kind() != Kind::Reply);
        faults.map_or(after, |faults| faults.true_span(self.run.entity(), self.run.now(), after))
    }

    /// Stores a copy of a call that leaves `after` nanoseconds from now, if the schedule duplicates it. Returns the copy, and when
    /// that is to leave.
    #[inline(never)]
    pub(super) fn duplicate(&mut self, id: EventId, after: u64) -> Option<(EventId, u64)> {
        let call: &Event = Some(&self.events[id]).filter(|event| event.kind() == Kind::Call)?;
        let leaves: Time = self.run.now().saturating_add(Duration::from_nanos(after));
        let later: u64 =
            self.settings.network.faults.as_ref()?.duplication((call.sender, call.counter), call.target, leaves)?;
        if !self.crosses_network(id) {
            return None;
        }
        let copied = Error::catch(|| round_trip::of_event(&mut self.events[id], &mut self.scratch));
        let (mut copy, _) = self.ok_or_fail(copied)?;
        // The reply to the copy has this counter as its token, for which nobody waits.
        copy.counter |= OF_SCHEDULE;
        Some((self.events.store(copy), after.saturating_add(later)))
    }

    /// The time at which a message of the current entity arrives if it is to keep its place among those to the same target.
    #[inline(never)]
    pub(in crate::engine) fn keep_order(&mut self, target: EntityId, leaves: Time, arrives: Time) -> Time {
        let channels: &mut Channels = self.entities[self.run.slot()].extra().channels.get_or_insert_default();
        if self.effects.mode() == Mode::Speculative {
            self.speculation.note(Effect::Ordered(Box::new(channels.clone())));
        }
        channels.add(target, self.run.now(), leaves, arrives)
    }

    /// At the end of a set-up, stages the crashes and the restarts of the entities that it has made. The first set-up also has
    /// the failures of hosts and links.
    pub(in crate::engine) fn stage_faults(&mut self, is_first: bool) -> Result<()> {
        let Some(schedule) = self.settings.network.faults.clone() else { return Ok(()) };
        for (position, fault) in (0..).zip(schedule.faults()) {
            let staged: Result<()> = self.stage_fault(&schedule, position, fault, is_first);
            staged
                .map_err(|error| error.during(ErrorKind::Input, format_args!("the fault \"{fault}\" cannot happen")))?;
        }
        Ok(())
    }

    fn stage_fault(&mut self, schedule: &FaultSchedule, position: u64, fault: &Fault, is_first: bool) -> Result<()> {
        for members in fault.named().into_iter().filter(|members| !members.ty.is_empty()) {
            let mut made = self.effects.staged().manifest.within(members.first, members.last);
            if let Some((entity, ty)) = made.find(|(_, ty)| *ty != members.ty) {
                return Err(Error::input(format_args!("{entity} is a `{ty}`")));
            }
        }
        let is_due = |&(time, is_start): &(Time, bool)| time < Time::MAX && schedule.is_edge(fault, is_start);
        for (time, is_start) in [(fault.at, true), (fault.end(), false)].into_iter().filter(is_due) {
            match &fault.action {
                Action::Crash(entity) => self.stage_crash(entity.id(), time, is_start, position)?,
                Action::Host(name) if is_first => {
                    let host = self.hosts()?.find(name)?;
                    self.change_network(Change::Host(host, is_start), Some(time))?;
                }
                Action::Link(name) if is_first => {
                    for half in self.map()?.find_link(name)? {
                        self.change_network(Change::Link(half, LinkChange::Down(is_start)), Some(time))?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Stages a crash, or else a restart, if this set-up has made the entity.
    fn stage_crash(&mut self, entity: EntityId, time: Time, is_crash: bool, position: u64) -> Result<()> {
        let staged = self.effects.staged();
        if staged.manifest.position(entity).is_none() {
            return Ok(());
        } else if time < self.run.now() {
            return Err(Error::input(format_args!("{entity} is made only at {}", self.run.now())));
        }
        let mut event = Event::spent();
        if is_crash {
            event.set_empty(Kind::Crash, Crash::registered().index(), entity);
        } else {
            event.set_call::<Revive>(Kind::Restart, entity, None, ());
        }
        event.time = time;
        event.counter = OF_SCHEDULE | (2 * position + u64::from(!is_crash));
        if staged.manifest.keeper(entity) == self.settings.ranks.own() {
            staged.push_event(event);
        }
        Ok(())
    }
}
