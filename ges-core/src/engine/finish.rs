//! The end of a run: what is left of each core, and the result of all.

use std::fmt;

use super::{Core, Setup};
use crate::context::{self, Running};
use crate::metrics::Names;
use crate::state::State;
use crate::{EntityId, Metrics, Proxy, Result, Time, hash};

/// Entities whose run is over.
pub struct Entities {
    /// Sorted by id. No method has any of them.
    states: Vec<(EntityId, State)>,
    end: Time,
}

impl Entities {
    /// The entity behind a proxy, if it is one of these.
    #[must_use]
    pub fn get<P: Proxy>(&self, proxy: P) -> Option<&P::Entity> {
        let at = self.states.binary_search_by_key(&proxy.id(), |(id, _)| *id).ok()?;
        self.states[at].1.get()
    }

    /// Those of one type, in the order of their ids.
    pub fn of_type<E: crate::Entity>(&self) -> impl Iterator<Item = (E::Proxy, &E)> {
        self.states.iter().filter_map(|(id, state)| Some((crate::entity::proxy_to(*id), state.get()?)))
    }

    /// How many there are.
    #[must_use]
    pub fn count(&self) -> usize {
        self.states.len()
    }
}

impl Drop for Entities {
    fn drop(&mut self) {
        for (entity, state) in self.states.drain(..) {
            context::run_as(Running { entity, method: None, time: self.end }, || drop(state));
        }
    }
}

impl fmt::Debug for Entities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} entities", self.states.len())
    }
}

/// What one core leaves.
#[derive(Debug)]
pub struct Remains {
    entities: Entities,
    metrics: Vec<(EntityId, Metrics)>,
    digest: u64,
}

/// What all cores leave.
#[derive(Debug)]
pub struct Results {
    /// The final states.
    pub entities: Entities,
    /// The metrics of set-up and of all entities.
    pub metrics: Metrics,
    /// The sum of a hash per entity, over its id, its events and its final state.
    pub digest: u64,
}

impl Core {
    /// Unwinds what is still suspended and gives up all entities. `None` if that fails, or the core had failed.
    pub fn finish(&mut self, end: Time) -> Option<Remains> {
        self.guarded(|core| {
            core.discard_all_tasks(end)?;
            let entities = Entities { states: Vec::with_capacity(core.slots.len()), end };
            let mut remains = Remains { entities, metrics: Vec::new(), digest: 0 };
            for at in 0..core.slots.end() {
                if core.slots.get(at).is_none() {
                    continue;
                }
                core.turn_to(at, end);
                let state = core.slots[at].state.hash(&mut core.scratch)?;
                let (id, slot) = (core.slots.id(at), core.slots.remove(at));
                let digest = hash::finish([id.as_u64(), state].into_iter().fold(slot.digest, hash::fold));
                remains.digest = remains.digest.wrapping_add(digest);
                remains.entities.states.push((id, slot.state));
                remains.metrics.extend(slot.extra.map(|extra| (id, extra.metrics)));
            }
            Ok(remains)
        })
    }
}

impl Results {
    /// Merges in the order of entity ids, so that placement leaves no trace.
    ///
    /// # Errors
    ///
    /// If one name was used for two kinds of metric, or a counter overflows.
    pub fn merge(setup: &Setup, cores: Vec<Remains>, end: Time) -> Result<Self> {
        let mut results = Self { entities: Entities { states: Vec::new(), end }, metrics: setup.metrics(), digest: 0 };
        let mut metrics = Vec::new();
        for mut core in cores {
            results.digest = results.digest.wrapping_add(core.digest);
            results.entities.states.append(&mut core.entities.states);
            metrics.append(&mut core.metrics);
        }
        results.entities.states.sort_unstable_by_key(|(id, _)| *id);
        metrics.sort_unstable_by_key(|(id, _)| *id);
        let mut names = Names::default();
        for (name, metric) in metrics.iter().flat_map(|(_, metrics)| metrics.iter()) {
            results.metrics.add(name, metric, &mut names)?;
        }
        Ok(results)
    }
}
