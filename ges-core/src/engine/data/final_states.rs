//! The final states of entities.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::mem::ManuallyDrop;

use crate::running::{self, Running};
use crate::schedule::Schedule;
use crate::types::registry;
use crate::types::state::State;
use crate::value::{Panic, Purpose, attachments};
use crate::wire;
use crate::{Entity, EntityId, EntityProxy, Error, Result, Time};

/// Entities whose run is over. An entity need only be `Send`, so these cannot be shared between threads:
///
/// ```compile_fail,E0277
/// fn shareable<T: Sync>() {}
/// shareable::<ges_core::engine::Entities>();
/// ```
pub struct Entities {
    /// The states, sorted by id. No method holds any of them.
    states: Vec<(EntityId, State)>,
    end: Time,
    /// The live parameters of their run, which their `Drop`s may read on any thread.
    live: Schedule,
    /// How many of each type are on other ranks, and were not fetched.
    elsewhere: BTreeMap<TypeId, usize>,
}

/// For each entity type, by its place in the registry: how many there are, and the bytes that they take.
pub type Census = BTreeMap<usize, (usize, usize)>;

impl Entities {
    /// Takes the live parameters of this thread, which must be that of the entities' core.
    pub(crate) fn new(states: Vec<(EntityId, State)>, end: Time) -> Self {
        Self { states, end, live: Schedule::installed(), elsewhere: BTreeMap::new() }
    }

    pub(crate) fn end(&self) -> Time {
        self.end
    }

    /// The live parameters of their run.
    #[must_use]
    pub fn live(&self) -> &Schedule {
        &self.live
    }

    /// Joins the entities of several cores, and sorts them by id.
    #[must_use]
    pub fn join(parts: Vec<Self>, end: Time) -> Self {
        let mut all = Self::new(Vec::new(), end);
        for mut part in parts {
            if all.states.is_empty() {
                std::mem::swap(&mut all.states, &mut part.states);
            }
            all.states.append(&mut part.states);
            all.live = std::mem::take(&mut part.live);
        }
        all.states.sort_unstable_by_key(|(id, _)| *id);
        all
    }

    /// Counts and measures the entities by type. The size of a type stops growing once it is above `budget`.
    ///
    /// # Errors
    ///
    /// If an entity cannot be serialised.
    pub fn census(&self, budget: usize) -> Result<Census> {
        let mut census = Census::new();
        let mut scratch: Vec<u8> = Vec::new();
        for (_, state) in &self.states {
            let (count, bytes) = census.entry(registry::type_index(state.ty())?).or_default();
            *count += 1;
            if *bytes <= budget {
                scratch.clear();
                Error::catch(|| attachments::of(|| state.store(Purpose::View, &mut scratch)).0)?;
                *bytes += scratch.len().max(state.ty().value.layout.size()) + size_of::<(EntityId, State)>();
            }
        }
        Ok(census)
    }

    /// Serialises the entities of the `wanted` types, for other ranks.
    ///
    /// # Errors
    ///
    /// If an entity cannot be serialised.
    pub fn export(&mut self, wanted: &BTreeSet<usize>) -> Result<Vec<u8>> {
        let write_all = |out: &mut Vec<u8>| {
            for (id, state) in &self.states {
                let ty = registry::type_index(state.ty())?;
                if wanted.contains(&ty) {
                    wire::write(&(id, ty), out)?;
                    state.store(Purpose::View, out)?;
                }
            }
            Ok(())
        };
        Error::catch(|| attachments::seal(write_all)).map(|(bytes, _)| bytes)
    }

    /// Adds what another rank has exported, and counts the rest of its `census`.
    ///
    /// # Errors
    ///
    /// If an entity cannot be read back.
    pub fn import(&mut self, mut bytes: &[u8], census: &Census, wanted: &BTreeSet<usize>) -> Result<()> {
        let _tables = attachments::unseal(&mut bytes)?;
        while !bytes.is_empty() {
            let (id, ty): (EntityId, usize) = wire::read(&mut bytes)?;
            self.states
                .push((id, Error::catch(|| State::load(registry::entity_type(ty)?, Purpose::View, &mut bytes))?));
        }
        self.states.sort_unstable_by_key(|(id, _)| *id);
        for (&ty, (count, _)) in census.iter().filter(|(ty, _)| !wanted.contains(ty)) {
            *self.elsewhere.entry(registry::entity_type(ty)?.value.id).or_default() += count;
        }
        Ok(())
    }

    /// Whether all entities of one type are on this rank.
    #[must_use]
    pub fn has_all<E: Entity>(&self) -> bool {
        !self.elsewhere.contains_key(&TypeId::of::<E>())
    }

    /// The entity behind a proxy, if it is one of these.
    #[must_use]
    pub fn get<P: EntityProxy>(&self, proxy: P) -> Option<&P::Entity> {
        let at = self.states.binary_search_by_key(&proxy.id(), |(id, _)| *id).ok()?;
        self.states[at].1.get()
    }

    /// The entities of one type, in the order of their ids.
    pub fn of_type<E: Entity>(&self) -> impl Iterator<Item = (E::Proxy, &E)> {
        self.states.iter().filter_map(|(id, state)| Some((crate::types::entity::proxy_to(*id), state.get()?)))
    }

    /// The number of entities, on all ranks.
    #[must_use]
    pub fn count(&self) -> usize {
        self.states.len() + self.elsewhere.values().sum::<usize>()
    }
}

impl Drop for Entities {
    fn drop(&mut self) {
        let outer: Schedule = self.live.install();
        let mut first_panic: Option<Panic> = None;
        for (entity, state) in self.states.drain(..) {
            let panic = running::run_as(Running { entity, method: None, time: self.end }, || state.discard());
            first_panic = first_panic.or(panic);
        }
        outer.install();
        // The run is over and the entities are the driver's, so it gets the panic, unless that would abort.
        if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
            std::panic::resume_unwind(ManuallyDrop::into_inner(panic));
        }
    }
}

impl fmt::Debug for Entities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} entities", self.states.len())
    }
}
