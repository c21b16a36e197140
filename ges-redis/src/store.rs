//! The operations of a store, as commands and calls of the two scripts.

use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use ges_runtime::jobs::{
    ALIVE, Changes, Claim, Held, JobInfo, JobRow, Overview, Ownership, Store, StoreResult, Survey, WorkerInfo,
    WorkerRow,
};
use redis::{FromRedisValue, Script, ScriptInvocation};

use crate::address::Address;
use crate::connections::Connections;

/// Every key begins with this. The number is the version of the keys and of what they hold, so that two releases can share
/// a server.
const PREFIX: &str = "ges:1:";

static QUEUE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("queue.lua")));
const PUT: &str = include_str!("put.lua");

/// A call of one operation of the queue, which still lacks its arguments.
fn operation(name: &str) -> ScriptInvocation<'static> {
    let mut call: ScriptInvocation<'static> = QUEUE.arg(PREFIX);
    call.arg(ALIVE.as_millis() as u64).arg(name);
    call
}

fn key(job: &str, name: &str) -> String {
    format!("{PREFIX}job:{job}:{name}")
}

fn value_key(job: &str, name: &str) -> String {
    format!("{PREFIX}job:{job}:value:{name}")
}

fn fields(worker: &WorkerInfo) -> [&str; 3] {
    [&worker.id, &worker.executable, &worker.name]
}

fn lines(text: &str) -> Vec<String> {
    text.lines().map(str::to_owned).collect()
}

/// A Redis or Valkey server.
#[derive(Debug)]
pub struct RedisStore {
    connections: Connections,
}

impl RedisStore {
    /// The store at an address. It connects when it is first used.
    #[must_use]
    pub fn new(address: Address) -> Self {
        Self { connections: Connections::new(address) }
    }

    fn call<T: FromRedisValue>(&self, call: &ScriptInvocation<'_>) -> StoreResult<T> {
        self.connections.with(|connection| call.invoke(connection))
    }

    fn query<T: FromRedisValue>(&self, pipeline: &redis::Pipeline) -> StoreResult<T> {
        // The error of a pipeline has no code, so that of its first failed command stands for it.
        let first_error = |error: redis::RedisError| match error.clone().into_server_errors() {
            Some(errors) if !errors.is_empty() => errors[0].1.clone().into(),
            _ => error,
        };
        self.connections.with(|connection| pipeline.query(connection).map_err(first_error))
    }

    /// Waits for an item of a list. Returns whether one has come.
    fn wait(&self, list: &str, patience: Duration) -> StoreResult<bool> {
        // To the server, a timeout of zero means for ever.
        if patience < Duration::from_millis(1) {
            return Ok(false);
        }
        let item: Option<(String, String)> = self
            .connections
            .with(|connection| redis::cmd("BLPOP").arg(list).arg(patience.as_secs_f64()).query(connection))?;
        Ok(item.is_some())
    }

    fn unlink(&self, keys: &[String]) -> StoreResult<()> {
        if keys.is_empty() {
            return Ok(());
        }
        self.connections.with(|connection| redis::cmd("UNLINK").arg(keys).exec(connection))
    }

    fn change(&self, job: &JobInfo, changes: &Changes) -> StoreResult<Vec<(String, Vec<u8>)>> {
        let mut call: ScriptInvocation<'_> = operation("exchange");
        call.arg(&job.id).arg(&job.owner).arg(changes.drops_all);
        call.arg(changes.dropped.len()).arg(&changes.dropped);
        call.arg(changes.revoked.len()).arg(&changes.revoked);
        call.arg(changes.offers.len());
        for offer in &changes.offers {
            call.arg(&offer.task).arg(&offer.payload).arg(&offer.affinity).arg(offer.is_race);
        }
        self.call(&call)
    }
}

impl Store for RedisStore {
    fn admit(&self, job: &str) -> StoreResult<()> {
        self.call(operation("admit").arg(job))
    }

    fn put(&self, job: &str, name: &str, bytes: &[u8]) -> StoreResult<bool> {
        let mut transaction = redis::pipe();
        transaction.atomic().cmd("SET").arg(value_key(job, name)).arg(bytes).ignore();
        transaction.cmd("EVAL").arg(PUT).arg(2).arg(key(job, "admitted")).arg(value_key(job, name));
        let (is_kept,): (bool,) = self.query(&transaction)?;
        Ok(is_kept)
    }

    fn get(&self, job: &str, parts: &[(&str, Range<u64>)]) -> StoreResult<Vec<Vec<u8>>> {
        let mut pipeline = redis::pipe();
        for (name, range) in parts {
            // The end is inclusive. The server gives nothing for a start that lies after it.
            let [first, last]: [u64; 2] = if range.is_empty() { [1, 0] } else { [range.start, range.end - 1] };
            pipeline.cmd("GETRANGE").arg(value_key(job, name)).arg(first).arg(last);
        }
        let values: Vec<redis::Value> = self.query(&pipeline)?;
        let bytes = |value: redis::Value| if let redis::Value::BulkString(bytes) = value { bytes } else { Vec::new() };
        Ok(values.into_iter().map(bytes).collect())
    }

    fn delete(&self, job: &str, names: &[&str]) -> StoreResult<()> {
        self.unlink(&Vec::from_iter(names.iter().map(|name| value_key(job, name))))
    }

    fn remove(&self, job: &str) -> StoreResult<()> {
        self.unlink(&[key(job, "admitted")])?;
        let mut cursor: u64 = 0;
        loop {
            let mut scan = redis::cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(value_key(job, "*")).arg("COUNT").arg(1000);
            let (next, keys): (u64, Vec<String>) = self.connections.with(|connection| scan.query(connection))?;
            self.unlink(&keys)?;
            cursor = next;
            if cursor == 0 {
                return self.call(operation("remove").arg(job));
            }
        }
    }

    fn open(&self, job: &JobInfo, least_silence: Duration) -> StoreResult<bool> {
        let JobInfo { id, executable, title, stores, owner } = job;
        self.call(
            operation("open")
                .arg(&[id, executable, title, &stores.join("\n"), owner])
                .arg(least_silence.as_millis() as u64),
        )
    }

    fn exchange(&self, job: &JobInfo, changes: &Changes, patience: Duration) -> StoreResult<Vec<(String, Vec<u8>)>> {
        let completions: Vec<(String, Vec<u8>)> = self.change(job, changes)?;
        if completions.is_empty() && self.wait(&key(&job.id, "signal"), patience)? {
            return self.change(job, &Changes::default());
        }
        Ok(completions)
    }

    fn survey(&self, job: &JobInfo, progress: &str, waits_for_workers: bool) -> StoreResult<Survey> {
        type Answer = (String, Vec<String>, Vec<(String, String, u64, u64)>, Vec<String>, usize, usize);
        let (ownership, ready, held, completed, workers, free_workers): Answer =
            self.call(operation("survey").arg(&job.id).arg(&job.owner).arg(progress).arg(waits_for_workers))?;
        let ownership: Ownership = match &*ownership {
            "own" => Ownership::Own,
            "taken" => Ownership::Taken,
            "cancelled" => Ownership::Cancelled,
            _ => Ownership::Lost,
        };
        let held = held.into_iter().map(|(token, task, age, silence)| Held {
            token,
            task,
            age: Duration::from_millis(age),
            silence: Duration::from_millis(silence),
        });
        Ok(Survey { ownership, ready, held: held.collect(), completed, workers, free_workers })
    }

    fn beat(&self, worker: &WorkerInfo, ended: u64) -> StoreResult<()> {
        self.call(operation("beat").arg(&fields(worker)).arg(ended))
    }

    fn claim(
        &self,
        worker: &WorkerInfo,
        token: &str,
        cached: &[&str],
        patience: Duration,
    ) -> StoreResult<Option<Claim>> {
        let claimed: Option<(String, String, String, Vec<u8>)> =
            self.call(operation("claim").arg(&fields(worker)).arg(token).arg(cached))?;
        let Some((job, stores, task, payload)) = claimed else {
            return self.wait(&format!("{PREFIX}wake:{}", worker.executable), patience).map(|_| None);
        };
        Ok(Some(Claim { job, stores: lines(&stores), task, token: token.to_owned(), payload }))
    }

    fn payload(&self, claim: &Claim) -> StoreResult<Option<Vec<u8>>> {
        self.call(operation("payload").arg(&claim.job).arg(&claim.token).arg(&claim.task))
    }

    fn commit(&self, claim: &Claim, completion: &[u8]) -> StoreResult<bool> {
        self.call(operation("commit").arg(&claim.job).arg(&claim.token).arg(completion))
    }

    fn dismiss(&self, worker: &WorkerInfo, completion: &[u8]) -> StoreResult<()> {
        self.call(operation("dismiss").arg(&worker.id).arg(completion))
    }

    fn cancel(&self, job: &str) -> StoreResult<bool> {
        self.call(operation("cancel").arg(job))
    }

    fn overview(&self) -> StoreResult<Overview> {
        type Job = (String, String, String, String, String, String, u64, usize, usize);
        type Worker = (String, String, String, String);
        let (jobs, workers): (Vec<Job>, Vec<Worker>) = self.call(&operation("overview"))?;
        let jobs =
            jobs.into_iter().map(|(id, executable, title, stores, owner, progress, silence, ready, leased)| JobRow {
                info: JobInfo { id, executable, title, stores: lines(&stores), owner },
                progress,
                silence: Duration::from_millis(silence),
                ready,
                leased,
            });
        let workers = workers.into_iter().map(|(id, executable, name, job)| WorkerRow {
            info: WorkerInfo { id, executable, name },
            job: Some(job).filter(|job| !job.is_empty()),
        });
        Ok(Overview { jobs: jobs.collect(), workers: workers.collect() })
    }
}
