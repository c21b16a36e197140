//! The owner of a job, which sees to it that each task that it offers is done, whatever workers and servers do.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use ges_core::{Error, ErrorKind, Result};

use super::servers::{Servers, Value, persist};
use super::store::{
    ALIVE, Changes, Completion, JobInfo, Offer, Ownership, StoreError, StoreResult, Survey, with_checksum,
};
use crate::report::print_line;

/// A task is given up when so many workers have crashed or fallen silent with it.
const MOST_TRIES: u32 = 5;
/// A lease is raced when it has lasted this many times as long as the longest of the last [`RECENT`] tasks.
const SLOW_FACTOR: u32 = 3;
const RECENT: usize = 16;
/// The user is told of a server that has been away for this long, or of a job that has had no worker.
const NOTICE_AFTER: Duration = Duration::from_secs(2);

/// The times by which a submitter goes.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// A lease is revoked when its worker has been silent for this long.
    pub lease_timeout: Duration,
    /// No lease is raced before it has lasted this long. With `None`, none ever is.
    pub race_after: Option<Duration>,
    /// The time between two surveys of the job.
    pub survey_every: Duration,
    /// A run keeps a generation for at least this long, in case a server forgets the later ones.
    pub keep_for: Duration,
    /// A job whose submitter has been silent for this long goes to another with the same command.
    pub attach_after: Duration,
    /// The submitter gives up when a server has been away for this long.
    pub patience: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            lease_timeout: Duration::from_secs(10),
            race_after: Some(Duration::from_millis(500)),
            survey_every: Duration::from_millis(200),
            keep_for: Duration::from_secs(5),
            attach_after: Duration::from_secs(1),
            patience: Duration::from_secs(600),
        }
    }
}

/// How a task has ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Ended {
    /// A worker has done the task, with this result.
    Done(Vec<u8>),
    /// The task needs a value of this name, which is gone or damaged.
    Missing(String),
    /// The task has failed on several workers, on the last for this reason.
    GivenUp(String),
}

/// A task that has ended. It may be one that an earlier submitter has offered, or one that was withdrawn.
#[derive(Debug)]
pub struct Finished {
    /// The id of the task.
    pub task: String,
    /// How it has ended.
    pub ended: Ended,
}

/// A task that was offered and has not ended.
#[derive(Debug)]
struct Outstanding {
    offer: Offer,
    since: Instant,
    failures: u32,
    is_raced: bool,
}

/// What a submitter has last seen of its job, and what it has counted.
#[derive(Debug)]
struct Watching {
    surveyed_at: Instant,
    /// When the server last came back. No worker can have been heard before that.
    reachable_since: Instant,
    /// Since when the job has had no worker, unless the user has been told.
    deserted_since: Option<Instant>,
    workers: usize,
    /// The names of those workers, if losses are reported.
    names: BTreeSet<String>,
    free_workers: usize,
    waits_for_workers: bool,
    /// How long the latest tasks took from their offer.
    recent: VecDeque<Duration>,
    reissued: u64,
    raced: u64,
}

/// The owner of a job.
#[derive(Debug)]
pub struct Submitter {
    servers: Servers,
    job: JobInfo,
    timing: Timing,
    outstanding: BTreeMap<String, Outstanding>,
    /// What the next exchange is to change.
    changes: Changes,
    finished: VecDeque<Finished>,
    /// The values that only the submitter can make again, by name.
    pinned: BTreeMap<String, Vec<u8>>,
    watching: Watching,
    /// Whether the job is to stay in the pool, since a server has failed or another submitter has the job now.
    is_left: bool,
    /// How far the job is, in words, for whoever looks at the pool.
    pub progress: String,
    /// Whether the user is told of each worker that goes, and of a server that has lost the job.
    pub reports_losses: bool,
}

/// Opens a job. Returns false if another submitter of it does not fall silent.
fn attach(servers: &Servers, job: &JobInfo, timing: Timing) -> StoreResult<bool> {
    let start = Instant::now();
    while !servers.queue().open(job, timing.attach_after)? {
        if start.elapsed() > timing.attach_after + timing.survey_every {
            return Ok(false);
        }
        std::thread::sleep(timing.survey_every / 4);
    }
    servers.0.iter().try_for_each(|store| store.admit(&job.id)).map(|()| true)
}

impl Submitter {
    /// Adds a job to the queue, or attaches to the one with its id. If the submitter of that one is still there, this job
    /// gets the next free id of `ID-2`, `ID-3` and so on.
    ///
    /// # Errors
    ///
    /// If a server cannot be used just now.
    pub fn open(servers: Servers, mut job: JobInfo, timing: Timing) -> Result<Self> {
        // A further server that cannot be used must not leave a job in the queue.
        for store in servers.0.iter().rev() {
            store.overview()?;
        }
        let first_id: String = job.id.clone();
        let mut number: u32 = 1;
        while !attach(&servers, &job, timing)? {
            number += 1;
            job.id = format!("{first_id}-{number}");
        }
        let now = Instant::now();
        let watching = Watching {
            surveyed_at: now,
            reachable_since: now,
            deserted_since: Some(now),
            workers: 0,
            names: BTreeSet::new(),
            free_workers: 0,
            waits_for_workers: false,
            recent: VecDeque::new(),
            reissued: 0,
            raced: 0,
        };
        Ok(Self {
            servers,
            job,
            timing,
            outstanding: BTreeMap::new(),
            changes: Changes::default(),
            finished: VecDeque::new(),
            pinned: BTreeMap::new(),
            watching,
            is_left: false,
            progress: String::new(),
            reports_losses: false,
        })
    }

    /// The job.
    #[must_use]
    pub fn job(&self) -> &JobInfo {
        &self.job
    }

    /// The servers of the job.
    #[must_use]
    pub fn servers(&self) -> &Servers {
        &self.servers
    }

    pub(crate) fn timing(&self) -> Timing {
        self.timing
    }

    /// The number of workers that were present at the last survey.
    #[must_use]
    pub fn workers(&self) -> usize {
        self.watching.workers
    }

    /// The number of tasks that were offered and have not ended.
    #[must_use]
    pub fn outstanding(&self) -> usize {
        self.outstanding.len()
    }

    /// How many tasks were offered again after a loss, and how many were raced.
    #[must_use]
    pub fn repeats(&self) -> [u64; 2] {
        [self.watching.reissued, self.watching.raced]
    }

    /// Does an operation on the servers, and waits for one that is away.
    ///
    /// # Errors
    ///
    /// If a server refuses, is full, or stays away.
    pub fn persist<T>(&mut self, mut operation: impl FnMut(&Servers, &JobInfo) -> StoreResult<T>) -> Result<T> {
        let mut was_away: bool = false;
        let mut has_told: bool = false;
        let goes_on = |away: Duration, cause: &str| {
            was_away |= away > self.timing.survey_every;
            if away > NOTICE_AFTER && !std::mem::replace(&mut has_told, true) {
                print_line(format_args!("warning: {cause}; trying again for {:?}", self.timing.patience));
            }
            away < self.timing.patience
        };
        let result: StoreResult<T> = persist(goes_on, || operation(&self.servers, &self.job));
        if was_away {
            // The workers take a moment to connect again.
            self.watching.reachable_since = Instant::now();
            self.watching.deserted_since = Some(Instant::now());
        }
        self.is_left |= result.is_err();
        Ok(result?)
    }

    /// Puts a value on a server.
    ///
    /// # Errors
    ///
    /// As for [`persist`](Self::persist), and if the value is too large.
    pub fn put(&mut self, server: usize, name: &str, bytes: &[u8]) -> Result<Value> {
        if bytes.len() > Value::MOST_BYTES {
            let cause = format_args!("a pool takes values of up to 512 MiB, and one has {} bytes", bytes.len());
            return Err(Error::new(ErrorKind::Limit, cause).with_remedy("if it is a unit, give more `--units`"));
        }
        while !self.persist(|servers, job| servers.0[server].put(&job.id, name, bytes))? {
            self.survey()?;
            self.admit()?;
        }
        Ok(Value::of(server, name, 0, bytes))
    }

    /// Puts a value on the server of the queue, and again whenever a worker misses it. Its name follows from its bytes.
    ///
    /// # Errors
    ///
    /// As for [`put`](Self::put).
    pub fn pin(&mut self, bytes: Vec<u8>) -> Result<Value> {
        let name = format!("pinned-{:016x}", ges_core::wire::checksum(&bytes));
        if self.pinned.contains_key(&name) {
            return Ok(Value::of(0, &name, 0, &bytes));
        }
        let value: Value = self.put(0, &name, &bytes)?;
        self.pinned.insert(name, bytes);
        Ok(value)
    }

    /// Keeps a small record for a later submitter of the job.
    ///
    /// # Errors
    ///
    /// As for [`put`](Self::put).
    pub fn keep_record(&mut self, name: &str, bytes: Vec<u8>) -> Result<()> {
        self.put(0, name, &with_checksum(bytes)).map(drop)
    }

    /// A record that this or an earlier submitter has kept, unless it is gone or damaged.
    ///
    /// # Errors
    ///
    /// As for [`persist`](Self::persist).
    pub fn record(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        let whole = [(name, 0..Value::MOST_BYTES as u64)];
        let found: Vec<Vec<u8>> = self.persist(|servers, job| servers.queue().get(&job.id, &whole))?;
        Ok(found.first().and_then(|bytes| super::store::checked(bytes)).map(<[u8]>::to_vec))
    }

    fn admit(&mut self) -> Result<()> {
        self.persist(|servers, job| servers.0.iter().try_for_each(|store| store.admit(&job.id)))
    }

    /// Offers a task, or gives one that has not ended a new payload.
    pub fn offer(&mut self, task: String, payload: Vec<u8>, affinity: String) {
        let offer = Offer { task: task.clone(), payload: with_checksum(payload), affinity, is_race: false };
        self.changes.offers.push(offer.clone());
        let new = Outstanding { offer: offer.clone(), since: Instant::now(), failures: 0, is_raced: false };
        self.outstanding.entry(task).or_insert(new).offer = offer;
    }

    /// Withdraws all tasks, those of earlier submitters too.
    pub fn withdraw_all(&mut self) {
        self.outstanding.clear();
        self.finished.clear();
        self.changes = Changes { drops_all: true, ..Changes::default() };
    }

    /// Waits until so many workers are free, and no earlier job wants them.
    ///
    /// # Errors
    ///
    /// As for [`next_finished`](Self::next_finished).
    pub fn wait_for_workers(&mut self, count: usize) -> Result<()> {
        let start = Instant::now();
        let mut has_told: bool = false;
        self.watching.waits_for_workers = true;
        self.watching.deserted_since = None;
        if count > 0 {
            self.progress = format!("waits for {count} free workers");
        }
        self.survey()?;
        while self.watching.free_workers < count {
            if start.elapsed() > NOTICE_AFTER && !std::mem::replace(&mut has_told, true) {
                let Watching { workers, free_workers, .. } = self.watching;
                print_line(format_args!(
                    "job {} waits for {count} free workers; this executable has {workers}, and {free_workers} are free",
                    self.job.id
                ));
            }
            std::thread::sleep(self.timing.survey_every / 10);
            self.survey()?;
        }
        self.watching.waits_for_workers = false;
        self.watching.deserted_since = Some(Instant::now());
        "has begun".clone_into(&mut self.progress);
        Ok(())
    }

    /// Sends what was offered, and returns a task that has ended, if one does before the next survey. Its completion stays on
    /// the server until the next call.
    ///
    /// # Errors
    ///
    /// As for [`persist`](Self::persist), and if the job was cancelled or another submitter has attached to it.
    pub fn next_finished(&mut self) -> Result<Option<Finished>> {
        if self.finished.is_empty() {
            let changes: Changes = std::mem::take(&mut self.changes);
            let patience: Duration = self.timing.survey_every;
            for (task, bytes) in self.persist(|servers, job| servers.queue().exchange(job, &changes, patience))? {
                self.take_completion(task, Completion::from_bytes(&bytes).unwrap_or(Completion::Released))?;
            }
            if self.watching.surveyed_at.elapsed() >= self.timing.survey_every {
                self.survey()?;
            }
        }
        Ok(self.finished.pop_front())
    }

    fn take_completion(&mut self, task: String, completion: Completion) -> Result<()> {
        self.changes.dropped.push(task.clone());
        let is_own: bool = self.outstanding.contains_key(&task);
        match completion {
            Completion::Done(result) => self.end(task, Ended::Done(result)),
            _ if !is_own => {}
            Completion::Full(cause) => {
                self.is_left = true;
                // The completion must go, or the next submitter would take it for a new one.
                let changes: Changes = std::mem::take(&mut self.changes);
                let changes = Changes { dropped: vec![task], offers: Vec::new(), ..changes };
                self.persist(|servers, job| servers.queue().exchange(job, &changes, Duration::ZERO))?;
                return Err(StoreError::Full(cause).into());
            }
            Completion::Missing(name) => {
                self.admit()?;
                match self.pinned.get(&name).cloned() {
                    Some(bytes) => self.put(0, &name, &bytes).map(|_| self.reissue(&task))?,
                    None if name.is_empty() => self.reissue(&task),
                    None => self.end(task, Ended::Missing(name)),
                }
            }
            Completion::Failed(cause) => self.count_failure(task, cause),
            Completion::Released => self.reissue(&task),
        }
        Ok(())
    }

    fn end(&mut self, task: String, ended: Ended) {
        if let Some(outstanding) = self.outstanding.remove(&task) {
            self.watching.recent.push_front(outstanding.since.elapsed());
            self.watching.recent.truncate(RECENT);
        }
        self.finished.push_back(Finished { task, ended });
    }

    fn count_failure(&mut self, task: String, cause: String) {
        let Some(outstanding) = self.outstanding.get_mut(&task) else { return };
        outstanding.failures += 1;
        if outstanding.failures < MOST_TRIES {
            return self.reissue(&task);
        }
        self.changes.dropped.push(task.clone());
        self.end(task, Ended::GivenUp(cause));
    }

    fn reissue(&mut self, task: &str) {
        if let Some(outstanding) = self.outstanding.get(task) {
            self.changes.offers.push(outstanding.offer.clone());
            self.watching.reissued += 1;
        }
    }

    /// Compares the server's tasks with the outstanding ones, and deals with what is missing, silent or slow.
    fn survey(&mut self) -> Result<()> {
        let (progress, waits) = (self.progress.clone(), self.watching.waits_for_workers);
        let survey: Survey = self.persist(|servers, job| servers.queue().survey(job, &progress, waits))?;
        self.watching.surveyed_at = Instant::now();
        self.check_ownership(survey.ownership)?;
        self.count_workers(&survey);

        let pending = self.changes.offers.iter().map(|offer| &offer.task);
        let mut in_hand: BTreeSet<String> = pending.chain(&survey.ready).chain(&survey.completed).cloned().collect();
        let may_revoke: bool = self.watching.reachable_since.elapsed() > self.timing.lease_timeout;
        let (silent, heard): (Vec<_>, Vec<_>) =
            survey.held.iter().partition(|held| may_revoke && held.silence > self.timing.lease_timeout);
        in_hand.extend(heard.iter().map(|held| held.task.clone()));
        for held in silent {
            self.changes.revoked.push(held.token.clone());
            if in_hand.insert(held.task.clone()) {
                let cause = format!("its worker was silent for {:?}", self.timing.lease_timeout);
                self.count_failure(held.task.clone(), cause);
            }
        }
        let lost: Vec<String> = self.outstanding.keys().filter(|task| !in_hand.contains(*task)).cloned().collect();
        lost.iter().for_each(|task| self.reissue(task));

        let usual: Option<&Duration> = self.watching.recent.iter().max();
        let slow: Option<Duration> =
            self.timing.race_after.zip(usual).map(|(least, &usual)| least.max(SLOW_FACTOR * usual));
        let slow_leases =
            heard.iter().filter(|held| survey.ready.is_empty() && slow.is_some_and(|slow| held.age > slow));
        for held in slow_leases.take(survey.free_workers) {
            if let Some(outstanding) = self.outstanding.get_mut(&held.task).filter(|it| !it.is_raced) {
                outstanding.is_raced = true;
                self.changes.offers.push(Offer { is_race: true, ..outstanding.offer.clone() });
                self.watching.raced += 1;
            }
        }
        Ok(())
    }

    fn check_ownership(&mut self, ownership: Ownership) -> Result<()> {
        let interrupted = |cause: String| Err(Error::new(ErrorKind::Interrupted, cause));
        match ownership {
            Ownership::Own => Ok(()),
            Ownership::Lost => {
                if self.reports_losses {
                    print_line(format_args!(
                        "warning: the server has lost job {}, which is submitted again; `appendonly yes` would keep it through a restart",
                        self.job.id
                    ));
                }
                self.admit().and_then(|()| self.persist(|servers, job| servers.queue().open(job, ALIVE).map(drop)))
            }
            Ownership::Taken => {
                self.is_left = true;
                interrupted(format!("the same command was given again, and has taken over job {}", self.job.id))
            }
            Ownership::Cancelled => {
                self.close().and_then(|()| interrupted(format!("job {} was cancelled", self.job.id)))
            }
        }
    }

    fn count_workers(&mut self, survey: &Survey) {
        let has_settled: bool =
            self.watching.reachable_since.elapsed() > NOTICE_AFTER || survey.workers > self.watching.workers;
        if self.reports_losses && survey.workers != self.watching.names.len() && has_settled {
            self.report_lost_workers();
        }
        let watching: &mut Watching = &mut self.watching;
        watching.workers = survey.workers;
        watching.free_workers = survey.free_workers;
        if survey.workers > 0 {
            watching.deserted_since = Some(Instant::now());
        } else if watching.deserted_since.take_if(|since| since.elapsed() > NOTICE_AFTER).is_some() {
            let others: String = match self.servers.queue().overview().map_or(0, |overview| overview.workers.len()) {
                0 => String::new(),
                count => format!(", and {count} of another build"),
            };
            print_line(format_args!(
                "job {} waits, since the pool has no worker of this executable{others}; copy it to each machine, and \
                 start it there with `worker --pool URL`",
                self.job.id
            ));
        }
    }

    fn report_lost_workers(&mut self) {
        let Ok(overview) = self.servers.queue().overview() else { return };
        let own = overview.workers.into_iter().filter(|worker| worker.info.executable == self.job.executable);
        let present: BTreeSet<String> = own.map(|worker| worker.info.name).collect();
        for name in self.watching.names.difference(&present) {
            print_line(format_args!(
                "job {} has lost the worker {name:?}, and has {} left",
                self.job.id,
                present.len()
            ));
        }
        self.watching.names = present;
    }

    /// Deletes all that the servers have of the job, unless an error of the pool's has left it for another submitter.
    ///
    /// # Errors
    ///
    /// As for [`persist`](Self::persist).
    pub fn close(&mut self) -> Result<()> {
        self.outstanding.clear();
        self.changes = Changes::default();
        if self.is_left {
            return Ok(());
        }
        // The queue goes last, so that a job stays listed until nothing else is left of it.
        self.persist(|servers, job| servers.0.iter().rev().try_for_each(|store| store.remove(&job.id)))
    }
}
