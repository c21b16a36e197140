//! What a pool needs from its server. Each operation is atomic.

use std::fmt::{self, Debug};
use std::ops::Range;
use std::time::Duration;

use ges_core::{Error, ErrorKind, Result, wire};
use serde::{Deserialize, Serialize};

/// A worker or a submitter counts as present if the server has heard from it within this time.
pub const ALIVE: Duration = Duration::from_secs(3);

/// Why an operation on a store has failed. The text names the server, and has no password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StoreError {
    /// The server is away, or is not the master just now. The operation may or may not have happened.
    Unreachable(String),
    /// The server is out of memory.
    Full(String),
    /// The server will never do this, for want of a password or a permission, or since it is too old.
    Refused(String),
}

/// The result of an operation on a store.
pub type StoreResult<T> = std::result::Result<T, StoreError>;

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Unreachable(cause) | Self::Full(cause) | Self::Refused(cause)) = self;
        f.write_str(cause)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match &error {
            StoreError::Unreachable(_) => Self::new(ErrorKind::Cluster, error)
                .with_remedy("check the host and the port, and start the server; a job that it has kept then goes on with the same command"),
            StoreError::Full(_) => Self::new(ErrorKind::Limit, error).with_remedy(
                "raise its `maxmemory`, or end other jobs with `pool --cancel`; the same command then goes on with this job",
            ),
            StoreError::Refused(_) => Self::input(error),
        }
    }
}

/// A job, as its submitter describes it.
#[derive(Clone, Debug)]
pub struct JobInfo {
    /// The id, which follows from the command, so that the same command finds the job again.
    pub id: String,
    /// The fingerprint of the executable. Only its own workers get the job's tasks.
    pub executable: String,
    /// What the job is, for people.
    pub title: String,
    /// The addresses of the further servers for the job's values, without passwords.
    pub stores: Vec<String>,
    /// The submitter's own id. It replaces that of an earlier submitter of the job.
    pub owner: String,
}

/// One worker, which does one task at a time.
#[derive(Clone, Debug)]
pub struct WorkerInfo {
    /// An id that no other worker has or had, without white space.
    pub id: String,
    /// The fingerprint of the executable.
    pub executable: String,
    /// What the worker is, for people.
    pub name: String,
}

/// A task for the workers. If the task is on offer or leased already, it only gets the new payload.
#[derive(Clone, Debug)]
pub struct Offer {
    /// The id of the task within its job, without white space.
    pub task: String,
    /// What the worker needs to know.
    pub payload: Vec<u8>,
    /// A worker that has this name in its cache takes this task before others. It may be empty.
    pub affinity: String,
    /// Whether a further worker is to get the task, although it is leased.
    pub is_race: bool,
}

/// What a submitter changes in its job, in this order.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Whether all tasks are to be forgotten.
    pub drops_all: bool,
    /// The tasks that are to be forgotten, with their completions.
    pub dropped: Vec<String>,
    /// The tokens of the leases that can no longer be committed.
    pub revoked: Vec<String>,
    /// The new tasks.
    pub offers: Vec<Offer>,
}

/// A task that a worker has leased.
#[derive(Clone, Debug)]
pub struct Claim {
    /// The id of the job.
    pub job: String,
    /// The [further servers](JobInfo::stores) of the job.
    pub stores: Vec<String>,
    /// The id of the task.
    pub task: String,
    /// The fencing token: the worker's id, a hyphen, and the number of the worker's earlier leases.
    pub token: String,
    /// The [payload](Offer::payload) of the task.
    pub payload: Vec<u8>,
}

/// How a lease has ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Completion {
    /// The task is done, with this result.
    Done(Vec<u8>),
    /// A value of this name is gone or damaged. The name is empty if the task only has to be offered again.
    Missing(String),
    /// The worker has crashed or cannot do the task, for this reason. Another may do better.
    Failed(String),
    /// A server is out of memory.
    Full(String),
    /// The worker was stopped.
    Released,
}

impl Completion {
    /// The form in which a store keeps this. It ends in a checksum.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        wire::write(self, &mut bytes).expect("it has only text and bytes");
        with_checksum(bytes)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        wire::read(&mut checked(bytes).ok_or_else(wire::malformed)?)
    }
}

pub(crate) fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(wire::checksum(&bytes).to_le_bytes());
    bytes
}

/// The bytes before the checksum, if that is right.
pub(crate) fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (content, sum) = bytes.split_last_chunk::<8>()?;
    (wire::checksum(content) == u64::from_le_bytes(*sum)).then_some(content)
}

/// Whose a job is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    /// The job is that of the submitter who asks.
    Own,
    /// The server does not know the job.
    Lost,
    /// A later submitter has attached to the job.
    Taken,
    /// The job was cancelled.
    Cancelled,
}

/// A lease that has not ended.
#[derive(Clone, Debug)]
pub struct Held {
    /// The fencing token.
    pub token: String,
    /// The id of the task.
    pub task: String,
    /// The time since the lease began.
    pub age: Duration,
    /// The time since the server has heard from its worker.
    pub silence: Duration,
}

/// All that a server has of a job's tasks.
#[derive(Clone, Debug)]
pub struct Survey {
    /// Whose the job is. The rest is empty unless it is the asker's.
    pub ownership: Ownership,
    /// The tasks that wait for a worker.
    pub ready: Vec<String>,
    /// The leases of the tasks that are not completed.
    pub held: Vec<Held>,
    /// The tasks that are completed.
    pub completed: Vec<String>,
    /// The number of workers of the job's executable that are present.
    pub workers: usize,
    /// The number of those that have no task, and that no earlier job waits for.
    pub free_workers: usize,
}

/// The jobs and the workers of a pool.
#[derive(Clone, Debug, Default)]
pub struct Overview {
    /// The jobs, in the order of their arrival.
    pub jobs: Vec<JobRow>,
    /// The workers that are present.
    pub workers: Vec<WorkerRow>,
}

/// One job of an [`Overview`].
#[derive(Clone, Debug)]
pub struct JobRow {
    /// The job.
    pub info: JobInfo,
    /// How far the job is, in words.
    pub progress: String,
    /// The time since the server has heard from the submitter.
    pub silence: Duration,
    /// The number of tasks that wait for a worker.
    pub ready: usize,
    /// The number of leases.
    pub leased: usize,
}

/// One worker of an [`Overview`].
#[derive(Clone, Debug)]
pub struct WorkerRow {
    /// The worker.
    pub info: WorkerInfo,
    /// The job of the worker's task, if it has one.
    pub job: Option<String>,
}

/// A server of a pool. Any operation may be repeated after a failure.
pub trait Store: Debug + Send + Sync {
    /// Lets the server take values of a job, until the job is removed.
    fn admit(&self, job: &str) -> StoreResult<()>;

    /// Keeps a value. Returns false, and keeps nothing, unless the job is admitted.
    fn put(&self, job: &str, name: &str, bytes: &[u8]) -> StoreResult<bool>;

    /// These parts of values, as far as they are there.
    fn get(&self, job: &str, parts: &[(&str, Range<u64>)]) -> StoreResult<Vec<Vec<u8>>>;

    /// Deletes values.
    fn delete(&self, job: &str, names: &[&str]) -> StoreResult<()>;

    /// Deletes all that the server has of a job.
    fn remove(&self, job: &str) -> StoreResult<()>;

    /// Adds a job to the end of the queue, or takes over the one with its id. Returns false, and does neither, if another
    /// submitter of that one has been silent for less than `least_silence`.
    fn open(&self, job: &JobInfo, least_silence: Duration) -> StoreResult<bool>;

    /// Makes the changes if the job is its owner's, and returns all completions that the job then has, by task. If there
    /// are none, this first waits for one for up to about `patience`.
    fn exchange(&self, job: &JobInfo, changes: &Changes, patience: Duration) -> StoreResult<Vec<(String, Vec<u8>)>>;

    /// Notes that the submitter is present. While it `waits_for_workers`, those take no tasks of later jobs.
    fn survey(&self, job: &JobInfo, progress: &str, waits_for_workers: bool) -> StoreResult<Survey>;

    /// Notes that a worker is present, and has ended its first so many leases. A server that has forgotten their commits
    /// would otherwise wait for them for as long as the worker lives.
    fn beat(&self, worker: &WorkerInfo, ended: u64) -> StoreResult<()>;

    /// Leases a task of the earliest job that has one ready: one whose affinity is `cached`, or else the oldest. If there
    /// is none, this waits for up to about `patience` until there may be one, and returns `None`.
    ///
    /// A worker repeats its token if the answer to its last claim was lost. The lease of that claim then ends.
    fn claim(
        &self,
        worker: &WorkerInfo,
        token: &str,
        cached: &[&str],
        patience: Duration,
    ) -> StoreResult<Option<Claim>>;

    /// The present payload of a leased task. `None` if the lease can no longer be committed.
    fn payload(&self, claim: &Claim) -> StoreResult<Option<Vec<u8>>>;

    /// Ends a lease, and completes its task unless the token is revoked or another lease was first. Returns whether it
    /// has.
    fn commit(&self, claim: &Claim, completion: &[u8]) -> StoreResult<bool>;

    /// Forgets a worker, and commits all its leases with this completion.
    fn dismiss(&self, worker: &WorkerInfo, completion: &[u8]) -> StoreResult<()>;

    /// Marks a job as cancelled, for its submitter to see. Returns whether there is such a job.
    fn cancel(&self, job: &str) -> StoreResult<bool>;

    /// The jobs and the workers.
    fn overview(&self) -> StoreResult<Overview>;
}
