//! What a core tells dynamic placement about its load and its traffic.

use serde::{Deserialize, Serialize};

use crate::EntityId;

/// The entities that move as one: an island, a family, or else a single entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MigrationGroup(pub u64);

impl MigrationGroup {
    /// This bit marks an island. No entity has an id with it.
    const ISLAND: u64 = 1 << 62;

    pub(crate) fn of_island(island: u32) -> Self {
        Self(u64::from(island) | Self::ISLAND)
    }

    /// The number of the island, if the group is one. Any other group has the id of its root as its number.
    pub(crate) fn island(self) -> Option<u32> {
        (self.0 & Self::ISLAND != 0).then_some(self.0 as u32)
    }
}

/// What one core has seen since its last load report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LoadReport {
    /// The core that reports.
    pub core: usize,
    /// The nanoseconds that the core has spent on events.
    pub busy: f64,
    /// The events that the core has run, and the events that it has sent to other cores.
    pub events: (u64, u64),
    /// The number of events that each sample stands for.
    pub scale: f64,
    /// The nanoseconds that it takes to move anything away from the core.
    pub overhead: f64,
    /// The core's groups that had a sample.
    pub groups: Vec<GroupLoad>,
    /// For each pair with samples: the sending group, its core, the receiving group, and the number of samples.
    pub traffic: Vec<(MigrationGroup, u16, MigrationGroup, u32)>,
}

/// One group on the core of a [`LoadReport`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct GroupLoad {
    /// The group.
    pub group: MigrationGroup,
    /// The group's share of the core's busy time, in nanoseconds.
    pub load: f64,
    /// An entity through which the group can be moved now, and the nanoseconds that the move would take.
    pub handle: Option<(EntityId, f64)>,
}
