//! A cost trace: the cost and the cause of every event of a run on one core, from which the run is analysed.

use crate::{EntityId, Host, Time};

/// The [`cause`](TracedEvent::cause) of an event that a set-up has sent.
pub const NO_CAUSE: u32 = u32::MAX;

/// The events of a run in their order, with the entities and the methods that they refer to.
#[derive(Debug, Default)]
pub struct CostTrace {
    /// The events, up to the most that a trace holds.
    pub events: Vec<TracedEvent>,
    /// The entities that have had an event.
    pub entities: Vec<TracedEntity>,
    /// The name of each method.
    pub methods: Vec<&'static str>,
    /// The most entities and queued events that the core has had.
    pub size: usize,
}

/// One event of a [`CostTrace`], or one step of the solver of flows.
#[derive(Clone, Copy, Debug, Default)]
pub struct TracedEvent {
    /// The simulated time of the event.
    pub time: Time,
    /// The simulated nanoseconds that the event's method states as its duration.
    pub duration: u64,
    /// The real nanoseconds that the event has taken.
    pub cost: f32,
    /// The position of the event's target in [`CostTrace::entities`].
    pub entity: u32,
    /// The position of the event that has sent this one, or [`NO_CAUSE`].
    pub cause: u32,
    /// The position in [`CostTrace::methods`] of the method that the event has started or resumed.
    pub method: u16,
    /// Whether the event before has another time, or is of an earlier zero-delay generation.
    pub begins_generation: bool,
    /// Whether the entity had a suspended call before the event, or after it.
    pub has_stack: bool,
}

const _: () = assert!(size_of::<TracedEvent>() == 32);

/// One entity of a [`CostTrace`], or the solver of flows.
#[derive(Clone, Copy, Debug)]
pub struct TracedEntity {
    /// The entity's id. The solver has that of set-up.
    pub id: EntityId,
    /// The name of the entity's struct.
    pub type_name: &'static str,
    /// The root of the entity's family, or the entity itself.
    pub root: EntityId,
    /// The entity of set-up that has spawned this one, directly or through others, or the entity itself.
    pub founder: EntityId,
    /// The entity's host, if the network has hosts.
    pub host: Option<Host>,
}

impl TracedEntity {
    /// Whether this stands for the solver of flows.
    #[must_use]
    pub fn is_solver(&self) -> bool {
        self.id == EntityId::SETUP
    }
}
