//! Makes a run one in leases.

use std::sync::{Arc, Mutex};

use ges_core::Result;
use ges_runtime::jobs::{Leasing, Timing};
use ges_runtime::{Config, ConfigInternals, Placement};
use serde_json::{Map, Value, json};

use super::inputs::Inputs;
use super::job::Job;
use super::task::{LEASE, RunNotes};
use crate::args::{Notes, RunArgs, parse_cores};
use crate::diagnostics::warn;
use crate::model::Instance;
use crate::parameters;
use crate::scenario::record;
use crate::steering::Steering;
use crate::sync::lock;

/// The record with the number of units, which a later submitter of the job must use too.
const UNITS: &str = "units";
const UNITS_PER_WORKER: usize = 2;
const LEAST_UNITS: usize = 4;

pub(crate) struct LeasedRun {
    pub job: Job,
    inputs: Inputs,
    units: usize,
}

impl LeasedRun {
    /// `None` without `--pool`.
    pub fn submit(model: &dyn Instance, args: &RunArgs) -> Result<Option<Self>> {
        if args.lease.submit.pool.is_none() {
            return Ok(None);
        }
        if args.execution.placement.is_some_and(|placement| placement != Placement::Static) {
            warn("no entity changes its unit in a run on a pool, so `--placement` counts as static");
        }
        let files: Map<String, Value> = record::inputs(&record::input_paths(&args.experiment.given, model));
        let experiment: Value = json!({
            "flags": Notes::flags_of(&args.experiment, &args.experiment.change),
            "settings": args.experiment.given,
            "parameters": parameters::tree(model),
            "files": files,
            "checkpoint": record::inputs(args.restore.as_slice()),
        });
        let Some(job) = Job::submit(&args.lease.submit, &args.lease.store, &experiment, Timing::default())? else {
            return Ok(None);
        };
        let mut submitter = job.submitter();
        let kept: Option<usize> =
            submitter.record(UNITS)?.and_then(|bytes| parse_cores(str::from_utf8(&bytes).ok()?).ok());
        let default: usize = (UNITS_PER_WORKER * submitter.workers()).clamp(LEAST_UNITS, ges_runtime::jobs::MOST_UNITS);
        let units: usize = args.lease.units.or(kept).unwrap_or(default);
        submitter.keep_record(UNITS, units.to_string().into_bytes())?;
        let inputs = Inputs::upload(files.keys(), &mut submitter)?;
        drop(submitter);
        Ok(Some(Self { job, inputs, units }))
    }

    /// Has the workers run the events. This comes after all other settings.
    pub fn attach(&self, config: Config, args: &RunArgs, steering: Arc<Mutex<Steering>>) -> Config {
        let job: String = self.job.submitter().job().id.clone();
        let inputs: Inputs = self.inputs.clone();
        let experiment = args.experiment.clone();
        let is_restored: bool = args.restore.is_some();
        let notes = move || {
            let Steering { timeline, .. } = &*lock(&steering);
            let flags: Vec<String> = Notes::flags_of(&experiment, &timeline.changes);
            let parameters: Value = if is_restored { parameters::tree(&*timeline.start) } else { Value::Null };
            RunNotes { job: job.clone(), flags, parameters, inputs: inputs.clone() }.to_bytes()
        };
        config.lease(
            Leasing { submitter: Arc::clone(&self.job.submitter), notes: Arc::new(notes), tag: LEASE },
            self.units,
        )
    }
}
