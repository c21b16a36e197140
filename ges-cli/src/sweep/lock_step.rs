//! The sweep's side of a process that has many runs in lock step.
//!
//! Only a run that succeeds there counts. One that fails, and all runs of a process that crashes or hangs, are done again in
//! processes of their own. So they harm no other run, and their errors are those of an ordinary sweep.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use super::grid::Key;
use super::job::{self, RESULT_PREFIX};
use crate::children;
use crate::diagnostics::warn;
use crate::scenario::record;

#[derive(Clone, Copy)]
pub(super) struct Grouping {
    /// The most runs of one process.
    pub runs: usize,
    /// The real time that one run may take on its own.
    pub timeout: Option<Duration>,
}

enum Message {
    Start(Key, Vec<String>),
    /// The number of a run, and its result unless it has failed.
    Answer(u64, Option<String>),
    /// The process with this id has ended.
    Ended(u32),
}

/// A handle on the thread that looks after the process of one CPU.
pub(super) struct Group {
    messages: Sender<Message>,
    load: Arc<AtomicUsize>,
}

impl Group {
    /// The thread calls `prepare` first, and sends each run's result to `done`.
    pub fn open(
        grouping: Grouping,
        done: Sender<(Key, String)>,
        prepare: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let (messages, inbox) = mpsc::channel::<Message>();
        let load: Arc<AtomicUsize> = Arc::default();
        let mut supervisor = Supervisor {
            // The runs share a CPU, so each may take as long as all together.
            patience: grouping.timeout.map(|timeout| timeout.saturating_mul(grouping.runs as u32)),
            process: None,
            under_way: BTreeMap::new(),
            started: 0,
            messages: messages.clone(),
            load: Arc::clone(&load),
            done,
        };
        thread::Builder::new().spawn(move || {
            prepare();
            supervisor.serve(&inbox);
        })?;
        Ok(Self { messages, load })
    }

    /// The number of runs that the group has been given and has not ended.
    pub fn load(&self) -> usize {
        self.load.load(Relaxed)
    }

    pub fn start(&self, key: Key, flags: Vec<String>) {
        self.load.fetch_add(1, Relaxed);
        self.messages.send(Message::Start(key, flags)).expect("the thread lasts as long as the program");
    }
}

struct UnderWay {
    key: Key,
    flags: Vec<String>,
    since: Instant,
}

struct Supervisor {
    patience: Option<Duration>,
    process: Option<Child>,
    /// The runs of the process by their numbers, so the oldest comes first.
    under_way: BTreeMap<u64, UnderWay>,
    started: u64,
    messages: Sender<Message>,
    load: Arc<AtomicUsize>,
    done: Sender<(Key, String)>,
}

impl Supervisor {
    fn serve(&mut self, inbox: &Receiver<Message>) {
        loop {
            let oldest: Option<Duration> = self.under_way.values().next().map(|run| run.since.elapsed());
            let left: Duration =
                self.patience.zip(oldest).map_or(Duration::MAX, |(most, age)| most.saturating_sub(age));
            match inbox.recv_timeout(left) {
                Ok(Message::Start(key, flags)) => {
                    if self.start(key, flags).is_err() {
                        self.give_up("has failed");
                    }
                }
                Ok(Message::Answer(number, result)) => {
                    if let Some(run) = self.under_way.remove(&number) {
                        self.end(&run, result);
                    }
                }
                Ok(Message::Ended(id)) if self.process.as_ref().map(Child::id) == Some(id) => {
                    self.give_up("has crashed")
                }
                Ok(Message::Ended(_)) => {}
                Err(_) => self.give_up("has timed out"),
            }
        }
    }

    fn start(&mut self, key: Key, flags: Vec<String>) -> io::Result<()> {
        self.started += 1;
        let line: String = format!("{}\n", json!([self.started, flags]));
        self.under_way.insert(self.started, UnderWay { key, flags, since: Instant::now() });
        if self.process.is_none() {
            self.spawn()?;
        }
        let stdin = self.process.as_mut().and_then(|process| process.stdin.as_mut());
        stdin.expect("the process has a pipe").write_all(line.as_bytes())
    }

    fn spawn(&mut self) -> io::Result<()> {
        let mut command = record::own_command()?;
        command.arg("sweep-group").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let process: &mut Child = self.process.insert(command.spawn()?);
        let (id, out, messages) = (process.id(), process.stdout.take(), self.messages.clone());
        let read = move || {
            let answers = children::lines(out).filter_map(|line| answer(&line));
            answers.chain([Message::Ended(id)]).try_for_each(|message| messages.send(message)).is_ok()
        };
        thread::Builder::new().spawn(read).map(drop)
    }

    /// Reports a run's result. Without one, it does the run in a process of its own.
    fn end(&self, run: &UnderWay, result: Option<String>) {
        let result: String =
            result.unwrap_or_else(|| job::launch(&run.flags).unwrap_or_else(|cause| job::failure(&cause)));
        self.load.fetch_sub(1, Relaxed);
        // Nobody listens once the sweep is over.
        let _ = self.done.send((run.key, result));
    }

    /// Ends the process, and does its runs one by one.
    fn give_up(&mut self, what: &str) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
        let runs: BTreeMap<u64, UnderWay> = std::mem::take(&mut self.under_way);
        if !runs.is_empty() {
            warn(format_args!(
                "a process with runs in lock step {what}, so each of its {} is done on its own",
                runs.len()
            ));
        }
        runs.values().for_each(|run| self.end(run, None));
    }
}

/// Reads a line that [`job::run_group`] has printed.
fn answer(line: &str) -> Option<Message> {
    let (number, result) = line.strip_prefix(RESULT_PREFIX)?.strip_prefix('[')?.strip_suffix(']')?.split_once(',')?;
    Some(Message::Answer(number.parse().ok()?, (result != "null").then(|| result.to_owned())))
}
