//! The table of each entity's host. It is part of the [`World`](crate::world::World), so every core has a copy.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{EntityId, Host, Time};

/// The host of each entity. The table is empty if the network has no hosts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Residents {
    /// The hosts of the entities from set-up, indexed by id. These entities stay listed when they retire.
    pub numbered: Arc<Vec<Host>>,
    /// The entities that were made at run time.
    derived: FxHashMap<EntityId, Resident>,
    /// This is made when a host first fails or comes back.
    #[serde(skip)]
    index: Option<Box<ByHost>>,
}

/// The entities of each host.
#[derive(Clone, Debug)]
struct ByHost {
    /// The table of set-up's entities that `numbers` was made from.
    numbered: Arc<Vec<Host>>,
    /// The numbers of those entities, sorted by their hosts.
    numbers: Arc<[u32]>,
    derived: BTreeSet<(Host, EntityId)>,
}

/// The entry of an entity that was made at run time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Resident {
    host: Host,
    /// The time by which all messages of the entity will have arrived. Only its own core keeps this up to date. A
    /// retired entity stays listed until then, because the receiver of a message asks whether its route is cut.
    needed_until: Time,
}

impl Residents {
    #[inline]
    pub fn get(&self, entity: EntityId) -> Option<Host> {
        if entity.is_from_setup() {
            self.numbered.get(usize::try_from(entity.as_u64()).ok()?).copied()
        } else {
            self.derived.get(&entity).map(|resident| resident.host)
        }
    }

    pub fn insert(&mut self, entity: EntityId, host: Host) {
        if entity.is_from_setup() {
            let numbered: &mut Vec<Host> = Arc::make_mut(&mut self.numbered);
            let number = entity.as_u64() as usize;
            numbered.resize(numbered.len().max(number + 1), host);
            numbered[number] = host;
        } else {
            self.derived.entry(entity).or_insert(Resident { host, needed_until: Time::ZERO });
            if let Some(index) = &mut self.index {
                index.derived.insert((host, entity));
            }
        }
    }

    pub fn remove(&mut self, entity: EntityId) {
        if let Some((resident, index)) = self.derived.remove(&entity).zip(self.index.as_mut()) {
            index.derived.remove(&(resident.host, entity));
        }
    }

    /// The entities that are listed on a host. Some may have retired.
    pub fn on(&mut self, host: Host) -> Vec<EntityId> {
        self.index.take_if(|index| !Arc::ptr_eq(&index.numbered, &self.numbered));
        let index: &ByHost = self.index.get_or_insert_with(|| {
            let mut numbers: Vec<u32> = (1..self.numbered.len() as u32).collect();
            numbers.sort_by_key(|&number| self.numbered[number as usize]);
            let derived = self.derived.iter().map(|(&entity, resident)| (resident.host, entity)).collect();
            Box::new(ByHost { numbered: Arc::clone(&self.numbered), numbers: numbers.into(), derived })
        });
        let host_of = |number: &u32| index.numbered[*number as usize];
        let numbers: &[u32] = &index.numbers[index.numbers.partition_point(|number| host_of(number) < host)..];
        let numbered = numbers
            .iter()
            .take_while(|number| host_of(number) == host)
            .map(|&number| EntityId::from_u64(number.into()));
        let derived = index.derived.range((host, EntityId::SETUP)..).take_while(|(of, _)| *of == host);
        numbered.chain(derived.map(|(_, entity)| *entity)).collect()
    }

    /// The time by which all messages of an entity will have arrived. `None` if the entity is from set-up, and so is
    /// never removed, or is not listed.
    pub fn needed_until(&self, entity: EntityId) -> Option<Time> {
        self.derived.get(&entity).map(|resident| resident.needed_until)
    }

    /// Notes that a message of `entity` arrives at `time`.
    #[inline]
    pub fn keep_until(&mut self, entity: EntityId, time: Time) {
        if let Some(resident) = self.derived.get_mut(&entity) {
            resident.needed_until = resident.needed_until.max(time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: EntityId = EntityId::from_u64(1);
    const SPAWNED: EntityId = FIRST.derive(0);

    #[test]
    fn an_entity_from_set_up_stays_listed() {
        let mut residents = Residents::default();
        assert_eq!(residents.get(FIRST), None);
        residents.insert(FIRST.offset(2), Host::from_index(7));
        residents.insert(FIRST, Host::from_index(4));
        residents.keep_until(FIRST, Time::from_nanos(9));
        residents.remove(FIRST);
        assert_eq!(residents.get(FIRST), Some(Host::from_index(4)));
        assert_eq!(residents.get(FIRST.offset(2)), Some(Host::from_index(7)));
        assert_eq!(residents.get(FIRST.offset(3)), None);
        assert_eq!(residents.needed_until(FIRST), None);
    }

    #[test]
    fn a_spawned_entity_is_needed_until_its_latest_message_arrives() {
        let mut residents = Residents::default();
        residents.insert(SPAWNED, Host::from_index(3));
        assert_eq!(residents.get(SPAWNED), Some(Host::from_index(3)));
        assert_eq!(residents.needed_until(SPAWNED), Some(Time::ZERO));
        residents.keep_until(SPAWNED, Time::from_nanos(50));
        residents.keep_until(SPAWNED, Time::from_nanos(20));
        assert_eq!(residents.needed_until(SPAWNED), Some(Time::from_nanos(50)));

        residents.remove(SPAWNED);
        residents.keep_until(SPAWNED, Time::from_nanos(60));
        assert_eq!((residents.get(SPAWNED), residents.needed_until(SPAWNED)), (None, None));
    }

    #[test]
    fn a_change_to_one_copy_leaves_the_others_alone() {
        let mut original = Residents::default();
        original.insert(FIRST, Host::from_index(1));
        let mut copy = original.clone();
        copy.insert(FIRST, Host::from_index(2));
        assert_eq!(original.get(FIRST), Some(Host::from_index(1)));
    }

    #[test]
    fn an_entry_is_stored_as_its_host_and_then_its_time() {
        let resident = Resident { host: Host::from_index(3), needed_until: Time::from_nanos(50) };
        assert_eq!(postcard::to_stdvec(&resident).unwrap(), [3, 50]);
    }
}
