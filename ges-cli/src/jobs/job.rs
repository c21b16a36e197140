//! The job of one command, from its submission to its end.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use ges_core::{Error, ErrorKind, Result, wire};
use ges_runtime::cluster::Peers;
use ges_runtime::jobs::{JobInfo, Servers, Store, Submitter, Timing};
use serde_json::{Value, json};

use super::connect::{Server, connect};
use super::local::LocalPool;
use crate::args::{LOCAL, SubmitArgs};
use crate::diagnostics::warn;
use crate::scenario::record;
use crate::sync::lock;
use crate::values::shortened;

/// A worker reports five times a second, so a shorter timeout would give up those that are well.
const LEAST_LEASE_TIMEOUT: Duration = Duration::from_millis(500);
const MOST_STORES: usize = 64;

/// A job. Dropping it removes it from the pool, unless an error of the pool's has ended the command.
pub(crate) struct Job {
    pub submitter: Arc<Mutex<Submitter>>,
    /// The server of the queue.
    pub queue: Arc<dyn Store>,
    _local: Option<LocalPool>,
}

/// An id that no other submitter or worker has.
pub(crate) fn new_id() -> Result<String> {
    let number = getrandom::u64().map_err(|cause| Error::new(ErrorKind::Limit, format_args!("no random id: {cause}")));
    Ok(format!("{:016x}", number?))
}

/// The words of the command line, but for those that say where the pool is, which may have passwords.
fn words_without_urls() -> Vec<String> {
    let mut words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    let mut kept: Vec<String> = Vec::new();
    while let Some(word) = words.next() {
        match word.split_once('=').map_or(&*word, |(name, _)| name) {
            "--pool" | "--store" if !word.contains('=') => drop(words.next()),
            "--pool" | "--store" => {}
            _ => kept.push(word),
        }
    }
    kept
}

impl Job {
    /// Submits the job of this command, or attaches to it, and waits for its workers. `None` without `--pool`.
    ///
    /// `experiment` has all that decides the result. `stores` are the URLs of further servers.
    pub fn submit(
        args: &SubmitArgs,
        stores: &[String],
        experiment: &Value,
        mut timing: Timing,
    ) -> Result<Option<Self>> {
        let Some(url) = &args.pool else { return Ok(None) };
        if Peers::join()?.is_some() {
            return Err(Error::input("`--pool` is for one process, and not for MPI ranks")
                .with_remedy("start `worker` on each"));
        }
        if stores.len() > MOST_STORES {
            return Err(Error::input(format_args!("a job takes up to {MOST_STORES} servers with `--store`")));
        }
        if args.lease_timeout.is_some_and(|timeout| timeout < LEAST_LEASE_TIMEOUT) {
            warn("a worker reports five times a second, so `--lease-timeout` counts as 500ms");
        }
        timing.lease_timeout = args.lease_timeout.unwrap_or(timing.lease_timeout).max(LEAST_LEASE_TIMEOUT);
        let workers: Option<usize> = args.workers.or((url == LOCAL).then(ges_core::usage::usable_cpus));
        let local: Option<LocalPool> = workers.filter(|_| url == LOCAL).map(LocalPool::start).transpose()?;
        let url: &String = local.as_ref().map_or(url, |local| &local.url);
        let servers: Vec<Server> = [url].into_iter().chain(stores).map(|url| connect(url)).collect::<Result<_>>()?;

        let job: JobInfo = describe(&servers[1..], experiment)?;
        let servers = Servers(servers.into_iter().map(|server| server.store).collect());
        let queue: Arc<dyn Store> = Arc::clone(&servers.0[0]);
        let job =
            Self { submitter: Arc::new(Mutex::new(Submitter::open(servers, job, timing)?)), queue, _local: local };
        job.submitter().reports_losses = true;
        job.submitter().wait_for_workers(workers.unwrap_or(0))?;
        Ok(Some(job))
    }

    pub fn submitter(&self) -> MutexGuard<'_, Submitter> {
        lock(&self.submitter)
    }
}

/// The same command of the same user, in the same folder and with the same files, gives the same id.
fn describe(stores: &[Server], experiment: &Value) -> Result<JobInfo> {
    let executable: &str = record::own_fingerprint()?;
    let stores: Vec<String> = stores.iter().map(|server| server.address.clone()).collect();
    let words: Vec<String> = words_without_urls();
    let user: Option<String> = ["USER", "USERNAME"].into_iter().find_map(|name| std::env::var(name).ok());
    let folder: String = std::env::current_dir().unwrap_or_default().to_string_lossy().into_owned();
    let identity: Value = json!([executable, user, folder, words, stores, experiment]);
    let words = words.iter().map(|word| shortened(word).to_string()).take(20);
    Ok(JobInfo {
        id: format!("{:012x}", wire::checksum(identity.to_string().as_bytes()) >> 16),
        executable: executable.to_owned(),
        title: Vec::from_iter([record::model_name()].into_iter().chain(words)).join(" "),
        stores,
        owner: new_id()?,
    })
}

impl Drop for Job {
    fn drop(&mut self) {
        let mut submitter: MutexGuard<'_, Submitter> = self.submitter();
        if let Err(error) = submitter.close() {
            warn(format_args!(
                "job {} stays in the pool, until `pool --cancel` removes it: {}",
                submitter.job().id,
                error
            ));
        }
    }
}
