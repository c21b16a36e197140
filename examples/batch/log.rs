//! The jobs to replay, from a file of either format or made up.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

use crate::lines::Lines;
use crate::{batsim, swf};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Job {
    /// The job's number in an SWF log, or the index of its id among the [`Log::ids`].
    pub number: i64,
    /// The job's place in the order of submission, with ties in the order of the file. Until that order is known, this
    /// is its place in the file.
    pub rank: usize,
    pub user: i64,
    pub submit: Time,
    pub run_time: Duration,
    /// The time that the user asked for, or the run time if that is longer.
    pub estimate: Duration,
    pub processors: u32,
}

/// A job that is submitted some time after another has ended, and no sooner than its own `submit`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Successor {
    pub job: Job,
    pub think_time: Duration,
}

#[derive(Default)]
pub struct Log {
    pub processors: u32,
    /// The jobs that wait for no other, in the order of the file.
    pub jobs: Vec<Job>,
    /// The other jobs, by the place in the file of the job that they wait for.
    pub successors: BTreeMap<usize, Vec<Successor>>,
    /// The ids of a Batsim workload, which may be any text.
    pub ids: Vec<String>,
    /// The number of jobs with no submit time, no run time, or a size that the machine cannot run.
    pub skipped: u64,
    /// What the file says and the model does not use.
    pub warnings: Vec<String>,
}

impl Log {
    /// The content tells the format. `processors` takes the place of the size that the file gives the machine.
    pub fn read(path: &Path, processors: Option<u32>) -> ges::Result<Self> {
        let in_file = |text: &str| format!("{}: {text}", path.display());
        let log = match Lines::open(path) {
            Ok(lines) if lines.is_json() => batsim::read(lines, processors),
            Ok(lines) => swf::read(lines, processors),
            Err(cause) => Err(cause.to_string()),
        };
        let mut log = log.map_err(|cause| ges::Error::input(in_file(&cause)))?;
        for warning in &mut log.warnings {
            *warning = in_file(warning);
        }
        Ok(log)
    }

    /// 5,000 jobs of 50 users, with sizes that are powers of two, which keep the machine about two-thirds busy.
    pub fn invent(processors: u32) -> Self {
        const MEAN_RUN_S: f64 = 3600.0;
        let sizes: Vec<u32> = (0..=processors.ilog2().saturating_sub(1)).map(|bits| 1 << bits).collect();
        let mean_size = sizes.iter().copied().map(f64::from).sum::<f64>() / sizes.len() as f64;
        let mean_gap_s = MEAN_RUN_S * mean_size / f64::from(processors) / 0.65;
        let draw = |mean_s: f64| secs((rng().sample::<f64, _>(rand_distr::Exp1) * mean_s).ceil() as u64);
        let mut submit = Time::ZERO;
        let job = |rank: usize| {
            submit += draw(mean_gap_s);
            let run_time = draw(MEAN_RUN_S);
            let processors = sizes[rng().random_range(0..sizes.len())];
            let user = rng().random_range(1..=50);
            let estimate = run_time * rng().random_range(1..=4);
            Job { number: rank as i64 + 1, rank, user, submit, run_time, estimate, processors }
        };
        Self { processors, jobs: (0..5000).map(job).collect(), ..Self::default() }
    }
}

/// A number of seconds from a file, which is not negative.
pub fn seconds(value: f64) -> Result<Duration, String> {
    let duration = Duration::try_from_secs_f64(value).ok();
    let on_clock = duration.filter(|&duration| Time::ZERO.checked_add(duration).is_some());
    on_clock.ok_or_else(|| format!("{value} seconds is more than the simulated clock can count"))
}

/// The estimate of a job whose user has asked for so many seconds, or for a negative number if that is unknown.
pub fn estimate(requested_s: f64, run_time: Duration) -> Duration {
    seconds(requested_s.max(0.0)).unwrap_or(Duration::MAX).max(run_time)
}
