//! How a simulation is run.

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges_core::engine::{Trace, fixed_lookahead};
use ges_core::{Error, Hosts, LogLine, Lookahead, Network, Result, Time};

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

pub(crate) type LogSink = Arc<Mutex<dyn FnMut(&LogLine) + Send>>;

/// The settings of a [`Simulation`](crate::Simulation).
///
/// The network with its faults, the seeds, `until` and the warm-up are part of the experiment. The others only say how it is run, and cannot change
/// its result.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) network: Option<Arc<dyn Network>>,
    pub(crate) seed: u64,
    pub(crate) until: Option<Time>,
    pub(crate) warm_up: Time,
    pub(crate) loss: f64,
    pub(crate) jitter: Duration,
    pub(crate) ties: Option<u64>,
    pub(crate) log: Option<LogSink>,
    pub(crate) trace: Option<Arc<Trace>>,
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
            warm_up: Time::ZERO,
            loss: 0.0,
            jitter: Duration::ZERO,
            ties: None,
            log: Some(Arc::new(Mutex::new(|line: &LogLine| crate::monitor::print_line(line)))),
            trace: None,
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

    /// Leaves out of the metrics what happens before this time. Gauges keep their levels.
    pub fn warm_up(mut self, end: Time) -> Self {
        self.warm_up = end;
        self
    }

    /// The share of calls and replies that the network loses, from 0, the default, to 1.
    pub fn loss(mut self, share: f64) -> Self {
        self.loss = share;
        self
    }

    /// Adds a uniformly random time, up to `most`, to the delay of each call and reply that crosses the network.
    pub fn jitter(mut self, most: Duration) -> Self {
        self.jitter = most;
        self
    }

    /// Orders the senders of simultaneous events by this seed, instead of by their ids. The calls of one sender stay
    /// in order. If that changes a model's result, the result depends on an accident of numbering.
    pub fn reorder_ties(mut self, seed: u64) -> Self {
        self.ties = Some(seed);
        self
    }

    /// Gives each line of `log!` to `sink`, in event order, instead of printing it to standard error.
    pub fn log(mut self, sink: impl FnMut(&LogLine) + Send + 'static) -> Self {
        self.log = Some(Arc::new(Mutex::new(sink)));
        self
    }

    /// Turns the log off. Its lines are then not even formatted.
    pub fn no_log(mut self) -> Self {
        self.log = None;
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

    /// For the command line, which puts a platform under the model's own network.
    #[doc(hidden)]
    #[must_use]
    pub fn own_network(&self) -> Option<Arc<dyn Network>> {
        self.network.clone()
    }

    pub(crate) fn network_lookahead(&self) -> Lookahead {
        self.network.as_ref().map_or_else(
            || Lookahead::new(Duration::ZERO, "calls that take no time, since no network is set"),
            |network| network.lookahead(),
        )
    }

    pub(crate) fn lookahead(&self) -> Lookahead {
        let network = self.network_lookahead();
        fixed_lookahead().filter(|fixed| fixed.delay() < network.delay()).unwrap_or(network)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !(1..=MOST_CORES).contains(&self.cores) {
            return Err(Error::input(format_args!("cores must be from 1 to {MOST_CORES}, not {}", self.cores)));
        }
        if !STACK_SIZES.contains(&self.stack_size) {
            let size = self.stack_size;
            return Err(Error::input(format_args!("the stack size must be from 16 KiB to 1 GiB, not {size} bytes")));
        }
        if self.network.as_ref().and_then(|network| network.hosts()).is_some_and(Hosts::is_empty) {
            return Err(Error::input("the network has a list of hosts, but no host is in it"));
        }
        if !(0.0..=1.0).contains(&self.loss) {
            return Err(Error::input(format_args!("the loss is a probability, from 0 to 1, not {}", self.loss)));
        }
        if let Some(until) = self.until.filter(|&until| self.warm_up > Time::ZERO && self.warm_up >= until) {
            return Err(Error::input(format_args!(
                "the warm-up lasts until {}, but the run ends at {until}",
                self.warm_up
            )));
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
