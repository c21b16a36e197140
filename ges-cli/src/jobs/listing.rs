//! The command `pool`, which lists the jobs and the workers, and cancels a job.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use ges_core::{Error, Result};
use ges_runtime::jobs::{ALIVE, JobRow, Overview, Store, WorkerRow};
use serde_json::{Value, json};

use super::connect::{Logins, connect};
use crate::args::PoolArgs;
use crate::diagnostics::Failure;
use crate::scenario::record;
use crate::values::printable;

/// The version of the JSON object. It is raised when a key changes its meaning or goes away.
const FORMAT: u32 = 1;

pub(crate) fn list(args: &PoolArgs) -> Result<(), Failure> {
    let queue = connect(&args.pool)?.store;
    let mut out = io::stdout().lock();
    if let Some(job) = &args.cancel {
        cancel(&*queue, job, &Logins::new(&args.store)?)?;
        if !args.json {
            return Ok(writeln!(out, "Job {job} is cancelled.")?);
        }
    }
    let overview: Overview = queue.overview().map_err(Error::from)?;
    Ok(if args.json { writeln!(out, "{}", overview_json(&overview)) } else { write_text(&overview, &mut out) }?)
}

/// Has the submitter of a job remove it, or does that itself if the submitter is gone.
fn cancel(queue: &dyn Store, id: &str, logins: &Logins) -> Result<()> {
    let find = || Ok::<_, Error>(queue.overview()?.jobs.into_iter().find(|job| job.info.id == id));
    if find()?.is_none() || !queue.cancel(id)? {
        return Err(Error::input(format_args!("the pool has no job {id:?}"))
            .with_remedy("`pool` without `--cancel` lists them"));
    }
    let start = Instant::now();
    while let Some(job) = find()? {
        if job.silence > ALIVE || start.elapsed() > ALIVE {
            job.info.stores.iter().try_for_each(|address| Ok::<_, Error>(logins.store_at(address)?.remove(id)?))?;
            return Ok(queue.remove(id)?);
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn is_own(executable: &str) -> bool {
    record::own_fingerprint().is_ok_and(|own| own == executable)
}

fn sorted(workers: &[WorkerRow]) -> Vec<&WorkerRow> {
    let mut workers: Vec<&WorkerRow> = workers.iter().collect();
    workers.sort_by_key(|worker| &worker.info.name);
    workers
}

/// What `pool --json` prints, or why the server cannot be asked.
pub(crate) fn describe(queue: &dyn Store) -> Result<Value, String> {
    queue.overview().map(|overview| overview_json(&overview)).map_err(|cause| cause.to_string())
}

fn overview_json(overview: &Overview) -> Value {
    let job = |job: &JobRow| {
        json!({
            "id": job.info.id,
            "title": job.info.title,
            "executable": job.info.executable,
            "is_this_executable": is_own(&job.info.executable),
            "progress": job.progress,
            "has_submitter": job.silence < ALIVE,
            "ready": job.ready,
            "leased": job.leased,
            "stores": job.info.stores,
        })
    };
    let worker = |WorkerRow { info, job }: &WorkerRow| json!({ "id": info.id, "name": info.name, "executable": info.executable, "is_this_executable": is_own(&info.executable), "job": job });
    json!({
        "format": FORMAT,
        "jobs": overview.jobs.iter().map(job).collect::<Value>(),
        "workers": sorted(&overview.workers).into_iter().map(worker).collect::<Value>(),
    })
}

fn write_text(overview: &Overview, out: &mut dyn Write) -> io::Result<()> {
    let foreign = |executable: &str| if is_own(executable) { "" } else { " (another executable)" };
    writeln!(out, "jobs: {}", overview.jobs.len())?;
    for JobRow { info, progress, silence, ready, leased } in &overview.jobs {
        let [id, title, progress] = [&info.id, &info.title, progress].map(|text| printable(text));
        writeln!(out, "  {id}  {title}{}", foreign(&info.executable))?;
        let indent: usize = id.len();
        writeln!(out, "  {:indent$}  {progress}; tasks: {leased} leased and {ready} ready", "")?;
        if *silence >= ALIVE {
            writeln!(
                out,
                "  {:indent$}  its submitter has been silent for {} s; the same command goes on with it",
                "",
                silence.as_secs()
            )?;
        }
    }
    writeln!(out, "workers: {}", overview.workers.len())?;
    for WorkerRow { info, job } in sorted(&overview.workers) {
        let doing: String = job.as_ref().map_or("free".to_owned(), |job| format!("job {}", printable(job)));
        writeln!(out, "  {}  {doing}{}", printable(&info.name), foreign(&info.executable))?;
    }
    Ok(())
}
