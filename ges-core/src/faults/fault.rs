//! One fault of a schedule.

use std::fmt;
use std::time::Duration;

use crate::{EntityId, Time};

/// Shares and rates are counted in millionths, so that their text is exact.
pub const WHOLE: u32 = 1_000_000;

/// One fault of a schedule, for `Config::faults`. It is parsed from its text, and prints as that.
///
/// | text, before `at TIME` and an optional `for TIME` | meanwhile |
/// |---|---|
/// | `crash Node#1` | the entity is down, and at the end it restarts |
/// | `partition Node#1,Node#2 and Node#3-5` | the messages between the two sides are lost. A side may be `others` |
/// | `partition from Node#1 to others` | the same in one direction |
/// | `loss 30% of Node#1` | that share of the messages from and to these entities is lost. Without `of`, it is of all |
/// | `delay 30% by 200ms of Node#1` | that share takes so much longer |
/// | `duplication 30% within 200ms of Node#1` | that share of the calls is sent again, up to so much later |
/// | `pause Node#1` | the entity does nothing, and at the end catches up |
/// | `skew Node#1 rate 150%` | the entity's clock runs at that rate |
/// | `host NAME`, `link NAME` | the host or the link is down |
///
/// ```
/// let fault: ges_core::Fault = "crash Node#3 at 1.5s for 200ms".parse()?;
/// assert_eq!((fault.kind(), fault.lasts), (ges_core::FaultKind::Crash, Some(ges_core::millis(200))));
/// # Ok::<(), ges_core::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// When the fault begins.
    pub at: Time,
    /// How long the fault lasts. With `None` it never ends.
    pub lasts: Option<Duration>,
    #[doc(hidden)]
    pub action: Action,
}

/// What goes wrong. Shares and rates are parts of [`WHOLE`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "`Fault` describes them")]
pub enum Action {
    Crash(Members),
    Partition { sides: [Group; 2], both_ways: bool },
    Loss { share: u32, of: Group },
    Delay { share: u32, by: Duration, of: Group },
    Duplication { share: u32, within: Duration, of: Group },
    Pause(Members),
    Skew { entity: Members, rate: u32 },
    Host(String),
    Link(String),
}

/// Entities of set-up with consecutive numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Members {
    /// The name of their struct. It is empty if the text has not given it.
    pub ty: String,
    /// The number of the first.
    pub first: u64,
    /// The number of the last.
    pub last: u64,
}

/// Some entities. An empty group stands for all, or in a partition for all that are not on the other side.
pub type Group = Vec<Members>;

impl Members {
    /// The id of the first.
    #[must_use]
    pub fn id(&self) -> EntityId {
        EntityId::from_u64(self.first)
    }

    /// Whether an entity is one of these.
    #[must_use]
    pub fn contains(&self, entity: EntityId) -> bool {
        (self.first..=self.last).contains(&entity.as_u64())
    }
}

/// The kinds of [`Fault`], which `Explore::faults` chooses from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// An entity crashes, and restarts.
    Crash,
    /// The network is cut, in one direction or in both.
    Partition,
    /// Some messages are lost.
    Loss,
    /// Some messages take longer.
    Delay,
    /// Some calls arrive twice.
    Duplication,
    /// An entity stands still.
    Pause,
    /// An entity's clock runs fast or slow.
    Skew,
    /// A host fails, and comes back.
    Host,
    /// A link fails, and recovers.
    Link,
}

impl FaultKind {
    /// All kinds.
    pub const ALL: &'static [Self] = &[
        Self::Crash,
        Self::Partition,
        Self::Loss,
        Self::Delay,
        Self::Duplication,
        Self::Pause,
        Self::Skew,
        Self::Host,
        Self::Link,
    ];

    /// The word with which the text of such a fault begins.
    #[must_use]
    pub fn name(self) -> &'static str {
        ["crash", "partition", "loss", "delay", "duplication", "pause", "skew", "host", "link"][self as usize]
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Fault {
    #[doc(hidden)]
    #[must_use]
    pub fn new(action: Action, at: Time, lasts: Option<Duration>) -> Self {
        Self { at, lasts, action }
    }

    /// What goes wrong.
    #[must_use]
    pub fn kind(&self) -> FaultKind {
        match self.action {
            Action::Crash(_) => FaultKind::Crash,
            Action::Partition { .. } => FaultKind::Partition,
            Action::Loss { .. } => FaultKind::Loss,
            Action::Delay { .. } => FaultKind::Delay,
            Action::Duplication { .. } => FaultKind::Duplication,
            Action::Pause(_) => FaultKind::Pause,
            Action::Skew { .. } => FaultKind::Skew,
            Action::Host(_) => FaultKind::Host,
            Action::Link(_) => FaultKind::Link,
        }
    }

    /// When the fault ends, or [`Time::MAX`].
    #[must_use]
    pub fn end(&self) -> Time {
        self.lasts.map_or(Time::MAX, |lasts| self.at.saturating_add(lasts))
    }

    /// The entities that the fault names.
    #[doc(hidden)]
    #[must_use]
    pub fn named(&self) -> Vec<&Members> {
        match &self.action {
            Action::Crash(entity) | Action::Pause(entity) | Action::Skew { entity, .. } => vec![entity],
            Action::Partition { sides, .. } => sides.iter().flatten().collect(),
            Action::Loss { of, .. } | Action::Delay { of, .. } | Action::Duplication { of, .. } => of.iter().collect(),
            Action::Host(_) | Action::Link(_) => Vec::new(),
        }
    }
}
