//! The settings that are a choice among names.

use std::fmt;
use std::str::FromStr;

use ges_core::{Error, Result};

/// Which core an entity lives on. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// Entities stay where set-up puts them, and no journals are kept. `migrate` is ignored, with a warning.
    #[default]
    Static,
    /// Entities move when the model or the driver calls `migrate`.
    Manual,
    /// As `Manual`, and entities also move by themselves: to the cores of the entities that they talk to, and away from
    /// cores with too much work.
    Dynamic,
    /// Random entities move throughout the run, to test that a model can be replayed. On one core they are rebuilt
    /// in place.
    Shuffle,
}

/// How the cores synchronise their clocks. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// Uses threads only where they pay. One thread runs thin windows, at the speed of one core. Thick windows are spread,
    /// and idle threads take costly events from busy ones.
    ///
    /// On several ranks, under a placement that moves entities, or with [`Config::speculate`](crate::Config::speculate),
    /// each core keeps a thread. `auto` then tries windows, `blocking` and `standard` now and then, and uses the fastest.
    /// With speculation it tries the optimistic protocols too where windows hold almost nothing, and with no lookahead
    /// only those.
    #[default]
    Auto,
    /// All cores run for one lookahead from the earliest event anywhere, and then wait at a barrier.
    Window,
    /// The protocol of Chandy, Misra and Bryant: whenever a core's time has advanced, it tells all others in a null
    /// message how far they may run.
    Standard,
    /// A core sends another a null message only after it has sent that core nothing for
    /// [`Config::null_timeout`](crate::Config::null_timeout).
    Timeout,
    /// A core sends null messages only when it is about to wait.
    Blocking,
    /// A core sends null messages only to the cores that ask for one, which they do when they are about to wait.
    OnDemand,
    /// [`Timeout`](Self::Timeout) and [`Blocking`](Self::Blocking) together.
    Hybrid,
    /// [`Hybrid`](Self::Hybrid), with a timeout that tunes itself.
    Adaptive,
    /// Shows what a run would take if synchronisation cost nothing, by following the recording of an equal run.
    ///
    /// The first simulation made from a [`Config`](crate::Config), or from a clone of it, runs as
    /// [`Window`](Self::Window) and records. The simulations made after its end follow that recording. Placement must
    /// be static, and there must be no [`Config::checkpoint`](crate::Config::checkpoint).
    Ideal,
    /// Jefferson's Time Warp, which needs no lookahead: the cores run ahead, and an entity that gets an event in its
    /// past is rolled back, with all that it has caused since. A method may thus run several times, and the rules for
    /// migration apply.
    TimeWarp,
    /// Breathing Time Buckets, which is optimistic like `TimeWarp`: the cores run ahead, and then all roll back to the
    /// first event that one of them has made for another.
    Btb,
    /// Horizon's shared pool, whether it pays or not: in each window, idle threads take entities from busy ones. Calls
    /// whose durations overlap run side by side, even on a network with no delay.
    Horizon,
    /// Time Warp that runs an event ahead only if a conflict is unlikely. A [`Heuristic`] learns that during the run, and
    /// [`Config::risk`](crate::Config::risk) is the threshold. It is for models with costly events.
    Probabilistic,
}

/// How [`Protocol::Probabilistic`] estimates the risk that an event will be rolled back. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heuristic {
    /// The risk that the event is not of the type that comes next at its entity, going by the type of the last one there.
    Arrival,
    /// The risk that an earlier event causes one that precedes this one, at any entity.
    Global,
    /// The risk that an earlier event leads to one that precedes this one, at its own entity.
    #[default]
    Local,
}

impl Protocol {
    /// Whether the protocol runs events that may have to be rolled back.
    pub(crate) fn is_optimistic(self) -> bool {
        matches!(self, Self::TimeWarp | Self::Btb | Self::Probabilistic)
    }

    /// Whether a core may block between two barriers until another core has run, which takes a thread for each core.
    pub(crate) fn waits_within_epochs(self) -> bool {
        !matches!(self, Self::Window | Self::Btb)
    }
}

/// Which threads run the cores. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExecutorKind {
    /// Each core has a thread of its own, unless the cores are a pool that can gather.
    #[default]
    Threads,
    /// All cores share one thread, which is not the driver's.
    Single,
}

macro_rules! named {
    ($kind:ident, $what:literal, $($variant:ident = $name:literal),*) => {
        impl $kind {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name of this choice on the command line.
            #[must_use]
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $kind {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self> {
                Self::ALL.iter().copied().find(|choice| choice.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
                    Error::input(format_args!("there is no {} {name:?}; choose from {}", $what, [$($name),*].join(", ")))
                })
            }
        }
    };
}

named!(Placement, "placement", Static = "static", Manual = "manual", Dynamic = "dynamic", Shuffle = "shuffle");
named!(
    Protocol,
    "protocol",
    Auto = "auto",
    Window = "window",
    Standard = "standard",
    Timeout = "timeout",
    Blocking = "blocking",
    OnDemand = "on-demand",
    Hybrid = "hybrid",
    Adaptive = "adaptive",
    Ideal = "ideal",
    TimeWarp = "time-warp",
    Btb = "btb",
    Horizon = "horizon",
    Probabilistic = "probabilistic"
);
named!(Heuristic, "heuristic", Arrival = "arrival", Global = "global", Local = "local");
