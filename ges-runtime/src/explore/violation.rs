//! What a search has found.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use ges_core::{Error, ErrorKind, Fault, FaultKind, Result, Time};

use super::page::page;
use super::story::Story;
use super::text::text;
use super::trial::{Driver, Observed, Plan};
use crate::config::Config;

/// The page is made from so many of the last events.
const MOST_RECORDED: u64 = 20_000;

/// What a search has tried, and what it has found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Explored {
    /// The number of runs, up to and with the first that has failed. Those of the shrinking do not count.
    pub runs: u64,
    /// The first failure, shrunk.
    pub violation: Option<Violation>,
    /// Each condition of `sometimes` that any run has come to, and the number of runs in which it has held.
    pub sometimes: BTreeMap<String, u64>,
    /// The number of the last run that has done something which no earlier one had: a condition of `sometimes`, or two methods
    /// in a row, or twice as many of one of those. If that is late in the search, more runs are likely to find more.
    pub last_discovery: u64,
    /// The kinds of faults that were tried.
    pub kinds: Vec<FaultKind>,
    /// What the user should know of the search, and the warnings of its first run.
    pub warnings: Vec<String>,
}

impl Explored {
    /// The conditions of `sometimes` that have held in no run.
    pub fn unreached(&self) -> impl Iterator<Item = &str> {
        self.sometimes.iter().filter(|(_, runs)| **runs == 0).map(|(name, _)| name.as_str())
    }
}

/// A run that fails, and from whose schedule no single fault can be left out.
pub struct Violation {
    error: Error,
    plan: Plan,
    story: Story,
}

impl Violation {
    /// Runs a failing plan again, to record the events before its `error`.
    pub(super) fn record(plan: Plan, error: Error, config: &Config, driver: Driver<'_>) -> Result<Self> {
        let whole: Observed = plan.observe(config, driver, u64::MAX);
        if whole.error.as_ref() != Some(&error) {
            let cause =
                format_args!("a run has failed, but not in the same way a second time. The first time: {error}");
            return Err(
                Error::new(ErrorKind::Nondeterminism, cause).with_remedy("`check` finds where a model's runs differ")
            );
        }
        // A run goes on for a while after it has broken a property, and the states are to be those of that moment.
        let mut cut: Plan = plan.clone();
        let mut config: Config = config.clone();
        let mut events: u64 = whole.observation.events;
        if let Some(violation) = &whole.violation {
            cut.until = Some(violation.order.time().saturating_add(Duration::from_nanos(1)));
            config = config.warm_up(Time::ZERO);
            events = cut.observe(&config, driver, u64::MAX).observation.events;
        }
        let recorded: Observed = cut.observe(&config, driver, events.saturating_sub(MOST_RECORDED));
        let story = Story::new(recorded.observation.recording, &error, whole.violation.as_ref());
        Ok(Self { error, plan, story })
    }

    /// The error with which the run ends.
    #[must_use]
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// The run's schedule, in the order of the starts.
    #[must_use]
    pub fn faults(&self) -> &[Fault] {
        &self.plan.faults
    }

    /// The run's seed.
    #[must_use]
    pub fn seed(&self) -> u64 {
        self.plan.seed
    }

    /// The seed that has [reordered](Config::reorder_ties) the run's simultaneous events, if it needs one.
    #[must_use]
    pub fn ties(&self) -> Option<u64> {
        self.plan.ties
    }

    /// The end of the run. The search gives one to a model that has none.
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.plan.until
    }

    /// The configuration of the search, changed to repeat this run on any number of cores.
    pub fn apply(&self, config: Config) -> Config {
        self.plan.apply(config)
    }

    /// A page with the faults, a sequence diagram of the events that have led to the error, and the states of their entities.
    #[must_use]
    pub fn html(&self) -> String {
        self.html_for("A violation", &self.as_code())
    }

    /// The same page, under a `title` and with the `command` that repeats the run.
    #[doc(hidden)]
    #[must_use]
    pub fn html_for(&self, title: &str, command: &str) -> String {
        page(title, command, &self.error, self.faults(), &self.story)
    }

    /// The error, the faults and the events before the error, as lines of plain text.
    #[must_use]
    pub fn text(&self) -> String {
        self.text_for(&self.as_code())
    }

    /// The same text, with the `command` that repeats the run.
    #[doc(hidden)]
    #[must_use]
    pub fn text_for(&self, command: &str) -> String {
        text(command, &self.error, self.faults(), &self.story)
    }

    /// The settings of the run, as calls on a `Config`.
    pub(super) fn as_code(&self) -> String {
        let faults: Vec<String> =
            self.faults().iter().map(|fault| format!("{:?}.parse()?", fault.to_string())).collect();
        let ties: String = self.ties().map(|seed| format!(".reorder_ties({seed})")).unwrap_or_default();
        let until: String =
            self.until().map(|end| format!(".until(Time::from_nanos({}))", end.as_nanos())).unwrap_or_default();
        format!("config.seed({}){ties}{until}.faults([{}])", self.seed(), faults.join(", "))
    }
}

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Violation").field("error", &self.error).field("plan", &self.plan).finish_non_exhaustive()
    }
}
