//! The runs of a sweep, as the tasks of a job on a pool of machines.

use std::collections::{HashMap, HashSet};

use ges_core::Result;
use ges_runtime::jobs::{Ended, Finished, Timing};
use serde_json::{Value, json};

use super::grid::{Grid, Key};
use super::job::failure;
use super::places::Places;
use super::slots::Done;
use crate::args::SweepArgs;
use crate::jobs::Job;
use crate::jobs::inputs::Inputs;
use crate::jobs::task::{RunNotes, SWEEP_RUN};

/// So many runs are on offer beyond one for each worker, so that no later job gets a worker while this one has runs left.
const SPARE_RUNS: usize = 64;

pub(super) struct Queue<'a> {
    job: Job,
    grid: &'a Grid,
    inputs: Inputs,
    started: HashSet<Key>,
    /// The results that have come, among them those of the runs that an earlier submitter of the job has started.
    results: HashMap<Key, String>,
    done: usize,
}

fn key_of(task: &str) -> Option<Key> {
    let (configuration, replication) = task.split_once(':')?;
    Some((configuration.parse().ok()?, replication.parse().ok()?))
}

impl<'a> Queue<'a> {
    /// `None` without `--pool`.
    pub fn submit(args: &SweepArgs, grid: &'a Grid) -> Result<Option<Self>> {
        if args.submit.pool.is_none() {
            return Ok(None);
        }
        let flags: Vec<&Vec<String>> = grid.configurations.iter().map(|configuration| &configuration.flags).collect();
        let experiment: Value = json!([flags, grid.seed, grid.inputs, args.timeout]);
        // A run that is timed must not share its machine with a copy of itself.
        let timing = Timing { race_after: Timing::default().race_after.filter(|_| !args.timing), ..Timing::default() };
        let Some(job) = Job::submit(&args.submit, &[], &experiment, timing)? else { return Ok(None) };
        let inputs = Inputs::upload(grid.inputs.keys(), &mut job.submitter())?;
        Ok(Some(Self { job, grid, inputs, started: HashSet::new(), results: HashMap::new(), done: 0 }))
    }
}

impl Places for Queue<'_> {
    fn count(&self) -> usize {
        self.job.submitter().workers().max(1)
    }

    fn has_room(&self) -> bool {
        self.started.len() < 2 * self.count() + SPARE_RUNS
    }

    fn start(&mut self, key @ (configuration, replication): Key, flags: Vec<String>) -> Result<()> {
        self.started.insert(key);
        if self.results.contains_key(&key) {
            return Ok(());
        }
        let needed = &self.grid.configurations[configuration].inputs;
        let files = self.inputs.files.iter().filter(|(path, _)| needed.contains_key(path)).cloned().collect();
        let inputs = Inputs { folder: self.inputs.folder.clone(), files };
        let mut submitter = self.job.submitter();
        let notes = RunNotes { job: submitter.job().id.clone(), flags, parameters: Value::Null, inputs };
        submitter.offer(
            format!("{configuration}:{replication}"),
            [vec![SWEEP_RUN], notes.to_bytes()].concat(),
            String::new(),
        );
        Ok(())
    }

    /// This returns `None` now and then, since more workers may have come.
    fn finished(&mut self, left: usize) -> Result<Option<Done>> {
        if let Some(&key) = self.results.keys().find(|key| self.started.contains(key)) {
            self.started.remove(&key);
            self.done += 1;
            return Ok(self.results.remove_entry(&key));
        }
        let mut submitter = self.job.submitter();
        submitter.progress = format!("{} of {} runs", self.done, self.done + left);
        if let Some(Finished { task, ended }) = submitter.next_finished()? {
            let result: String = match ended {
                Ended::Done(result) => String::from_utf8_lossy(&result).into_owned(),
                Ended::GivenUp(cause) => failure(&cause),
                Ended::Missing(_) => failure("the server has lost one of its input files"),
            };
            self.results.extend(key_of(&task).map(|key| (key, result)));
        }
        Ok(None)
    }
}
