//! A store in memory, for the tests. It does what the scripts of `ges-redis` do, and can fail at random.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::store::{
    ALIVE, Changes, Claim, Held, JobInfo, JobRow, Offer, Overview, Ownership, Store, StoreError, StoreResult, Survey,
    WorkerInfo, WorkerRow,
};

#[derive(Clone, Debug)]
struct Lease {
    task: String,
    worker: String,
    since: Instant,
}

#[derive(Clone, Debug)]
struct Job {
    info: JobInfo,
    progress: String,
    heard: Instant,
    waits_for_workers: bool,
    is_cancelled: bool,
    tasks: BTreeMap<String, Offer>,
    ready: Vec<String>,
    leases: BTreeMap<String, Lease>,
    /// The completion of each completed task.
    completed: BTreeMap<String, Vec<u8>>,
}

impl Job {
    fn holds_workers(&self) -> bool {
        self.waits_for_workers && self.heard.elapsed() < ALIVE
    }

    fn complete(&mut self, token: &str, completion: &[u8]) -> bool {
        let Some(Lease { task, .. }) = self.leases.remove(token) else { return false };
        let is_first: bool = self.tasks.remove(&task).is_some();
        if is_first {
            self.ready.retain(|ready| *ready != task);
            self.completed.insert(task, completion.to_vec());
        }
        is_first
    }

    fn change(&mut self, changes: &Changes) {
        let is_kept = |task: &String| !changes.drops_all && !changes.dropped.contains(task);
        self.tasks.retain(|task, _| is_kept(task));
        self.ready.retain(is_kept);
        self.completed.retain(|task, _| is_kept(task));
        self.leases.retain(|token, lease| is_kept(&lease.task) && !changes.revoked.contains(token));
        for offer in changes.offers.iter().filter(|offer| !self.completed.contains_key(&offer.task)) {
            let is_leased: bool = self.leases.values().any(|lease| lease.task == offer.task);
            if (offer.is_race || !is_leased) && !self.ready.contains(&offer.task) {
                self.ready.push(offer.task.clone());
            }
            self.tasks.insert(offer.task.clone(), offer.clone());
        }
    }
}

#[derive(Clone, Debug, Default)]
struct Contents {
    admitted: BTreeSet<String>,
    values: BTreeMap<(String, String), Arc<[u8]>>,
    jobs: Vec<Job>,
    /// Each worker, with when it was last heard.
    workers: BTreeMap<String, (WorkerRow, Instant)>,
}

impl Contents {
    fn job(&mut self, id: &str) -> Option<&mut Job> {
        self.jobs.iter_mut().find(|job| job.info.id == id)
    }

    fn hear(&mut self, worker: &WorkerInfo) -> &mut WorkerRow {
        let new = (WorkerRow { info: worker.clone(), job: None }, Instant::now());
        let (row, heard) = self.workers.entry(worker.id.clone()).or_insert(new);
        *heard = Instant::now();
        row
    }

    fn present_workers(&self) -> impl Iterator<Item = &WorkerRow> {
        self.workers.values().filter(|(_, heard)| heard.elapsed() < ALIVE).map(|(row, _)| row)
    }
}

#[derive(Debug)]
struct State {
    contents: Contents,
    /// What the store falls back to when it forgets.
    saved: Contents,
    dice: Xoshiro256PlusPlus,
    /// The number of faults that are yet to come.
    faults_left: u32,
    /// One operation in this many has a fault.
    odds: u32,
    has_waits: bool,
}

/// A [`Store`] in memory.
#[derive(Debug)]
pub struct MemoryStore {
    state: Mutex<State>,
    has_changed: Condvar,
}

impl MemoryStore {
    /// A store without faults. The seed is for those that [`fail`](Self::fail) brings.
    #[must_use]
    pub fn new(seed: u64) -> Self {
        let dice = Xoshiro256PlusPlus::seed_from_u64(seed);
        let state = State {
            contents: Contents::default(),
            saved: Contents::default(),
            dice,
            odds: 1,
            faults_left: 0,
            has_waits: true,
        };
        Self { state: Mutex::new(state), has_changed: Condvar::new() }
    }

    /// Has one operation in `odds` meet a fault, up to so many `faults`. A fault loses the request or its answer, evicts or
    /// damages a value, or has the store forget its latest changes, as a failover does.
    pub fn fail(&self, odds: u32, faults: u32) {
        let mut state = self.lock();
        state.odds = odds;
        state.faults_left = faults;
    }

    /// The number of values and of jobs in the store.
    #[must_use]
    pub fn entries(&self) -> usize {
        let contents: &Contents = &self.lock().contents;
        contents.admitted.len() + contents.values.len() + contents.jobs.len()
    }

    /// Has no operation wait any more, so that a worker which was stopped notices that at once.
    pub fn end_waits(&self) {
        self.lock().has_waits = false;
        self.has_changed.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn operate<T>(&self, operation: impl FnOnce(&mut Contents) -> T) -> StoreResult<T> {
        let mut guard = self.lock();
        let State { contents, saved, dice, faults_left, odds, .. } = &mut *guard;
        let is_faulty: bool = *faults_left > 0 && dice.random_ratio(1, *odds);
        *faults_left -= u32::from(is_faulty);
        let away = || StoreError::Unreachable("the store in memory has a fault".to_owned());
        if *faults_left > 0 && dice.random_ratio(1, 16) {
            saved.clone_from(contents);
        }
        let victim = is_faulty.then(|| contents.values.keys().choose(dice).cloned()).flatten();
        match (is_faulty.then(|| dice.random_range(0..6)), victim) {
            (Some(0), _) => return Err(away()),
            (Some(1), _) => {
                operation(contents);
                return Err(away());
            }
            (Some(2 | 3), _) => contents.clone_from(saved),
            (Some(4), Some(key)) => drop(contents.values.remove(&key)),
            (Some(5), Some(key)) => {
                let damaged: Vec<u8> = contents.values[&key].iter().map(|byte| byte ^ 1).collect();
                contents.values.insert(key, damaged.into());
            }
            _ => {}
        }
        Ok(operation(contents))
    }

    /// Waits until `is_over`, for up to `patience`.
    fn wait(&self, patience: Duration, is_over: impl Fn(&Contents) -> bool) {
        drop(
            self.has_changed
                .wait_timeout_while(self.lock(), patience, |state| state.has_waits && !is_over(&state.contents)),
        );
    }
}

impl Store for MemoryStore {
    fn admit(&self, job: &str) -> StoreResult<()> {
        self.operate(|all| {
            all.admitted.insert(job.to_owned());
        })
    }

    fn put(&self, job: &str, name: &str, bytes: &[u8]) -> StoreResult<bool> {
        self.operate(|all| {
            let is_admitted: bool = all.admitted.contains(job);
            all.values.extend(is_admitted.then(|| ((job.to_owned(), name.to_owned()), bytes.into())));
            is_admitted
        })
    }

    fn get(&self, job: &str, parts: &[(&str, Range<u64>)]) -> StoreResult<Vec<Vec<u8>>> {
        self.operate(|all| {
            let part = |(name, range): &(&str, Range<u64>)| {
                let bytes: &[u8] = all.values.get(&(job.to_owned(), (*name).to_owned()))?;
                bytes.get(range.start as usize..bytes.len().min(range.end as usize)).map(<[u8]>::to_vec)
            };
            parts.iter().map(|wanted| part(wanted).unwrap_or_default()).collect()
        })
    }

    fn delete(&self, job: &str, names: &[&str]) -> StoreResult<()> {
        self.operate(|all| all.values.retain(|(of, name), _| of != job || !names.contains(&&**name)))
    }

    fn remove(&self, job: &str) -> StoreResult<()> {
        self.operate(|all| {
            all.admitted.remove(job);
            all.values.retain(|(of, _), _| of != job);
            all.jobs.retain(|other| other.info.id != job);
        })
    }

    fn open(&self, info: &JobInfo, least_silence: Duration) -> StoreResult<bool> {
        let new = || Job {
            info: info.clone(),
            progress: String::new(),
            heard: Instant::now(),
            waits_for_workers: false,
            is_cancelled: false,
            tasks: BTreeMap::new(),
            ready: Vec::new(),
            leases: BTreeMap::new(),
            completed: BTreeMap::new(),
        };
        self.operate(|all| {
            match all.job(&info.id) {
                Some(job) if job.info.owner != info.owner && job.heard.elapsed() < least_silence => return false,
                Some(job) => {
                    job.info = info.clone();
                    job.heard = Instant::now();
                    job.is_cancelled = false;
                }
                None => all.jobs.push(new()),
            }
            true
        })
    }

    fn exchange(&self, info: &JobInfo, changes: &Changes, patience: Duration) -> StoreResult<Vec<(String, Vec<u8>)>> {
        let is_own = |job: &Job| job.info.id == info.id && job.info.owner == info.owner;
        self.operate(|all| all.jobs.iter_mut().filter(|job| is_own(job)).for_each(|job| job.change(changes)))?;
        self.has_changed.notify_all();
        self.wait(patience, |all| all.jobs.iter().any(|job| is_own(job) && !job.completed.is_empty()));
        self.operate(|all| {
            let completed = all.jobs.iter().filter(|job| is_own(job)).flat_map(|job| &job.completed);
            completed.map(|(task, completion)| (task.clone(), completion.clone())).collect()
        })
    }

    fn survey(&self, info: &JobInfo, progress: &str, waits_for_workers: bool) -> StoreResult<Survey> {
        self.operate(|all| {
            let ownership: Ownership = match all.job(&info.id) {
                None => Ownership::Lost,
                Some(job) if job.info.owner != info.owner => Ownership::Taken,
                Some(job) if job.is_cancelled => Ownership::Cancelled,
                Some(job) => {
                    progress.clone_into(&mut job.progress);
                    job.heard = Instant::now();
                    job.waits_for_workers = waits_for_workers;
                    Ownership::Own
                }
            };
            let alike = || all.jobs.iter().filter(|job| job.info.executable == info.executable);
            let is_behind: bool = alike().take_while(|job| job.info.id != info.id).any(Job::holds_workers);
            let workers = || all.present_workers().filter(|row| row.info.executable == info.executable);
            let own = || alike().filter(|job| job.info.id == info.id && ownership == Ownership::Own);
            let held = |(token, lease): (&String, &Lease)| {
                let heard: Instant = all.workers.get(&lease.worker).map_or(lease.since, |(_, heard)| *heard);
                Held {
                    token: token.clone(),
                    task: lease.task.clone(),
                    age: lease.since.elapsed(),
                    silence: heard.elapsed(),
                }
            };
            let leases =
                own().flat_map(|job| job.leases.iter().filter(|(_, lease)| job.tasks.contains_key(&lease.task)));
            Survey {
                ownership,
                ready: own().flat_map(|job| job.ready.clone()).collect(),
                held: leases.map(held).collect(),
                completed: own().flat_map(|job| job.completed.keys().cloned()).collect(),
                workers: workers().count(),
                free_workers: workers().filter(|row| row.job.is_none() && !is_behind).count(),
            }
        })
    }

    fn beat(&self, worker: &WorkerInfo, ended: u64) -> StoreResult<()> {
        let number = |token: &str| token.rsplit('-').next()?.parse::<u64>().ok();
        self.operate(|all| {
            all.hear(worker);
            for job in &mut all.jobs {
                job.leases.retain(|token, lease| lease.worker != worker.id || number(token) >= Some(ended));
            }
        })
    }

    fn claim(
        &self,
        worker: &WorkerInfo,
        token: &str,
        cached: &[&str],
        patience: Duration,
    ) -> StoreResult<Option<Claim>> {
        let first_with_work = |all: &Contents| {
            let is_next =
                |job: &Job| job.info.executable == worker.executable && (!job.ready.is_empty() || job.holds_workers());
            all.jobs.iter().position(is_next).filter(|&at| !all.jobs[at].ready.is_empty())
        };
        let claim: Option<Claim> = self.operate(|all| {
            for job in &mut all.jobs {
                job.leases.remove(token);
            }
            let claim: Option<Claim> = first_with_work(all).map(|at| {
                let job: &mut Job = &mut all.jobs[at];
                let is_cached = |task: &String| cached.contains(&&*job.tasks[task].affinity);
                let task: String = job.ready.remove(job.ready.iter().position(is_cached).unwrap_or(0));
                let lease = Lease { task: task.clone(), worker: worker.id.clone(), since: Instant::now() };
                job.leases.insert(token.to_owned(), lease);
                let payload: Vec<u8> = job.tasks[&task].payload.clone();
                Claim {
                    job: job.info.id.clone(),
                    stores: job.info.stores.clone(),
                    task,
                    token: token.to_owned(),
                    payload,
                }
            });
            all.hear(worker).job = claim.as_ref().map(|claim| claim.job.clone());
            claim
        })?;
        if claim.is_none() {
            self.wait(patience, |all| first_with_work(all).is_some());
        }
        Ok(claim)
    }

    fn payload(&self, claim: &Claim) -> StoreResult<Option<Vec<u8>>> {
        self.operate(|all| {
            let job: &Job = all.job(&claim.job).filter(|job| job.leases.contains_key(&claim.token))?;
            job.tasks.get(&claim.task).map(|offer| offer.payload.clone())
        })
    }

    fn commit(&self, claim: &Claim, completion: &[u8]) -> StoreResult<bool> {
        let counts = self.operate(|all| all.job(&claim.job).is_some_and(|job| job.complete(&claim.token, completion)));
        self.has_changed.notify_all();
        counts
    }

    fn dismiss(&self, worker: &WorkerInfo, completion: &[u8]) -> StoreResult<()> {
        self.operate(|all| {
            all.workers.remove(&worker.id);
            for job in &mut all.jobs {
                let own = job.leases.iter().filter(|(_, lease)| lease.worker == worker.id);
                for token in Vec::from_iter(own.map(|(token, _)| token.clone())) {
                    job.complete(&token, completion);
                }
            }
        })
    }

    fn cancel(&self, job: &str) -> StoreResult<bool> {
        self.operate(|all| all.job(job).map(|job| job.is_cancelled = true).is_some())
    }

    fn overview(&self) -> StoreResult<Overview> {
        let row = |job: &Job| JobRow {
            info: job.info.clone(),
            progress: job.progress.clone(),
            silence: job.heard.elapsed(),
            ready: job.ready.len(),
            leased: job.leases.len(),
        };
        self.operate(|all| Overview {
            jobs: all.jobs.iter().map(row).collect(),
            workers: all.present_workers().cloned().collect(),
        })
    }
}
