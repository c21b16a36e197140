//! The ideal protocol, which shows what a run would take if keeping time cost nothing.
//!
//! A first run, under `window`, records for each channel when each thing that comes through it is needed. A second run
//! of the same model then knows what is still to come, so a core waits only for what it really needs, and no core sends
//! a null message. That takes 16 bytes for each remote event at most.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ges_core::{Error, ErrorKind, Result, Time};

use super::channels::SLICES;
use super::synchronizer::{Port, ProtocolContext, Synchronizer};
use super::window::Window;

use crate::status::Status;
use crate::transport::{Message, Signal};

/// The things of one kind from one core, which come in the same order in every run, however they are batched.
#[derive(Clone, Default)]
struct Stream {
    count: u64,
    /// The number of each thing that is needed before all later ones, and when. Both rise.
    steps: Vec<(u64, Time)>,
}

impl Stream {
    /// Adds `count` things that are needed at one time.
    fn push(&mut self, count: u64, needed: Time) {
        while self.steps.pop_if(|&mut (_, time)| time >= needed).is_some() {}
        self.count += count;
        self.steps.push((self.count - 1, needed));
    }
}

/// Events, flows, news and newcomers.
const KINDS: usize = 4;

/// The kind of a message, and how many things it has, if any.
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
    /// By sender and then by kind.
    streams: Vec<Stream>,
    /// No event ran from this time on.
    stop: Time,
}

/// By core. All clones of a configuration share them.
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
            progress: vec![(0, 0); streams],
            horizon: Time::ZERO,
            has_strayed: false,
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
            self.recording.stop = broadcast.stop().into_iter().fold(self.recording.stop, Time::min);
        }
        let Some((kind, count)) = contents(message) else { return };
        let stream = &mut self.recording.streams[from * KINDS + kind];
        match message {
            Message::Events(events) => events.iter().for_each(|event| stream.push(1, event.time())),
            // All we know is that the window which has just ended could do without them.
            _ => stream.push(count, self.window.end()),
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // One that is replaced before the run has begun has nothing to tell.
        if self.window.end() > Time::ZERO {
            let stop = self.recording.stop.min(self.window.end());
            let recording = Recording { streams: std::mem::take(&mut self.recording.streams), stop };
            self.recordings.with(|all| all.insert(self.core, Arc::new(recording)));
        }
    }
}

struct Replayer {
    context: ProtocolContext,
    recording: Arc<Recording>,
    /// By stream: how many things have come, and the first of its steps that is still to come.
    progress: Vec<(u64, usize)>,
    horizon: Time,
    has_strayed: bool,
}

impl Replayer {
    /// When the first thing that is still to come through a stream is needed.
    fn needed(&self, stream: usize) -> Time {
        self.recording.streams[stream].steps.get(self.progress[stream].1).map_or(Time::MAX, |&(_, time)| time)
    }

    fn safe(&self) -> Time {
        (0..self.progress.len()).map(|stream| self.needed(stream)).fold(self.recording.stop, Time::min)
    }

    fn count(&mut self, stream: usize, count: u64) {
        let (recorded, (come, step)) = (&self.recording.streams[stream], &mut self.progress[stream]);
        *come += count;
        while recorded.steps.get(*step).is_some_and(|&(number, _)| number < *come) {
            *step += 1;
        }
        self.has_strayed |= *come > recorded.count;
    }
}

impl Synchronizer for Replayer {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.horizon = horizon;
        // All that was sent has come, and what is yet to be sent cannot be needed now.
        if self.has_strayed || self.safe() <= status.next {
            let remedy = "run the same model in the same way both times; `check` finds what makes a model differ";
            let error =
                Error::new(ErrorKind::Nondeterminism, "the run does not follow the recording of the ideal protocol");
            return Err(error.with_remedy(remedy));
        }
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        /// If the run has strayed, all cores may wait for each other. A barrier finds that out.
        const PATIENCE: Duration = Duration::from_secs(1);
        let (mut barrier_requested, mut deadline) = (false, None);
        loop {
            (0..self.context.cores).for_each(|core| _ = port.post(core, None));
            port.collect(&mut |from, message| {
                barrier_requested |= matches!(message, Message::Signal(Signal::BarrierRequest));
                self.observe(from, message);
            });
            let (next, safe) = (port.next_time(), self.safe().min(self.horizon));
            let is_stuck = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if barrier_requested {
                return None;
            } else if port.wants_barrier() || self.has_strayed || is_stuck {
                port.request_barrier();
                return None;
            } else if next < safe {
                let slice = (self.context.lookaheads.least() / SLICES).max(Duration::from_nanos(1));
                return Some(next.saturating_add(slice).min(safe));
            } else if safe == self.horizon || safe == self.recording.stop {
                return None;
            }
            port.wait(Some(*deadline.get_or_insert_with(|| Instant::now() + PATIENCE)));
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
            self.has_strayed |= event.time() < self.needed(stream);
            self.count(stream, 1);
        }
    }
}
