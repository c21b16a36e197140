//! What a core puts out for the runtime and the other cores, and what it makes of their news.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{AntiMessage, Core, Event, Flow, Mode, Move, Output, RemoteSpawn, Update};
use crate::{EntityId, LogLine, Time};

/// What every other core must hear of.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Broadcast {
    /// Entities that were made here and the cores that they are on, or (`None`) entities that retired, in order.
    pub(super) entities: Vec<(EntityId, Option<u32>)>,
    /// For surveys: the children among those, and their roots.
    pub(super) roots: Vec<(EntityId, EntityId)>,
    pub(super) updates: Vec<Update>,
    /// The time from which the model wants no event to run.
    pub(super) stop: Option<Time>,
}

impl Broadcast {
    /// Whether there is none.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0 && self.stop.is_none()
    }

    /// The number of births, retirements and changes to the world.
    #[must_use]
    pub fn len(&self) -> usize {
        self.entities.len() + self.updates.len()
    }

    /// The time from which the model wants no event to run, if it has just said so.
    #[must_use]
    pub fn stop(&self) -> Option<Time> {
        self.stop
    }
}

/// What a core has for the runtime and the other cores, which take it from here.
#[derive(Debug, Default)]
pub struct Outbox {
    /// Events, by the core that they go to.
    pub events: Vec<Vec<Event>>,
    /// Likewise, for the tentative events that are rolled back, and with [`Cancellation::Stamps`](super::Cancellation::Stamps) the
    /// time at which each of `events` was sent. Both are empty until the core speculates.
    pub anti_messages: Vec<Vec<AntiMessage>>,
    /// See `anti_messages`.
    pub stamps: Vec<Vec<Time>>,
    /// Flows, for the [`SOLVER_CORE`](super::SOLVER_CORE).
    pub flows: Vec<Flow>,
    /// The first time at which any of those gives its core work.
    pub earliest: Option<Time>,
    /// Entities that were made here, on the hosts of other cores.
    pub remote_spawns: Vec<RemoteSpawn>,
    /// For all other cores.
    pub broadcast: Broadcast,
    /// Moves that the model asked for.
    pub moves: Vec<Move>,
    /// The time from which the model wants no event to run.
    pub stop: Option<Time>,
    /// Log lines, in event order.
    pub log: Vec<LogLine>,
    /// Warnings for the user.
    pub warnings: Vec<String>,
}

impl Core {
    /// What this core has for others.
    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    /// Takes the news of another core.
    pub fn accept_broadcast(&mut self, broadcast: &Broadcast) {
        for &(entity, core) in &broadcast.entities {
            match core {
                // It comes as a `RemoteSpawn`.
                Some(core) if core as usize == self.index => {}
                Some(_) if self.retired_early.remove(&entity) => {}
                Some(core) => self.note_birth(entity, core),
                None if self.settings.keeps_addresses => {}
                None if self.directory.get(entity).is_none() => _ = self.retired_early.insert(entity),
                None => {
                    self.directory.remove(entity);
                    self.forget_root(entity);
                }
            }
        }
        for &(entity, root) in &broadcast.roots {
            if self.directory.get(entity).is_some() {
                self.note_root(entity, root);
            }
        }
        broadcast.updates.iter().cloned().for_each(|update| self.schedule(update));
        self.outbox.stop = self.outbox.stop.into_iter().chain(broadcast.stop).min();
    }

    /// Ends the run one lookahead from now: the earliest time that every core is sure to hear of.
    pub(crate) fn request_stop(&mut self) {
        if self.mode != Mode::Replay && !self.is_too_soon() {
            let stop = self.current.key.time.saturating_add(self.settings.lookahead.max(Duration::from_nanos(1)));
            self.outbox.stop = Some(self.outbox.stop.map_or(stop, |earlier| earlier.min(stop)));
            self.outbox.broadcast.stop = self.outbox.stop.filter(|_| self.settings.cores > 1);
            self.bound = self.bound.min(stop);
        }
    }

    pub(crate) fn warn(&mut self, warning: String) {
        if self.mode == Mode::Tentative {
            self.put_out(Output::Warning(warning));
        } else if self.mode != Mode::Replay && !self.outbox.warnings.contains(&warning) {
            self.outbox.warnings.push(warning);
        }
    }
}
