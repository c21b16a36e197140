//! The runs of a search, as the tasks of a job on a pool of machines. A task is a batch of runs, since most are short.

use std::collections::HashMap;

use ges_core::{Error, ErrorKind, Result, wire};
use ges_runtime::explore::{Plan, Runners, Trial};
use ges_runtime::jobs::{Ended, Finished, Timing};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::args::{ExploreArgs, Notes, flag};
use crate::jobs::Job;
use crate::jobs::inputs::Inputs;
use crate::jobs::task::{RunNotes, SWEEP_RUN};
use crate::model::Instance;
use crate::scenario::record;

/// The bounds of the runs in a batch.
const BATCH: [usize; 2] = [4, 64];

pub(super) struct PoolRunners {
    job: Job,
    /// The flags that all runs share.
    flags: Vec<String>,
    inputs: Inputs,
    /// The runs that are in no batch yet, each with its flag.
    waiting: Vec<(u64, String)>,
    /// The numbers of the runs of each task that is on offer.
    batches: HashMap<String, Vec<u64>>,
    done: usize,
}

/// What the process of a batch prints.
#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    trials: Vec<Trial>,
    error: Option<String>,
}

impl PoolRunners {
    /// `None` without `--pool`.
    pub fn submit(args: &ExploreArgs, model: &dyn Instance) -> Result<Option<Self>> {
        if args.submit.pool.is_none() {
            return Ok(None);
        }
        let flags: Vec<String> = Notes::flags_of(&args.experiment, &args.experiment.change);
        let files: Map<String, Value> = record::inputs(&record::input_paths(&args.experiment.given, model));
        let Some(job) = Job::submit(&args.submit, &[], &json!([flags, files]), Timing::default())? else {
            return Ok(None);
        };
        job.submitter().withdraw_all();
        let inputs = Inputs::upload(files.keys(), &mut job.submitter())?;
        Ok(Some(Self { job, flags, inputs, waiting: Vec::new(), batches: HashMap::new(), done: 0 }))
    }

    /// Offers the waiting runs. A batch that is not full waits for more, unless a worker would be idle.
    fn offer_batches(&mut self) {
        let mut submitter = self.job.submitter();
        let workers: usize = submitter.workers().max(1);
        let under_way: usize = self.waiting.len() + self.batches.values().map(Vec::len).sum::<usize>();
        let size: usize = (under_way / (2 * workers)).clamp(BATCH[0], BATCH[1]);
        while self.waiting.len() >= size || !self.waiting.is_empty() && self.batches.len() < workers {
            let (numbers, plans): (Vec<u64>, Vec<String>) = self.waiting.drain(..size.min(self.waiting.len())).unzip();
            // The name tells this batch from one that an earlier submitter of the job has cut differently.
            let task: String = format!("{}:{:x}", numbers[0], wire::checksum(plans.concat().as_bytes()));
            let flags: Vec<String> = [self.flags.clone(), plans].concat();
            let notes = RunNotes {
                job: submitter.job().id.clone(),
                flags,
                parameters: Value::Null,
                inputs: self.inputs.clone(),
            };
            submitter.offer(task.clone(), [vec![SWEEP_RUN], notes.to_bytes()].concat(), String::new());
            self.batches.insert(task, numbers);
        }
    }
}

fn trials_of(ended: Ended) -> std::result::Result<Vec<Trial>, String> {
    match ended {
        Ended::Done(result) => match serde_json::from_slice(&result).map_err(|cause| cause.to_string())? {
            Answer { error: Some(cause), .. } => Err(cause),
            Answer { trials, .. } => Ok(trials),
        },
        Ended::GivenUp(cause) => Err(cause),
        Ended::Missing(_) => Err("the server has lost one of its input files".to_owned()),
    }
}

impl Runners for PoolRunners {
    fn start(&mut self, number: u64, plan: Plan) {
        self.waiting.push((number, flag("plan", json!(plan))));
    }

    fn finished(&mut self) -> Result<Vec<(u64, Trial)>> {
        self.offer_batches();
        let mut submitter = self.job.submitter();
        submitter.progress = format!("{} runs", self.done);
        let Some(Finished { task, ended }) = submitter.next_finished()? else { return Ok(Vec::new()) };
        let Some(numbers) = self.batches.remove(&task) else { return Ok(Vec::new()) };
        let trials: Vec<Trial> = trials_of(ended)
            .and_then(
                |trials| if trials.len() == numbers.len() { Ok(trials) } else { Err("its result is cut off".into()) },
            )
            .map_err(|cause| {
                Error::new(ErrorKind::Cluster, format_args!("a batch of runs has failed on the pool: {cause}"))
            })?;
        self.done += trials.len();
        Ok(numbers.into_iter().zip(trials).collect())
    }

    fn cancel(&mut self) {
        self.waiting.clear();
        self.batches.clear();
        self.job.submitter().withdraw_all();
    }
}
