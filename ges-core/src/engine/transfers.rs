//! Chooses the entities that a busy core of a pool hands to less busy ones.
//!
//! To time each entity would slow every event. So an entity's share of the work is guessed, half from the number of
//! entities and half from how much it has sent. The next transfer corrects a wrong guess.

use rustc_hash::FxHashMap;

use super::core::Core;
use super::handover::{Group, Transfer};
use super::parts::ids::SlotId;
use crate::EntityId;

/// An entity, or a group that must stay on one core.
struct Unit {
    /// The core of the unit's home.
    home: usize,
    /// The unit's share of this core's work.
    share: f32,
    is_movable: bool,
    /// The core that the unit goes to, if it has been chosen.
    to: Option<usize>,
}

impl Core {
    /// The entities that are to leave, each with its slot and its new core.
    pub(super) fn choose_for_transfers(&self, transfers: &[Transfer]) -> Vec<(EntityId, SlotId, usize)> {
        if transfers.is_empty() {
            return Vec::new();
        }
        let mut entities: Vec<(EntityId, SlotId)> = self.entities.occupied().collect();
        // The slots are mostly in order already, which this sort notices.
        entities.sort();
        let (mut units, unit_of_each) = self.units(&entities);
        let pinned: f32 = units.iter().filter(|unit| !unit.is_movable).map(|unit| unit.share).sum();
        for &transfer in transfers.iter().filter(|transfer| pinned <= transfer.most_pinned) {
            choose(&mut units, transfer, transfer.to > self.index);
        }
        let with_core = |((entity, at), unit): ((EntityId, SlotId), usize)| Some((entity, at, units[unit].to?));
        entities.into_iter().zip(unit_of_each).filter_map(with_core).collect()
    }

    /// The units that these entities form, in their order, and the index of each entity's unit.
    fn units(&self, entities: &[(EntityId, SlotId)]) -> (Vec<Unit>, Vec<usize>) {
        let sent = |at: SlotId| self.entities[at].counter as f32 + 1.0;
        let all_sent: f32 = entities.iter().map(|&(_, at)| f64::from(sent(at))).sum::<f64>() as f32;
        let mut units: Vec<Unit> = Vec::with_capacity(entities.len());
        let mut unit_of_group: FxHashMap<Group, usize> = FxHashMap::default();
        let mut unit_of_each: Vec<usize> = Vec::with_capacity(entities.len());
        for &(entity, at) in entities {
            let new: usize = units.len();
            let index: usize = self.group(entity, at).map_or(new, |group| *unit_of_group.entry(group).or_insert(new));
            if index == new {
                let home: usize = self.settings.worker_of(self.home(entity, at));
                units.push(Unit { home, share: 0.0, is_movable: true, to: None });
            }
            units[index].share += (1.0 / entities.len() as f32 + sent(at) / all_sent) / 2.0;
            units[index].is_movable &= self.entities[at].is_movable();
            unit_of_each.push(index);
        }
        (units, unit_of_each)
    }
}

/// Chooses the units of one transfer. Those whose home is the taker go first. Entities that were made in a row tend to
/// call each other, so the others come from the end of the list that is next to the taker's own.
fn choose(units: &mut [Unit], transfer: Transfer, from_the_end: bool) {
    let mut left: f32 = transfer.share;
    for only_homecoming in [true, false] {
        for step in 0..units.len() {
            let unit: &mut Unit = &mut units[if from_the_end { units.len() - 1 - step } else { step }];
            let is_free: bool = unit.is_movable && unit.to.is_none();
            // A unit of over twice the rest would leave the cores more uneven than they are.
            if is_free && unit.share < 2.0 * left && (!only_homecoming || unit.home == transfer.to) {
                unit.to = Some(transfer.to);
                left -= unit.share;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(units: &[(usize, f32, bool)], share: f32, from_the_end: bool) -> Vec<usize> {
        let mut units =
            Vec::from_iter(units.iter().map(|&(home, share, is_movable)| Unit { home, share, is_movable, to: None }));
        choose(&mut units, Transfer { to: 1, share, most_pinned: 1.0 }, from_the_end);
        (0..units.len()).filter(|&at| units[at].to == Some(1)).collect()
    }

    #[test]
    fn a_transfer_takes_the_units_that_go_home_and_then_those_at_the_near_end() {
        let mut units = [(0, 0.125, true); 8];
        assert_eq!([true, false].map(|end| chosen(&units, 0.25, end)), [[6, 7], [0, 1]]);
        units[3].0 = 1;
        assert_eq!(chosen(&units, 0.25, true), [3, 7]);
    }

    #[test]
    fn a_transfer_passes_over_a_unit_with_a_stack_and_one_that_is_far_too_busy() {
        let units = [(0, 0.1, true), (0, 0.1, true), (0, 0.1, false), (0, 0.7, true)];
        assert_eq!(chosen(&units, 0.1, true), [1]);
    }
}
