//! One process of `worker`, which does the runs of sweeps and the leases of runs.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{io, thread};

use ges_core::{Error, Result};
use ges_runtime::Config;
use ges_runtime::jobs::{
    self, Claim, Completion, LeaseRunner, Performed, Performer, Servers, Store, StoreResult, WorkerInfo,
};
use serde::{Deserialize, Serialize};

use super::copies::Copies;
use crate::args::{flag, parse_job};
use crate::diagnostics::Failure;
use crate::jobs::task::{LEASE, RunNotes};
use crate::jobs::{Logins, connect};
use crate::model::Shared;
use crate::sync::lock;
use crate::{children, parameters, sweep};

/// The exit status of a slot that has given up a task which nobody wants any more.
pub(super) const ABANDONED: i32 = 75;
/// How often a long task is checked for that. It is given up at the second such finding.
const CHECK_EVERY: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub(super) struct SlotSettings {
    pub id: String,
    pub executable: String,
    pub name: String,
    /// The URLs of the servers.
    pub pool: String,
    pub stores: Vec<String>,
    pub cache: usize,
    /// The folder for copies of input files.
    pub folder: PathBuf,
    /// The number of this slot, and that of all slots.
    pub place: (usize, usize),
}

/// The task that is under way, and when it began.
type Current = Arc<Mutex<Option<(Claim, Instant)>>>;

pub(crate) fn serve_slot(defaults: &Shared) -> Result<(), Failure> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    let SlotSettings { id, executable, name, pool, stores, cache, folder, place } =
        serde_json::from_str(&line).map_err(|_| Error::input("only the command `worker` starts this one"))?;
    children::end_with_parent()?;
    let queue: Arc<dyn Store> = connect(&pool)?.store;
    let logins = Logins::new(&stores)?;
    let current = Current::default();
    let watched = (Arc::clone(&queue), Arc::clone(&current));
    thread::Builder::new().spawn(move || abandon_unwanted(&*watched.0, &watched.1))?;
    let copies = Copies::new(folder)?;
    let make_slot = || Slot { defaults, runner: LeaseRunner::new(cache), copies, current, place };
    let worker = WorkerInfo { id, executable, name };
    Ok(jobs::serve(&queue, &|address| logins.store_at(address), &worker, &AtomicBool::new(false), make_slot)?)
}

/// Ends this process when its task goes on although it can no longer be committed. Nothing else can stop an endless event.
fn abandon_unwanted(queue: &dyn Store, current: &Current) {
    let mut unwanted: Option<String> = None;
    loop {
        thread::sleep(CHECK_EVERY);
        let Some((claim, _)) = lock(current).clone().filter(|(_, start)| start.elapsed() > CHECK_EVERY) else {
            continue;
        };
        if unwanted.as_ref() == Some(&claim.token) {
            std::process::exit(ABANDONED);
        }
        unwanted = (queue.payload(&claim) == Ok(None)).then_some(claim.token);
    }
}

struct Slot<'a> {
    defaults: &'a Shared,
    runner: LeaseRunner,
    copies: Copies,
    current: Current,
    place: (usize, usize),
}

/// Reads a task's notes, and fetches its input files. The inner error is how the task then ends.
fn prepare(notes: &[u8], copies: &mut Copies, servers: &Servers) -> StoreResult<Result<RunNotes, Completion>> {
    let Ok(mut notes) = serde_json::from_slice::<RunNotes>(notes) else {
        return Ok(Err(Completion::Failed("its task cannot be read".to_owned())));
    };
    Ok(copies.fetch(&notes.job, &notes.inputs, servers)?.map(|folder| {
        notes.flags.extend(folder.map(|folder| flag("copies", folder.display())));
        notes
    }))
}

fn configure(defaults: &Shared, notes: &RunNotes) -> Result<Config> {
    let mut args = parse_job(&notes.flags).map_err(Error::input)?;
    let is_restored: bool = !notes.parameters.is_null();
    let model: Shared = if is_restored {
        parameters::restore(defaults, &notes.parameters)
    } else {
        parameters::apply(defaults, &args.experiment.set)?
    };
    Ok(sweep::configure(model, &mut args)?.1)
}

impl Slot<'_> {
    fn lease(&mut self, claim: &Claim, order: &[u8], servers: &Servers) -> StoreResult<Performed> {
        self.copies.enter(&claim.job);
        let mut configure = |notes: &[u8]| {
            let notes: Result<RunNotes, Completion> = prepare(notes, &mut self.copies, servers)?;
            Ok(notes.and_then(|notes| {
                configure(self.defaults, &notes).map_err(|error| Completion::Failed(error.to_string()))
            }))
        };
        self.runner.perform(claim, order, servers, &mut configure)
    }

    fn sweep_run(&mut self, notes: &[u8], servers: &Servers) -> StoreResult<Performed> {
        self.runner.interrupt();
        let launch = |notes: RunNotes| {
            let has_one_core: bool =
                notes.flags.iter().all(|it| !it.starts_with(&flag("cores", "")) || *it == flag("cores", 1));
            // A thread of its own is pinned, since the next task may need all CPUs.
            let pinned = || {
                if has_one_core {
                    children::keep_to_cpu(self.place.0, self.place.1);
                }
                sweep::launch(&notes.flags)
            };
            let result: Result<String, String> = thread::scope(|scope| scope.spawn(pinned).join())
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            result.map_or_else(Completion::Failed, |result| Completion::Done(result.into_bytes()))
        };
        Ok(prepare(notes, &mut self.copies, servers)?.map_or_else(|early| early, launch).into())
    }
}

impl Performer for Slot<'_> {
    fn cached(&self) -> Vec<&str> {
        self.runner.cached()
    }

    fn perform(&mut self, claim: &Claim, payload: &[u8], servers: &Servers) -> StoreResult<Performed> {
        *lock(&self.current) = Some((claim.clone(), Instant::now()));
        let performed: StoreResult<Performed> = match payload {
            [LEASE, order @ ..] => self.lease(claim, order, servers),
            _ => self.sweep_run(payload.get(1..).unwrap_or_default(), servers),
        };
        *lock(&self.current) = None;
        performed
    }

    fn rest(&mut self) {
        self.runner.rest();
    }
}
