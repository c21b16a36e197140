//! One run of a search.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use ges_core::engine::{Feature, Observation, PropertyViolation, quietly};
use ges_core::{Error, ErrorKind, Fault, Result, Time};
use serde::{Deserialize, Serialize};

use crate::choices::{Placement, Protocol};
use crate::config::Config;
use crate::config::groups::Observing;
use crate::report::Reporter;
use crate::simulation::Simulation;

/// Sets a simulation up, runs it, and checks its outcome.
pub type Driver<'a> = &'a (dyn Fn(Simulation) -> Result<()> + Sync);

/// All in which the runs of a search differ.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub(super) seed: u64,
    pub(super) ties: Option<u64>,
    pub(super) until: Option<Time>,
    /// The faults, in the order of their starts.
    pub(super) faults: Vec<Fault>,
}

/// What the search needs to know of a run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Trial {
    pub(super) error: Option<Error>,
    pub(super) features: Vec<Feature>,
    pub(super) sometimes: BTreeMap<String, bool>,
}

/// All that was seen of a run.
pub(super) struct Observed {
    pub error: Option<Error>,
    /// The statement that has caused the error, if one has.
    pub violation: Option<PropertyViolation>,
    pub observation: Observation,
    pub warnings: Vec<String>,
}

/// Does the runs of a search, in any order.
pub trait Runners {
    /// Has a plan run, under a number that no other has.
    fn start(&mut self, number: u64, plan: Plan);

    /// Waits until some runs have ended. It may also return none.
    ///
    /// # Errors
    ///
    /// If the runs cannot be done.
    fn finished(&mut self) -> Result<Vec<(u64, Trial)>>;

    /// Gives up the runs that are under way. Their results may still come.
    fn cancel(&mut self);
}

impl Plan {
    /// The plan that a configuration has as it is.
    pub(super) fn of(config: &Config) -> Self {
        let experiment = &config.experiment;
        Self { seed: experiment.seed, ties: experiment.ties, until: experiment.until, faults: Vec::new() }
            .with_faults(experiment.faults.clone())
    }

    pub(super) fn with_faults(&self, mut faults: Vec<Fault>) -> Self {
        faults.sort_by_key(|fault| fault.at);
        Self { faults, ..*self }
    }

    pub(super) fn apply(&self, config: Config) -> Config {
        let mut config: Config = config.seed(self.seed).faults(self.faults.clone());
        config.experiment.ties = self.ties;
        config.experiment.until = self.until;
        config
    }

    /// Runs the plan on one core. After the first `record_from` events, all are recorded.
    pub(super) fn observe(&self, config: &Config, driver: Driver<'_>, record_from: u64) -> Observed {
        let mut config: Config =
            self.apply(config.clone()).cores(1).placement(Placement::Static).protocol(Protocol::Auto);
        let destination = Arc::new(Mutex::new(Observation::default()));
        config.output.observing = Some(Observing { destination: Arc::clone(&destination), record_from });
        config.checkpoints.path = None;
        let mut reporter: Option<Arc<Reporter>> = None;
        let run = || {
            let sim = Simulation::new(config.speculate(false).quiet(true).no_log().standalone(true))?;
            reporter = Some(sim.reporter());
            driver(sim)
        };
        let error: Option<Error> = quietly(|| Error::catch(run)).err();
        let observation: Observation = std::mem::take(&mut destination.lock().unwrap_or_else(PoisonError::into_inner));
        let violation: Option<PropertyViolation> = reporter.as_ref().and_then(|reporter| reporter.violation().cloned());
        Observed { error, violation, observation, warnings: reporter.map(|it| it.warnings()).unwrap_or_default() }
    }

    /// Runs the plan.
    #[must_use]
    pub fn run(&self, config: &Config, driver: Driver<'_>) -> Trial {
        self.observe(config, driver, u64::MAX).into()
    }
}

impl From<Observed> for Trial {
    fn from(Observed { error, observation, .. }: Observed) -> Self {
        Self { error, features: observation.features, sometimes: observation.sometimes }
    }
}

impl Trial {
    /// The error of a run that has found something. Bad input is no finding: with another seed, a set-up may lack an entity that
    /// a fault names.
    pub(super) fn finding(&self) -> Option<&Error> {
        self.error.as_ref().filter(|error| error.kind() != ErrorKind::Input)
    }
}
