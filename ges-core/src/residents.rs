//! The host of each entity. It is part of the [`World`](crate::world::World), so every core has a copy.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{EntityId, Host, Time};

/// Empty if the network has no hosts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Residents {
    /// Those of set-up, by number. They stay listed when they retire.
    pub numbered: Arc<Vec<Host>>,
    /// Those made at run time. On its own core, each has the time by which all its messages will have arrived. It stays
    /// listed until then, since it is their receivers who ask whether the route is cut.
    derived: FxHashMap<EntityId, (Host, Time)>,
}

impl Residents {
    #[inline]
    pub fn get(&self, entity: EntityId) -> Option<Host> {
        if entity.is_from_setup() {
            self.numbered.get(usize::try_from(entity.as_u64()).ok()?).copied()
        } else {
            self.derived.get(&entity).map(|&(host, _)| host)
        }
    }

    pub fn insert(&mut self, entity: EntityId, host: Host) {
        if entity.is_from_setup() {
            let (numbered, number) = (Arc::make_mut(&mut self.numbered), entity.as_u64() as usize);
            numbered.resize(numbered.len().max(number + 1), host);
            numbered[number] = host;
        } else {
            self.derived.insert(entity, (host, Time::ZERO));
        }
    }

    pub fn remove(&mut self, entity: EntityId) {
        self.derived.remove(&entity);
    }

    /// When the last message of an entity will have arrived. `None` if it is never to be removed.
    pub fn needed_until(&self, entity: EntityId) -> Option<Time> {
        self.derived.get(&entity).map(|&(_, until)| until)
    }

    #[inline]
    pub fn keep_until(&mut self, entity: EntityId, time: Time) {
        if let Some((_, until)) = self.derived.get_mut(&entity) {
            *until = time.max(*until);
        }
    }
}
