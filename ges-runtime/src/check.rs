//! Runs a model several times, to find where it breaks the one-result rule.

use std::sync::Arc;

use ges_core::engine::{ROUND_TRIP, Transcript};
use ges_core::{Error, ErrorKind, Metric, Result};

use crate::choices::Placement;
use crate::config::Config;
use crate::config::internal::ConfigInternals;
use crate::outcome::Outcome;
use crate::simulation::Simulation;

/// A search for nondeterminism in a model.
///
/// It runs the model on one core, again on one core, on several core counts, and under
/// [`Placement::Shuffle`]. After every event it compares what the entity did, and its state, with the first run.
/// It also finds state that entities share, and state that behaves differently after a round trip through serde, and
/// says which of the two it has found.
/// It compares the batched form of each [kernel](ges_core::Kernel) with single calls, on inputs from the first run.
/// That takes 4 bytes for each event, and makes the runs several times slower. They all stay in this process.
#[derive(Clone, Debug)]
#[must_use]
pub struct Check {
    config: Config,
    ties: Option<u64>,
}

/// What a [`Check`] that found nothing has tried.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The outcome of the first run.
    pub outcome: Outcome,
    /// The runs that were compared with it, each in a few words such as "on 2 cores".
    pub runs: Vec<String>,
}

impl Check {
    /// A check of a model under this configuration. The configuration's core count is tried as well as 1, 2 and 3.
    pub fn new(mut config: Config) -> Self {
        config.checkpoints.path = None;
        Self { config: config.quiet(true).no_log().standalone(true), ties: None }
    }

    /// Adds a run with simultaneous events [reordered](Config::reorder_ties) by this seed, which must end with the
    /// same states, metrics and time.
    pub fn ties(mut self, seed: u64) -> Self {
        self.ties = Some(seed);
        self
    }

    /// Runs the check. For each run, `build` sets up a new simulation, and may drive it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Nondeterminism`], with the first entity and event that differ, or the error of a run.
    pub fn run(&self, mut build: impl FnMut(&mut Simulation) -> Result<()>) -> Result<Checked> {
        self.config.validate()?;
        let mut run = |mut config: Config, reference: Option<&Arc<Transcript>>| {
            let transcript = Transcript::new(reference.cloned());
            let is_shuffled = config.placement == Placement::Shuffle;
            let transcript = Arc::new(if is_shuffled { transcript.with_round_trips() } else { transcript });
            config.output.transcript = Some(Arc::clone(&transcript));
            let sim = Simulation::new(config);
            (sim.and_then(|mut sim| build(&mut sim).and_then(|()| sim.run())), transcript)
        };
        let on = |cores, placement| self.config.clone().cores(cores).placement(placement);
        let (outcome, reference) = run(on(1, Placement::Manual), None);
        reference.first_sharing().map_or(Ok(()), Err)?;
        let mut checked = Checked { outcome: outcome?, runs: Vec::new() };
        checked
            .runs
            .extend(reference.compare_kernels()?.iter().map(|name| format!("with the kernel {name:?} in batches")));

        let mut trials = vec![("a second time".to_owned(), on(1, Placement::Manual))];
        if checked.outcome.lookahead().delay().is_zero() {
            trials.push(("with its entities rebuilt at random".to_owned(), on(1, Placement::Shuffle)));
        } else {
            let counts = [2, 3].into_iter().chain(Some(self.config.cores).filter(|&cores| cores > 3));
            trials.extend(counts.map(|cores| (format!("on {cores} cores"), on(cores, Placement::Manual))));
            trials.push(("on 2 cores with its entities moved at random".to_owned(), on(2, Placement::Shuffle)));
        }
        for (how, config) in trials {
            let is_shuffled = config.placement == Placement::Shuffle;
            let (outcome, transcript) = run(config, Some(&reference));
            transcript.first_difference(&how).map_or(Ok(()), Err)?;
            // The runs before the shuffled one have agreed, so the model's code does the same on the same values. A
            // replay can then differ only through serde.
            let outcome = outcome.map_err(|error| if is_shuffled { blame_round_trip(error) } else { error });
            let first = &checked.outcome;
            let other = outcome?;
            if (first.digest(), first.events(), first.metrics()) != (other.digest(), other.events(), other.metrics()) {
                let cause = format_args!("the final states or the metrics differ when the model is run {how}");
                let remedy = "every event went the same, so look at set-up, and at `Drop`s that run at the end";
                return Err(Error::new(ErrorKind::Nondeterminism, cause).with_remedy(remedy));
            }
            checked.runs.push(how);
        }

        if let Some(seed) = self.ties {
            let how = format!("with simultaneous events reordered by seed {seed}");
            let (outcome, transcript) = run(on(1, Placement::Manual).reorder_ties(seed), Some(&reference));
            let other = outcome?;
            transcript.first_lasting_difference(&how).map_or(Ok(()), Err)?;
            if let Some(what) = visible_difference(&checked.outcome, &other) {
                let cause = format_args!("{what} differs when the model is run {how}");
                let first = transcript.first_difference(&how).map(|error| format!("; the runs part here: {error}"));
                return Err(Error::new(
                    ErrorKind::Nondeterminism,
                    format_args!("{cause}{}", first.unwrap_or_default()),
                ));
            }
            checked.runs.push(how);
        }
        Ok(checked)
    }
}

/// Explains a replay mismatch in a model that is otherwise deterministic.
fn blame_round_trip(error: Error) -> Error {
    if error.kind() == ErrorKind::ReplayMismatch { error.adding(ROUND_TRIP) } else { error }
}

/// Names a metric that differs between two outcomes, or else the end time if that does. Adding the same values in
/// another order may round a sum differently, which does not count.
fn visible_difference(first: &Outcome, other: &Outcome) -> Option<String> {
    let summarise = |metric: Option<&Metric>| match metric {
        Some(Metric::Counter(total)) => (*total, 0.0),
        Some(Metric::Samples(samples)) => (samples.count(), samples.sum()),
        Some(Metric::Histogram(histogram)) => (histogram.samples().count(), histogram.samples().sum()),
        Some(Metric::Gauge(gauge)) => (0, gauge.integral()),
        Some(Metric::Series(points)) => (points.len() as u64, points.iter().map(|point| point.value).sum()),
        _ => (0, 0.0),
    };
    let differs = |(name, _): &(&str, _)| {
        let (first_count, first_sum) = summarise(first.metrics().get(name));
        let (other_count, other_sum) = summarise(other.metrics().get(name));
        first_count != other_count || (first_sum - other_sum).abs() > 1e-9 * first_sum.abs().max(other_sum.abs())
    };
    let metric = first.metrics().iter().chain(other.metrics().iter()).find(differs);
    let time = (first.end_time() != other.end_time()).then(|| "the end time".to_owned());
    metric.map(|(name, _)| format!("the metric {name:?}")).or(time)
}
