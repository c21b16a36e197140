//! A core's outbox as bytes, for cores that do not run at the same time and get it through a store.

use std::mem::take;

use super::core::Core;
use super::data::messages::{Broadcast, Flow, RemoteSpawn, SOLVER_CORE};
use crate::types::event::Event;
use crate::value::attachments;
use crate::wire::{self, Portable};
use crate::{EntityId, Error, Result, Time};

/// Some of what a core has for others.
#[derive(Debug)]
pub struct Batch {
    /// The core that gets the batch, or `None` for all other cores.
    pub receiver: Option<usize>,
    /// The first time at which the batch gives a receiver work, or [`Time::MAX`].
    pub earliest: Time,
    /// Whether the batch has only events, which are all before the time that split the outbox.
    pub is_early: bool,
    /// The content, for [`Core::accept_batch`].
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct Content {
    broadcast: Broadcast,
    spawns: Vec<RemoteSpawn>,
    flows: Vec<Flow>,
    events: Vec<Event>,
}

impl Core {
    /// Whether the outbox has more than events, and so the effect of an event that cannot be undone.
    pub fn has_irreversible_output(&mut self) -> bool {
        let outbox = self.outbox();
        !(outbox.broadcast.is_empty() && outbox.remote_spawns.is_empty() && outbox.flows.is_empty())
    }

    /// Takes all that the outbox has for other cores. The events before `split` go into batches of their own. A receiver
    /// must get its batches in this order.
    ///
    /// # Errors
    ///
    /// If a value cannot be serialised.
    pub fn take_batches(&mut self, split: Time) -> Result<Vec<Batch>> {
        let is_for_solver: bool = self.has_flows() && self.index != SOLVER_CORE;
        let outbox = self.outbox();
        // Only the outbox knows when a flow or a change to a link gives the solver work.
        let solver_due: Time = outbox.earliest.take().filter(|_| is_for_solver).unwrap_or(Time::MAX);
        let broadcast: Broadcast = take(&mut outbox.broadcast);
        let mut contents: Vec<Content> =
            outbox.events.iter_mut().map(|events| Content { events: take(events), ..Content::default() }).collect();
        while outbox.next_receiver().is_some() {}
        for spawn in outbox.remote_spawns.drain(..) {
            contents[spawn.core()].spawns.push(spawn);
        }
        contents[SOLVER_CORE].flows = take(&mut outbox.flows);

        let mut batches: Vec<Batch> = Vec::new();
        if !broadcast.is_empty() {
            batches.push(self.batch(None, Content { broadcast, ..Content::default() }, Time::MAX)?);
        }
        for (receiver, mut content) in contents.into_iter().enumerate() {
            let events: Vec<Event> = content.events.extract_if(.., |event| event.time < split).collect();
            if !events.is_empty() {
                let early: Batch = self.batch(Some(receiver), Content { events, ..Content::default() }, Time::MAX)?;
                batches.push(Batch { is_early: true, ..early });
            }
            let due: Time = if receiver == SOLVER_CORE { solver_due } else { Time::MAX };
            if due < Time::MAX || !(content.events.is_empty() && content.spawns.is_empty() && content.flows.is_empty())
            {
                batches.push(self.batch(Some(receiver), content, due)?);
            }
        }
        Ok(batches)
    }

    /// The batch of some content, which gives its receiver work no later than `due`.
    fn batch(&mut self, receiver: Option<usize>, mut content: Content, due: Time) -> Result<Batch> {
        let earliest: Time = content.events.iter().map(Event::time).fold(due, Time::min);
        let write = |out: &mut Vec<u8>| {
            wire::write(&content.broadcast, out)?;
            content.spawns.write(out)?;
            content.flows.write(out)?;
            content.events.write(out)
        };
        let (bytes, attachments) = Error::catch(|| attachments::seal(write))?;
        self.warn_of_restore(&attachments)?;
        Ok(Batch { receiver, earliest, is_early: false, bytes })
    }

    /// Takes in the bytes of a [`Batch`] from another core.
    ///
    /// # Errors
    ///
    /// If they do not read back.
    pub fn accept_batch(&mut self, mut bytes: &[u8]) -> Result<()> {
        let read = || {
            let _tables = attachments::unseal(&mut bytes)?;
            let broadcast: Broadcast = wire::read(&mut bytes)?;
            Ok(Content {
                broadcast,
                spawns: Vec::read(&mut bytes)?,
                flows: Vec::read(&mut bytes)?,
                events: Vec::read(&mut bytes)?,
            })
        };
        let mut content: Content = Error::catch(read)?;
        let is_possible = |&(entity, core): &(EntityId, Option<u32>)| {
            entity.is_possible() && core.is_none_or(|core| (core as usize) < self.settings.cores)
        };
        let has_possible_entities: bool = content.broadcast.entities.iter().all(is_possible)
            && content.spawns.iter().all(|spawn| spawn.entity.id.is_possible());
        if !has_possible_entities || !content.flows.is_empty() && self.shared.flows().is_none() {
            return Err(wire::unreadable());
        }
        self.accept_broadcast(&content.broadcast);
        for spawn in content.spawns {
            self.accept_remote_spawn(spawn);
        }
        for flow in content.flows {
            self.accept_flow(flow);
        }
        self.accept_all(&mut content.events);
        Ok(())
    }
}
