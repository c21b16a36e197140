//! Cores in several processes. Those of one process still talk as threads.
//!
//! What a core has for a core of another rank is serialised into one frame, which leaves at a flush or when it is full.
//! For a barrier, each core ends its frame to every such core with a mark. So a window costs one message each way.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use ges_core::{Error, Result, wire};

use super::frames::{FULL_FRAME, Item};
use super::tables::Tables;
use super::threads::Threads;
use super::{Message, Transport};
use crate::cluster::{Backoff, Endpoint, left};
use crate::report::Reporter;
use crate::status::{Status, crashed};
use crate::stopwatch::{Activity, Stopwatch};

/// A core sends no more while this many of its bytes are on their way.
const MOST_UNSENT: usize = 8 << 20;
/// A longer list is sent in parts, so that taking items off its front stays cheap.
const MOST_ITEMS: usize = 2048;

/// A core of another rank.
#[derive(Default)]
struct Peer {
    /// What we have for it.
    frame: Vec<u8>,
    /// Its status, once it has come to the next barrier.
    mark: Option<Status>,
    /// What it has sent after that.
    later: VecDeque<Item>,
    /// The shared data that has gone to it, and that has come from it.
    tables: Tables,
}

pub(crate) struct Ranks {
    near: Threads,
    endpoint: Endpoint,
    /// The number of this rank's first core, and how many each rank has.
    first: usize,
    per_rank: usize,
    /// By core. Those of this rank are not used.
    peers: Vec<Peer>,
    /// The number of marks that the next barrier still lacks.
    absent: usize,
    /// The status with which this core has arrived at the current barrier.
    own_status: Status,
    /// What other ranks have sent since the last barrier, and before it.
    current: VecDeque<(usize, Message)>,
    due: VecDeque<(usize, Message)>,
    /// Whether some core has said its last word, so that what we send may never be taken.
    any_gone: bool,
    /// The last word of a core that will not come to the next barrier. That is a failure only if there is to be one.
    farewell: Option<Error>,
    failure: Option<Error>,
    stopwatch: Rc<Stopwatch>,
    reporter: Arc<Reporter>,
}

impl Ranks {
    pub fn new(
        near: Threads,
        endpoint: Endpoint,
        per_rank: usize,
        stopwatch: Rc<Stopwatch>,
        reporter: Arc<Reporter>,
    ) -> Self {
        let (first, cores) = (endpoint.rank() * per_rank, endpoint.ranks() * per_rank);
        let (peers, absent) = ((0..cores).map(|_| Peer::default()).collect(), cores - per_rank);
        let (current, due) = Default::default();
        Self {
            near,
            endpoint,
            first,
            per_rank,
            peers,
            absent,
            own_status: Status::IDLE,
            current,
            due,
            any_gone: false,
            farewell: None,
            failure: None,
            stopwatch,
            reporter,
        }
    }

    fn near_index(&self, core: usize) -> Option<usize> {
        core.checked_sub(self.first).filter(|&index| index < self.per_rank)
    }

    fn far_cores(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.first).chain(self.first + self.per_rank..self.peers.len())
    }

    /// Adds to the frame for a core. An item that fails leaves nothing in it. Returns whether a part is left.
    fn append(&mut self, core: usize, item: &mut Item) -> Result<bool> {
        let Peer { frame, tables, .. } = &mut self.peers[core];
        if frame.is_empty() {
            *frame = self.endpoint.new_frame();
        }
        let before = frame.len();
        wire::guard(|| tables.write_item(item, frame, &self.reporter)).inspect_err(|_| frame.truncate(before))
    }

    fn dispatch(&mut self, core: usize) {
        if !self.peers[core].frame.is_empty() {
            self.endpoint.send(core / self.per_rank, core % self.per_rank, std::mem::take(&mut self.peers[core].frame));
        }
    }

    fn send_far(&mut self, core: usize, message: Message) {
        let (mut item, mut more) = (Item::Message(message), true);
        while more && self.failure.is_none() {
            more = self.append(core, &mut item).map_err(|error| self.fail(error)) == Ok(true);
            if self.peers[core].frame.len() >= FULL_FRAME {
                self.flush(core);
            }
        }
    }

    fn send_parts<T>(&mut self, core: usize, list: Vec<T>, wrap: fn(Vec<T>) -> Message) {
        let mut rest = list.into_iter();
        while rest.len() > 0 {
            self.send_far(core, wrap(rest.by_ref().take(MOST_ITEMS).collect()));
        }
    }

    /// Sends an item to all far cores at once.
    fn tell_all(&mut self, item: impl Fn() -> Item) {
        for core in self.far_cores() {
            self.append(core, &mut item()).expect("it holds no value of the model's");
            self.dispatch(core);
        }
    }

    /// Ends the run for all cores. The first cause stands.
    fn fail(&mut self, cause: Error) {
        if self.failure.is_none() {
            self.tell_all(|| Item::Gone(cause.clone()));
            self.endpoint.note_failure(&cause);
            self.near.break_off();
            self.failure = Some(cause);
        }
    }

    fn admit(&mut self, from: usize, item: Item) {
        self.any_gone |= matches!(item, Item::Gone(_));
        match (&mut self.peers[from], item) {
            (Peer { mark: Some(_), later, .. }, item) => later.push_back(item),
            (_, Item::Message(message)) => self.current.push_back((from, message)),
            (peer, Item::Mark(status)) => (peer.mark, self.absent) = (Some(status), self.absent - 1),
            (_, Item::Gone(cause)) => self.farewell = self.farewell.take().or(Some(cause)),
        }
    }

    /// Takes in one frame, if one has come.
    fn fetch(&mut self) -> bool {
        if let Some(cause) = self.farewell.take() {
            self.fail(cause);
        }
        let Some(frame) = self.endpoint.receive() else { return false };
        let before = self.stopwatch.switch_to(Activity::Communication);
        let read = frame.and_then(|frame| {
            let (from, mut bytes) = (frame.rank * self.per_rank + frame.endpoint, frame.body());
            if frame.endpoint >= self.per_rank || self.near_index(from).is_some() {
                return Err(wire::malformed());
            }
            while !bytes.is_empty() {
                let item = wire::guard(|| self.peers[from].tables.read_item(&mut bytes))?;
                self.admit(from, item);
            }
            Ok(())
        });
        read.unwrap_or_else(|error| self.fail(error));
        self.stopwatch.resume(before);
        true
    }

    /// Takes in frames until `done`, the deadline, or a failure.
    fn fetch_until(&mut self, deadline: Option<Instant>, done: impl Fn(&Self) -> bool) {
        let mut backoff = Backoff::new();
        while !done(self) && !self.near.is_broken() && deadline.is_none_or(|deadline| Instant::now() < deadline) {
            if self.fetch() { backoff = Backoff::new() } else { backoff.pause() }
        }
    }
}

impl Transport for Ranks {
    fn send(&mut self, core: usize, message: Message) {
        match (self.near_index(core), message) {
            (Some(index), message) => self.near.send(index, message),
            (None, Message::Events(events)) if events.len() > MOST_ITEMS => {
                self.send_parts(core, events, Message::Events)
            }
            (None, Message::Flows(flows)) => self.send_parts(core, flows, Message::Flows),
            (None, Message::RemoteSpawns(remote_spawns)) => self.send_parts(core, remote_spawns, Message::RemoteSpawns),
            (None, Message::Log(lines)) => self.send_parts(core, lines, Message::Log),
            (None, message) => self.send_far(core, message),
        }
    }

    fn flush(&mut self, core: usize) {
        if let Some(index) = self.near_index(core) {
            return self.near.flush(index);
        }
        self.dispatch(core);
        self.fetch_until(None, |this| this.endpoint.unsent() <= MOST_UNSENT || this.any_gone);
    }

    fn poll(&mut self) -> Option<(usize, Message)> {
        while self.current.is_empty() && self.fetch() {}
        self.current.pop_front().or_else(|| self.near.poll().map(|(index, message)| (self.first + index, message)))
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        self.fetch_until(deadline, |this| !this.current.is_empty() || this.near.has_mail());
    }

    fn arrive(&mut self, own: Status) {
        self.own_status = own;
        if self.failure.is_none() {
            let before = self.stopwatch.switch_to(Activity::Communication);
            self.tell_all(|| Item::Mark(own));
            self.stopwatch.resume(before);
        }
    }

    /// This arrives at the barrier of the local cores only after it has heard from all remote ones. So each core of a
    /// rank must wait on a thread of its own.
    fn wait_at_barrier(&mut self) -> Result<Status> {
        if self.failure.is_none() {
            // A large frame moves only while its sender looks after it, which it will not do during a window.
            self.fetch_until(None, |this| this.absent == 0 && (this.endpoint.unsent() == 0 || this.any_gone));
        }
        let mut near: Option<Status> = None;
        if self.absent == 0 && self.failure.is_none() {
            self.near.arrive(self.own_status);
            near = self.near.wait_at_barrier().ok();
        }
        let Some(mut status) = near else {
            let cause = self.endpoint.failure().unwrap_or_else(|| crashed().on_rank(self.endpoint.rank()));
            self.fail(cause.clone());
            return Err(cause);
        };
        self.due.append(&mut self.current);
        self.absent = self.peers.len() - self.per_rank;
        for core in self.far_cores() {
            status = self.peers[core].mark.take().into_iter().fold(status, Status::merge);
            std::mem::take(&mut self.peers[core].later).into_iter().for_each(|item| self.admit(core, item));
        }
        Ok(status)
    }

    fn receive(&mut self) -> Option<(usize, Message)> {
        self.near.receive().map(|(index, message)| (self.first + index, message)).or_else(|| self.due.pop_front())
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        let cause = left(self.endpoint.rank());
        if self.failure.is_none() {
            self.tell_all(|| Item::Gone(cause.clone()));
        }
    }
}
