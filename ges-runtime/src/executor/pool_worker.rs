//! A worker of a pool of machines: one thread does the tasks, one uploads and commits them meanwhile, and one tells the
//! server that the worker is there.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::{Error, Result};

use crate::jobs::servers::{Servers, persist};
use crate::jobs::store::{Claim, Completion, Store, StoreError, StoreResult, WorkerInfo, checked};

/// The time between two heartbeats, and the longest that a worker waits before it asks for a task again.
const HEARTBEAT: Duration = Duration::from_millis(200);
/// A worker gives a task back when one of the job's further servers has been away for this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// What a worker has made of a task.
#[derive(Debug)]
pub struct Performed {
    /// The values to upload before the commit, each with the position of its server and its name.
    pub values: Vec<(usize, String, Vec<u8>)>,
    /// What is to be committed.
    pub completion: Completion,
}

impl From<Completion> for Performed {
    fn from(completion: Completion) -> Self {
        Self { values: Vec::new(), completion }
    }
}

/// Does tasks.
pub trait Performer {
    /// The names for which this has a head start, as the affinities of tasks.
    fn cached(&self) -> Vec<&str>;

    /// Does a task with this `payload`. A server that fails has it tried again.
    ///
    /// # Errors
    ///
    /// If a server fails.
    fn perform(&mut self, claim: &Claim, payload: &[u8], servers: &Servers) -> StoreResult<Performed>;

    /// Notes that no task has been ready for a while.
    fn rest(&mut self);
}

/// Connects to a further server of a job.
type Connect<'a> = &'a (dyn Fn(&str) -> Result<Arc<dyn Store>> + Sync);

/// Does the tasks of the `queue` until `stop` is set. The performer is made on the thread that uses it.
///
/// # Errors
///
/// If the server refuses the worker, or a thread cannot be started.
pub fn serve<P: Performer>(
    queue: &Arc<dyn Store>,
    connect: Connect<'_>,
    worker: &WorkerInfo,
    stop: &AtomicBool,
    make_performer: impl FnOnce() -> P + Send,
) -> Result<()> {
    // With no buffer, a worker that is faster than its uploads holds no more than two leases.
    let (upload, uploads) = mpsc::sync_channel::<(Claim, Servers, Performed)>(0);
    let (is_at_work, at_work) = mpsc::channel::<()>();
    let ended = &AtomicU64::new(0);
    thread::scope(|scope| {
        let beat = move || {
            while at_work.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) && !stop.load(Relaxed) {
                // The next claim or commit deals with a failure.
                let _ = queue.beat(worker, ended.load(Relaxed));
            }
        };
        thread::Builder::new().name("ges-heartbeat".to_owned()).spawn_scoped(scope, beat).map_err(Error::no_thread)?;
        let commit = move || {
            commit_all(&uploads, stop, ended);
            drop(is_at_work);
        };
        thread::Builder::new().name("ges-upload".to_owned()).spawn_scoped(scope, commit).map_err(Error::no_thread)?;
        let work = move || perform_all(queue, connect, worker, stop, &mut make_performer(), &upload);
        let builder = thread::Builder::new().name("ges-worker".to_owned()).stack_size(ENGINE_STACK_SIZE);
        let working = builder.spawn_scoped(scope, work).map_err(Error::no_thread)?;
        working.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn perform_all(
    queue: &Arc<dyn Store>,
    connect: Connect<'_>,
    worker: &WorkerInfo,
    stop: &AtomicBool,
    performer: &mut dyn Performer,
    upload: &SyncSender<(Claim, Servers, Performed)>,
) -> Result<()> {
    let mut stores: BTreeMap<String, Arc<dyn Store>> = BTreeMap::new();
    let mut claims: u64 = 0;
    while !stop.load(Relaxed) {
        let token = format!("{}-{claims}", worker.id);
        let claim: Claim = match queue.claim(worker, &token, &performer.cached(), HEARTBEAT) {
            Ok(Some(claim)) => claim,
            Ok(None) => {
                performer.rest();
                continue;
            }
            Err(StoreError::Unreachable(_) | StoreError::Full(_)) => {
                thread::sleep(HEARTBEAT / 10);
                continue;
            }
            Err(refusal) => return Err(refusal.into()),
        };
        claims += 1;
        let mut servers = Servers(vec![Arc::clone(queue)]);
        let connected: Result<()> = claim.stores.iter().try_for_each(|address| {
            let store: Arc<dyn Store> = stores.get(address).cloned().map_or_else(|| connect(address), Ok)?;
            stores.insert(address.clone(), Arc::clone(&store));
            servers.0.push(store);
            Ok(())
        });
        let performed: Performed = match (connected, checked(&claim.payload)) {
            (Err(error), _) => Completion::Failed(error.to_string()).into(),
            (_, None) => Completion::Missing(String::new()).into(),
            (_, Some(payload)) => patiently(stop, || performer.perform(&claim, payload, &servers))
                .unwrap_or_else(|error| completion_for(error).into()),
        };
        if upload.send((claim, servers, performed)).is_err() {
            break;
        }
    }
    Ok(())
}

fn patiently<T>(stop: &AtomicBool, operation: impl FnMut() -> StoreResult<T>) -> StoreResult<T> {
    persist(|away, _| away < PATIENCE && !stop.load(Relaxed), operation)
}

fn completion_for(error: StoreError) -> Completion {
    match error {
        StoreError::Full(cause) => Completion::Full(cause),
        StoreError::Unreachable(cause) | StoreError::Refused(cause) => Completion::Failed(cause),
    }
}

fn commit_all(uploads: &Receiver<(Claim, Servers, Performed)>, stop: &AtomicBool, ended: &AtomicU64) {
    for (claim, servers, Performed { values, completion }) in uploads {
        if stop.load(Relaxed) {
            return;
        }
        let put = |(server, name, bytes): &(usize, String, Vec<u8>)| match patiently(stop, || {
            servers.0[*server].put(&claim.job, name, bytes)
        }) {
            Ok(true) => Ok(()),
            Ok(false) => Err(Completion::Missing(String::new())),
            Err(error) => Err(completion_for(error)),
        };
        let staged: std::result::Result<(), Completion> = values.iter().try_for_each(put);
        let is_staged: bool = staged.is_ok();
        let bytes: Vec<u8> = staged.err().unwrap_or(completion).to_bytes();
        // An attempt whose answer was lost may have counted.
        let mut attempts: u32 = 0;
        let commit = || {
            attempts += 1;
            servers.queue().commit(&claim, &bytes)
        };
        let committed: StoreResult<bool> = persist(|_, _| !stop.load(Relaxed), commit);
        ended.fetch_add(1, Relaxed);
        if !is_staged || committed == Ok(false) && attempts == 1 {
            let names: Vec<(usize, String)> = values.into_iter().map(|(server, name, _)| (server, name)).collect();
            // What is left here goes with the job.
            let _ = servers.delete(&claim.job, &names);
        }
    }
}
