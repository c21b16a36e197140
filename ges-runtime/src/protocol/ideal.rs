//! The ideal protocol, which shows what a run would take if synchronisation cost nothing.
//!
//! A first run, under `window`, records for each channel when each item that comes through it is needed. A second run
//! of the same model then knows what is still to come, so a core waits only for what it really needs, and no core sends
//! a null message. The recording takes at most 16 bytes for each remote event.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ges_core::{Error, ErrorKind, Result, Time};

use super::channels::SLICES;
use super::synchronizer::{Port, ProtocolContext, Synchronizer};
use super::window::Window;

use crate::status::Status;
use crate::transport::{Message, Signal};

/// The items of one kind from one core, which come in the same order in every run, however they are batched.
#[derive(Clone, Default)]
struct Stream {
    count: u64,
    /// The number of each item that is needed before all later ones, with the time at which it is needed. Both rise.
    steps: Vec<(u64, Time)>,
}

impl Stream {
    /// Adds `count` items that are needed at one time.
    fn push(&mut self, count: u64, needed: Time) {
        while self.steps.pop_if(|&mut (_, time)| time >= needed).is_some() {}
        self.count += count;
        self.steps.push((self.count - 1, needed));
    }
}

/// The number of kinds of items: events, flows, broadcasts and remote spawns.
const KINDS: usize = 4;

/// The kind and the number of a message's items, if it has any.
fn contents(message: &Message) -> Option<(usize, u64)> {
    let (kind, count) = match message {
        Message::Events(events) => (0, events.len()),
        Message::Flows(flows) => (1, flows.len()),
        Message::Broadcast(broadcast) => (2, broadcast.len()),
        Message::RemoteSpawns(remote_spawns) => (3, remote_spawns.len()),
        _ => return None,
    };
    (count > 0).then_some((kind, count as u64))
}

/// What one core has received.
#[derive(Clone)]
pub(crate) struct Recording {
    /// The streams, by sender and then by kind.
    streams: Vec<Stream>,
    /// No event ran from this time on.
    stop: Time,
}

/// The recording of each core. All clones of a configuration share them.
#[derive(Clone, Default)]
pub(crate) struct Recordings(Arc<Mutex<BTreeMap<usize, Arc<Recording>>>>);

impl Recordings {
    fn with<R>(&self, work: impl FnOnce(&mut BTreeMap<usize, Arc<Recording>>) -> R) -> R {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn is_empty(&self) -> bool {
        self.with(|all| all.is_empty())
    }
}

pub(super) fn start(recordings: &Recordings, context: &ProtocolContext) -> Box<dyn Synchronizer> {
    let streams = context.cores * KINDS;
    let recorded = recordings.with(|all| all.get(&context.core).cloned());
    match recorded.filter(|recording| recording.streams.len() == streams) {
        Some(recording) => Box::new(Replayer {
            context: context.clone(),
            recording,
            progress: vec![StreamProgress::default(); streams],
            horizon: Time::ZERO,
            has_diverged: false,
        }),
        None => Box::new(Recorder {
            window: Window::new(context),
            recording: Recording { streams: vec![Stream::default(); streams], stop: Time::MAX },
            recordings: recordings.clone(),
            core: context.core,
        }),
    }
}

struct Recorder {
    window: Window,
    recording: Recording,
    /// The recording is stored here at the end, under the number of its core.
    recordings: Recordings,
    core: usize,
}

impl Synchronizer for Recorder {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.window.open(status, horizon)
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        self.window.advance(port)
    }

    fn sends_early(&self) -> bool {
        false
    }

    fn observe(&mut self, from: usize, message: &Message) {
        if let Message::Broadcast(broadcast) = message {
            self.recording.stop = self.recording.stop.min(broadcast.stop().unwrap_or(Time::MAX));
        }
        let Some((kind, count)) = contents(message) else { return };
        let stream = &mut self.recording.streams[from * KINDS + kind];
        match message {
            Message::Events(events) => {
                for event in events {
                    stream.push(1, event.time());
                }
            }
            // These items have no time of their own. All that is known is that the window which has just ended did not
            // need them.
            _ => stream.push(count, self.window.end()),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // A recorder that is replaced before the run has begun has recorded nothing.
        if self.window.end() > Time::ZERO {
            let stop = self.recording.stop.min(self.window.end());
            let recording = Recording { streams: std::mem::take(&mut self.recording.streams), stop };
            self.recordings.with(|all| all.insert(self.core, Arc::new(recording)));
        }
    }
}

#[derive(Clone, Copy, Default)]
struct StreamProgress {
    /// The number of items that have come.
    received: u64,
    /// The first of the recorded steps that is still to come.
    step: usize,
}

struct Replayer {
    context: ProtocolContext,
    recording: Arc<Recording>,
    /// For each stream, how far it has come in this run.
    progress: Vec<StreamProgress>,
    horizon: Time,
    has_diverged: bool,
}

impl Replayer {
    /// The time at which the next item of a stream is needed.
    fn needed(&self, stream: usize) -> Time {
        self.recording.streams[stream].steps.get(self.progress[stream].step).map_or(Time::MAX, |&(_, time)| time)
    }

    fn safe(&self) -> Time {
        (0..self.progress.len()).map(|stream| self.needed(stream)).fold(self.recording.stop, Time::min)
    }

    fn count(&mut self, stream: usize, count: u64) {
        let recorded: &Stream = &self.recording.streams[stream];
        let StreamProgress { received, step } = &mut self.progress[stream];
        *received += count;
        while recorded.steps.get(*step).is_some_and(|&(number, _)| number < *received) {
            *step += 1;
        }
        self.has_diverged |= *received > recorded.count;
    }
}

impl Synchronizer for Replayer {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.horizon = horizon;
        // At a barrier all that was sent has come, so no item that is still missing can be needed for the earliest
        // event.
        if self.has_diverged || self.safe() <= status.next {
            let remedy = "run the same model in the same way both times; `check` finds what makes a model differ";
            let error =
                Error::new(ErrorKind::Nondeterminism, "the run does not follow the recording of the ideal protocol");
            return Err(error.with_remedy(remedy));
        }
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        /// If the run has diverged from the recording, all cores may wait for each other. After a wait this long, a
        /// barrier finds that out.
        const LONGEST_WAIT: Duration = Duration::from_secs(1);
        let mut barrier_requested = false;
        let mut deadline = None;
        loop {
            for core in 0..self.context.cores {
                port.post(core, None);
            }
            port.collect(&mut |from, message| {
                barrier_requested |= matches!(message, Message::Signal(Signal::BarrierRequest));
                self.observe(from, message);
            });
            let next = port.next_time();
            let safe = self.safe().min(self.horizon);
            let is_stuck = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if barrier_requested {
                return None;
            } else if port.wants_barrier() || self.has_diverged || is_stuck {
                port.request_barrier();
                return None;
            } else if next < safe {
                let slice = (self.context.lookaheads.least() / SLICES).max(Duration::from_nanos(1));
                return Some(next.saturating_add(slice).min(safe));
            } else if safe == self.horizon || safe == self.recording.stop || safe >= port.stop_time() {
                return None;
            }
            port.wait(Some(*deadline.get_or_insert_with(|| Instant::now() + LONGEST_WAIT)));
        }
    }

    fn sends_early(&self) -> bool {
        true
    }

    fn observe(&mut self, from: usize, message: &Message) {
        let Some((kind, count)) = contents(message) else { return };
        let stream = from * KINDS + kind;
        let Message::Events(events) = message else { return self.count(stream, count) };
        for event in events {
            self.has_diverged |= event.time() < self.needed(stream);
            self.count(stream, 1);
        }
    }
}
