//! How a simulation is run.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ges_core::{Error, Lookahead, Network, Result, Time};

const MOST_CORES: usize = 1024;
const STACK_SIZES: std::ops::RangeInclusive<usize> = 16 << 10..=1 << 30;

/// Which core an entity lives on. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// Entities stay where set-up puts them, and no journals are kept. `migrate` is ignored, with a warning.
    #[default]
    Static,
    /// Entities move when the model or the driver calls `migrate`.
    Manual,
    /// Random entities move throughout the run, to test that a model can be replayed. On one core they are rebuilt
    /// in place.
    Shuffle,
}

/// How cores keep each other's time. It never changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// Lets GES choose.
    #[default]
    Auto,
    /// All cores run for one lookahead from the earliest event anywhere, and then meet.
    Window,
}

macro_rules! named {
    ($kind:ident, $what:literal, $($variant:ident = $name:literal),*) => {
        impl $kind {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name on the command line.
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

named!(Placement, "placement", Static = "static", Manual = "manual", Shuffle = "shuffle");
named!(Protocol, "protocol", Auto = "auto", Window = "window");

/// The settings of a [`Simulation`](crate::Simulation).
///
/// The network, the seed and `until` are part of the experiment. The others only say how it is run, and cannot change
/// its result.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) network: Option<Arc<dyn Network>>,
    pub(crate) seed: u64,
    pub(crate) until: Option<Time>,
    pub(crate) cores: usize,
    pub(crate) protocol: Protocol,
    pub(crate) placement: Placement,
    pub(crate) stack_size: usize,
    pub(crate) zero_delay_limit: u32,
    pub(crate) journal_budget: usize,
    pub(crate) quiet: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            network: None,
            seed: 0,
            until: None,
            cores: 1,
            protocol: Protocol::default(),
            placement: Placement::default(),
            stack_size: 256 << 10,
            zero_delay_limit: 10_000_000,
            journal_budget: 1 << 30,
            quiet: false,
        }
    }
}

impl Config {
    /// The network that gives calls their delay. Without one they have none.
    pub fn network(mut self, network: impl Network) -> Self {
        self.network = Some(Arc::new(network));
        self
    }

    /// The seed of all random streams. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Ends the run: events before this time run, and those at it or later do not.
    pub fn until(mut self, end: Time) -> Self {
        self.until = Some(end);
        self
    }

    /// The number of event cores, each a thread: from 1, the default, to 1,024.
    pub fn cores(mut self, cores: usize) -> Self {
        self.cores = cores;
        self
    }

    /// How the cores keep each other's time.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = protocol;
        self
    }

    /// Whether and how entities move between cores.
    pub fn placement(mut self, placement: Placement) -> Self {
        self.placement = placement;
        self
    }

    /// The stack of each running or suspended call, from 16 KiB to 1 GiB. The default is 256 KiB.
    ///
    /// Only the part that a call touches takes memory.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.stack_size = bytes;
        self
    }

    /// How many events may cause one another with no time passing before that counts as an endless loop.
    /// The default is 10 million.
    pub fn zero_delay_limit(mut self, events: u32) -> Self {
        self.zero_delay_limit = events;
        self
    }

    /// The memory, over all cores, for the journals of entities that stay suspended for long. The default is 1 GiB.
    ///
    /// An entity whose journal does not fit cannot move until nothing is suspended in it, and a warning says so.
    pub fn journal_budget(mut self, bytes: usize) -> Self {
        self.journal_budget = bytes;
        self
    }

    /// Keeps warnings off standard error. They are still in the [`Outcome`](crate::Outcome).
    pub fn quiet(mut self, quiet: bool) -> Self {
        self.quiet = quiet;
        self
    }

    pub(crate) fn lookahead(&self) -> Lookahead {
        self.network.as_ref().map_or_else(
            || Lookahead::new(Duration::ZERO, "calls that take no time, since no network is set"),
            |network| network.lookahead(),
        )
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !(1..=MOST_CORES).contains(&self.cores) {
            return Err(Error::input(format_args!("cores must be from 1 to {MOST_CORES}, not {}", self.cores)));
        }
        if !STACK_SIZES.contains(&self.stack_size) {
            let size = self.stack_size;
            return Err(Error::input(format_args!("the stack size must be from 16 KiB to 1 GiB, not {size} bytes")));
        }
        if cfg!(not(panic = "unwind")) {
            return Err(Error::input("GES ends a suspended call by unwinding its stack, which this build cannot do")
                .with_remedy("remove `panic = \"abort\"` from the Cargo profile"));
        }
        Ok(())
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("lookahead", &self.lookahead())
            .field("seed", &self.seed)
            .field("until", &self.until)
            .field("cores", &self.cores)
            .field("protocol", &self.protocol)
            .field("placement", &self.placement)
            .finish_non_exhaustive()
    }
}
