//! The meters of single entities, kept apart so that metrics can be given by entity and by type.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::meters::Meters;
use crate::name::Name;
use crate::{EntityId, Time};

/// What one entity has measured up to some time. A crash ends its gauges, so it may have several of these.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Record {
    pub entity: EntityId,
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub entity_type: Name,
    pub end: Time,
    pub meters: Meters,
}

/// The meters of some entities. Checkpoints store this, for the entities that have ended.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EntityMeters {
    pub(super) records: Vec<Record>,
    /// The number of entities of each type, with those that have measured nothing.
    pub(super) census: BTreeMap<String, u64>,
}

impl EntityMeters {
    /// Counts an entity of a type. Each is counted once, whatever meters it has.
    pub(crate) fn count_entity(&mut self, entity_type: Name) {
        match self.census.get_mut(entity_type) {
            Some(count) => *count += 1,
            None => drop(self.census.insert(entity_type.to_owned(), 1)),
        }
    }

    /// Adds meters of an entity, which end at this time.
    pub(crate) fn add(&mut self, entity: EntityId, entity_type: Name, meters: &Meters, end: Time) {
        if !meters.is_empty() {
            self.records.push(Record { entity, entity_type, end, meters: meters.without_bins() });
        }
    }

    /// Adds the meters of other entities.
    pub fn merge(&mut self, mut other: Self) {
        self.records.append(&mut other.records);
        for (entity_type, count) in other.census {
            *self.census.entry(entity_type).or_default() += count;
        }
    }
}
