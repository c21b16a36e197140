//! The search for a run that fails.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use ges_core::{Error, ErrorKind, FaultKind, Result};

use super::planner::Planner;
use super::queue::RunQueue;
use super::scope::Scope;
use super::shrink::Shrinker;
use super::trial::{Driver, Observed, Plan, Runners, Trial};
use super::violation::{Explored, Violation};
use crate::cluster::MOST_CORES;
use crate::config::Config;
use crate::executor::task_threads::{TaskThreads, with_task_threads};
use crate::simulation::Simulation;
use crate::status::crashed;

const DEFAULT_RUNS: u64 = 5000;
/// A run is planned without the results of the runs just before it, which may still be under way. Those are an eighth of all so
/// far, within these bounds. The number must not depend on the machine, or the failure would.
const UNDER_WAY: [u64; 2] = [32, 4096];

/// A search for a run in which a model fails: by a panic, a deadlock, a broken property or any other error.
///
/// It varies the seed, the order of simultaneous events and a schedule of [faults](ges_core::Fault), on all CPUs. It stops at the
/// first failure, and shrinks the schedule of that. The same settings always find the same failure.
#[derive(Clone, Debug)]
#[must_use]
pub struct Explore {
    config: Config,
    runs: Option<u64>,
    time_limit: Option<Duration>,
    kinds: Option<Vec<FaultKind>>,
    targets: Vec<String>,
    threads: usize,
    out: Option<PathBuf>,
    is_guided: bool,
}

impl Runners for TaskThreads<(u64, Plan), (u64, Trial)> {
    fn start(&mut self, number: u64, plan: Plan) {
        Self::start(self, (number, plan));
    }

    fn finished(&mut self) -> Result<Vec<(u64, Trial)>> {
        Self::finished(self).map(|result| vec![result]).ok_or_else(crashed)
    }

    fn cancel(&mut self) {
        Self::cancel(self);
    }
}

impl Explore {
    /// A search under this configuration, whose seed is that of the first run and of the search. Its own faults are in every run.
    pub fn new(config: Config) -> Self {
        let threads: usize = ges_core::usage::usable_cpus();
        Self {
            config,
            runs: None,
            time_limit: None,
            kinds: None,
            targets: Vec::new(),
            threads,
            out: None,
            is_guided: true,
        }
    }

    /// The most runs. The default is 5,000, or with a [time limit](Self::time_limit) as many as fit.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs: Some(runs), ..self }
    }

    /// The real time after which the search ends. The shrinking comes on top.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// The kinds of faults to try. The default is all that the model has a place for.
    pub fn faults(self, kinds: impl IntoIterator<Item = FaultKind>) -> Self {
        Self { kinds: Some(kinds.into_iter().collect()), ..self }
    }

    /// Lets faults hit the entities of set-up whose struct has this name, and those of earlier calls, but no others.
    ///
    /// By default they hit all entities of set-up, except that only those with a method marked `on_restart` crash.
    pub fn target(mut self, entity_type: impl Into<String>) -> Self {
        self.targets.push(entity_type.into());
        self
    }

    /// The number of runs at a time, from 1 to 1,024. The default is one for each CPU.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Writes the [page](Violation::html) of a violation to `failure.html` in this folder, and its [text](Violation::text) to
    /// `failure.txt`.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self { out: Some(folder.into()), ..self }
    }

    /// Whether runs build on earlier ones. The benchmark turns that off.
    #[doc(hidden)]
    pub fn guided(self, is_guided: bool) -> Self {
        Self { is_guided, ..self }
    }

    /// Searches, and fails if it finds anything. For each run, `model` sets a new simulation up, runs it, and may check its
    /// outcome, also by `assert!`.
    ///
    /// # Errors
    ///
    /// The error of the violation, with the settings that repeat it as its remedy. Also those of [`search`](Self::search).
    pub fn run(&self, model: impl Fn(Simulation) -> Result<()> + Sync) -> Result<Explored> {
        let explored: Explored = self.search(model)?;
        let Some(violation) = &explored.violation else { return Ok(explored) };
        let page: String = match &self.out {
            Some(folder) => format!("see {}", folder.join("failure.html").display()),
            None => "`Explore::out` writes a page with its events".to_owned(),
        };
        let remedy = format_args!("run {} has failed, and `{}` repeats it; {page}", explored.runs, violation.as_code());
        Err(violation.error().clone().with_remedy(remedy))
    }

    /// As [`run`](Self::run), but a violation is part of the result.
    ///
    /// # Errors
    ///
    /// If a setting or the model's input is bad, if a failure does not repeat, or if the page cannot be written.
    pub fn search(&self, model: impl Fn(Simulation) -> Result<()> + Sync) -> Result<Explored> {
        self.search_with(&model, None, &|_| ())
    }

    /// As [`search`](Self::search). `runners` take the place of this machine's threads, and `progress` gets the runs so far.
    ///
    /// # Errors
    ///
    /// Also those of the runners.
    #[doc(hidden)]
    pub fn search_with(
        &self,
        driver: Driver<'_>,
        runners: Option<&mut dyn Runners>,
        progress: &dyn Fn(u64),
    ) -> Result<Explored> {
        if !(1..=MOST_CORES).contains(&self.threads) || self.runs == Some(0) {
            return Err(Error::input(format_args!(
                "a search needs at least one run, and from 1 to {MOST_CORES} threads"
            )));
        }
        let work = |(number, plan): (u64, Plan)| (number, plan.run(&self.config, driver));
        let explored: Explored = match runners {
            Some(runners) => self.search_on(driver, runners, progress)?,
            None => with_task_threads(self.threads, &work, |threads| self.search_on(driver, threads, progress))?,
        };
        if let (Some(folder), Some(violation)) = (&self.out, &explored.violation) {
            let written = std::fs::create_dir_all(folder)
                .and_then(|()| std::fs::write(folder.join("failure.html"), violation.html()))
                .and_then(|()| std::fs::write(folder.join("failure.txt"), violation.text()));
            written.map_err(|cause| {
                let (found, folder) = (violation.error(), folder.display());
                Error::input(format_args!(
                    "cannot write to {folder}: {cause}; `{}` repeats the {found}",
                    violation.as_code()
                ))
            })?;
        }
        Ok(explored)
    }

    /// The first run, which is the model as it is configured. Returns its plan, its trial, the scope that it has shown, and its warnings.
    fn first_run(&self, driver: Driver<'_>) -> Result<(Plan, Trial, Scope, Vec<String>)> {
        let plan = Plan::of(&self.config);
        let mut first: Observed = plan.observe(&self.config, driver, u64::MAX);
        if let Some(error) = first.error.take_if(|error| error.kind() == ErrorKind::Input) {
            return Err(error);
        } else if first.error.is_none() && first.observation.events == 0 && !first.observation.has_finished {
            return Err(
                Error::input("the model of a search has not run its simulation").with_remedy("end it with `sim.run()`")
            );
        }
        // A set-up that has failed has shown no entities to check the settings against.
        let is_empty: bool = first.error.is_some() && first.observation.entities.is_empty();
        let (kinds, targets) = if is_empty { (None, &[][..]) } else { (self.kinds.as_deref(), &self.targets[..]) };
        let scope = Scope::new(&self.config, &first.observation, kinds, targets)?;
        let mut warnings: Vec<String> = std::mem::take(&mut first.warnings);
        if !is_empty && self.kinds.is_none() && scope.restartable.is_empty() {
            warnings.push(
                "no entity crashes, since none has a method marked `on_restart`; mark one, or name a target".to_owned(),
            );
        }
        warnings.extend(first.observation.unstarted.iter().map(|process| {
            format!("`{process}` runs only after a restart; if it should run from the start too, call it in set-up")
        }));
        Ok((plan, first.into(), scope, warnings))
    }

    fn search_on(&self, driver: Driver<'_>, runners: &mut dyn Runners, progress: &dyn Fn(u64)) -> Result<Explored> {
        let start = Instant::now();
        let most_runs: u64 = self.runs.unwrap_or(if self.time_limit.is_some() { u64::MAX } else { DEFAULT_RUNS });
        let (plan, trial, scope, warnings) = self.first_run(driver)?;
        let mut planner = Planner::new(&scope, plan.clone(), self.is_guided);
        let mut queue = RunQueue::new(runners);
        let mut explored = Explored {
            runs: 0,
            last_discovery: 0,
            violation: None,
            sometimes: BTreeMap::new(),
            kinds: scope.kinds.clone(),
            warnings,
        };
        let mut refusals: Option<(u64, Error)> = None;
        let mut next: Option<(Plan, Trial)> = Some((plan, trial));
        while let Some((plan, trial)) = next {
            explored.runs += 1;
            progress(explored.runs);
            for (name, has_held) in &trial.sometimes {
                *explored.sometimes.entry(name.clone()).or_default() += u64::from(*has_held);
            }
            if let Some(error) = trial.finding() {
                queue.clear();
                let mut shrinker = Shrinker::new(plan, error.clone(), &mut queue);
                shrinker.shorten(&mut planner)?;
                explored.violation = Some(Violation::record(shrinker.plan, shrinker.error, &self.config, driver)?);
                break;
            }
            let known: usize = planner.goals();
            match trial.error {
                Some(error) => refusals.get_or_insert((0, error)).0 += 1,
                None => planner.learn(plan, &trial.features),
            }
            if planner.goals() > known {
                explored.last_discovery = explored.runs;
            }
            if self.time_limit.is_some_and(|limit| start.elapsed() >= limit) {
                break;
            }
            let wanted: u64 = (explored.runs / 8).clamp(UNDER_WAY[0], UNDER_WAY[1]).min(most_runs - explored.runs);
            (queue.len() as u64..wanted).for_each(|_| queue.push(planner.next()));
            next = queue.pop()?;
        }
        queue.clear();
        if let Some((count, first)) = refusals {
            explored
                .warnings
                .push(format!("{count} of the runs were refused, and have tested nothing; the first: {first}"));
        }
        Ok(explored)
    }
}
