//! The first process of `worker`, which keeps the slots running.

use std::io::{self, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use ges_core::{Error, Result};
use ges_runtime::jobs::{Completion, Store, StoreError, WorkerInfo};
use ges_runtime::print_line;

use super::server::PrivateServer;
use super::slot::{ABANDONED, SlotSettings};
use crate::args::WorkerArgs;
use crate::diagnostics::{Failure, warn};
use crate::jobs::{Logins, connect, new_id};
use crate::scenario::record;
use crate::sync::lock;
use crate::{children, signals};

/// How soon a signal is noticed.
const POLL: Duration = Duration::from_millis(20);
/// A slot is started no more often than this.
const LEAST_LIFE: Duration = Duration::from_millis(200);

/// Set when the worker is to end.
static IS_STOPPED: AtomicBool = AtomicBool::new(false);

pub(crate) fn supervise(args: &WorkerArgs) -> Result<(), Failure> {
    signals::watch()?;
    let folder = tempfile::Builder::new().prefix("ges-").tempdir();
    let folder = folder.map_err(|cause| Error::input(format_args!("cannot make a folder for a worker: {cause}")))?;
    let mut server: Option<PrivateServer> = None;
    if args.private {
        let started: Result<PrivateServer> = PrivateServer::start(folder.path());
        writeln!(io::stdout(), "{}", started.as_ref().map_or_else(Error::to_string, |server| server.url.clone()))?;
        server = Some(started.map_err(|_| Failure::Reported)?);
        thread::Builder::new().spawn(|| {
            drop(io::copy(&mut io::stdin(), &mut io::sink()));
            IS_STOPPED.store(true, Relaxed);
        })?;
    }
    let url: &String = server.as_ref().map_or(&args.pool, |server| &server.url);
    let queue = connect(url)?;
    Logins::new(&args.store)?;
    match queue.store.overview() {
        Err(StoreError::Unreachable(cause)) => warn(format_args!("{cause}; the worker waits for it")),
        other => drop(other.map_err(Error::from)?),
    }
    let slots: usize = args.cores.unwrap_or_else(ges_core::usage::usable_cpus);
    if !args.private {
        print_line(format_args!("{slots} workers take tasks from {}, until Ctrl-C", queue.address));
    }
    let settings = |slot: usize| SlotSettings {
        id: String::new(),
        executable: String::new(),
        name: format!("{}:{}/{slot}", gethostname::gethostname().to_string_lossy(), std::process::id()),
        pool: url.clone(),
        stores: args.store.clone(),
        cache: args.cache,
        folder: folder.path().join(slot.to_string()),
        place: (slot, slots),
    };
    Ok(keep_all(&*queue.store, (0..slots).map(settings).collect())?)
}

/// Keeps the slots running until a signal comes, or one of them cannot go on.
fn keep_all(queue: &dyn Store, slots: Vec<SlotSettings>) -> Result<()> {
    // A slot ends when its standard input is closed. After the stop, this has `None`.
    let inputs: Mutex<Option<Vec<Option<ChildStdin>>>> = Mutex::new(Some(slots.iter().map(|_| None).collect()));
    thread::scope(|scope| {
        let inputs = &inputs;
        let keepers: Vec<_> = slots.into_iter().map(|slot| scope.spawn(move || keep(queue, slot, inputs))).collect();
        while !is_stopped() && !keepers.iter().any(|keeper| keeper.is_finished()) {
            thread::sleep(POLL);
        }
        IS_STOPPED.store(true, Relaxed);
        lock(inputs).take();
        keepers
            .into_iter()
            .try_for_each(|keeper| keeper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

fn is_stopped() -> bool {
    IS_STOPPED.load(Relaxed) || signals::has_come()
}

fn keep(queue: &dyn Store, mut slot: SlotSettings, inputs: &Mutex<Option<Vec<Option<ChildStdin>>>>) -> Result<()> {
    let refuse = |cause: io::Error| Error::input(format_args!("cannot start a worker's process: {cause}"));
    record::own_fingerprint()?.clone_into(&mut slot.executable);
    while !is_stopped() {
        let start = Instant::now();
        slot.id = new_id()?;
        let mut child: Child = spawn(&slot).map_err(refuse)?;
        let input: Option<ChildStdin> = child.stdin.take();
        match &mut *lock(inputs) {
            Some(inputs) => inputs[slot.place.0] = input,
            None => drop(input),
        }
        let errors = children::lines(child.stderr.take()).inspect(|line| print_line(format_args!("{line}")));
        let last_errors: Vec<String> = children::last_lines(errors);
        let status = child.wait().map_err(refuse)?;
        // A signal to the whole process group may end the slot before this process has noted it.
        thread::sleep(POLL);
        let completion: Completion = if is_stopped() || status.code() == Some(ABANDONED) {
            Completion::Released
        } else {
            warn(format_args!("worker {} has ended with {status}, and is started again", slot.name));
            Completion::Failed(children::crash(status, &last_errors))
        };
        let worker = WorkerInfo { id: slot.id.clone(), executable: slot.executable.clone(), name: slot.name.clone() };
        // If the server is away, the slot's leases time out instead.
        if let Err(refusal @ StoreError::Refused(_)) = queue.dismiss(&worker, &completion.to_bytes()) {
            return Err(refusal.into());
        }
        if !is_stopped() {
            thread::sleep(LEAST_LIFE.saturating_sub(start.elapsed()));
        }
    }
    Ok(())
}

/// Starts a slot. Its settings go through standard input, since they have passwords.
fn spawn(slot: &SlotSettings) -> io::Result<Child> {
    let mut command = record::own_command()?;
    let mut child: Child = command.arg("worker-slot").stdin(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    if let Some(input) = &mut child.stdin {
        // If the slot has ended already, its status says why.
        let _ = writeln!(input, "{}", serde_json::to_string(slot)?);
    }
    Ok(child)
}
