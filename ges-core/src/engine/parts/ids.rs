//! The indices by which the parts of a core refer to each other's records.

/// The place of an entity in its core's entity table.
pub(crate) type SlotId = u32;
pub(crate) const NO_SLOT: SlotId = u32::MAX;

/// The place of a task in its core's pool.
pub(crate) type TaskId = u32;
pub(crate) const NO_TASK: TaskId = u32::MAX;

/// The place of a method in the registry.
pub(crate) type MethodRow = u16;
pub(crate) const NO_METHOD: MethodRow = u16::MAX;
