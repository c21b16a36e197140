//! The transport between cores in several processes. The cores of one process still talk as threads.
//!
//! What a core has for a core of another rank is serialised into one frame, which leaves at a flush or when it is full.
//! At a barrier, each core ends its frame to every such core with its status. So a window costs one message each way.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use ges_core::engine::RankMap;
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
    /// The frame that is being filled for the peer.
    frame: Vec<u8>,
    /// The peer's status, once it has arrived at the next barrier.
    status: Option<Status>,
    /// What the peer has sent after it arrived, which belongs to the next epoch.
    later: VecDeque<Item>,
    /// The shared data that has gone to the peer, and that has come from it.
    tables: Tables,
}

pub(crate) struct Ranks {
    local: Threads,
    endpoint: Endpoint,
    map: RankMap,
    /// The numbers of this rank's cores.
    own: Range<usize>,
    /// One for each core. The entries for this rank's cores are not used.
    peers: Vec<Peer>,
    /// The number of remote cores that have not arrived at the next barrier.
    absent: usize,
    /// The status with which this core has arrived at the current barrier.
    own_status: Status,
    /// What other ranks have sent since the last barrier.
    current: VecDeque<(usize, Message)>,
    /// What other ranks sent before the last barrier.
    due: VecDeque<(usize, Message)>,
    /// Whether some remote core is gone, so that what we send may never be received.
    any_gone: bool,
    /// The error with which a remote core has left. That is a failure only if this core goes on to another barrier.
    departure: Option<Error>,
    failure: Option<Error>,
    stopwatch: Rc<Stopwatch>,
    reporter: Arc<Reporter>,
}

impl Ranks {
    pub fn new(
        local: Threads,
        endpoint: Endpoint,
        map: RankMap,
        stopwatch: Rc<Stopwatch>,
        reporter: Arc<Reporter>,
    ) -> Self {
        let own: Range<usize> = map.own_cores();
        let peers = (0..map.cores()).map(|_| Peer::default()).collect();
        let absent: usize = map.cores() - own.len();

        Self {
            local,
            endpoint,
            map,
            own,
            peers,
            absent,
            own_status: Status::IDLE,
            current: VecDeque::new(),
            due: VecDeque::new(),
            any_gone: false,
            departure: None,
            failure: None,
            stopwatch,
            reporter,
        }
    }

    fn local_index(&self, core: usize) -> Option<usize> {
        self.own.contains(&core).then(|| core - self.own.start)
    }

    fn remote_cores(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.own.start).chain(self.own.end..self.peers.len())
    }

    /// Adds an item to the frame for a core. An item that fails leaves nothing in the frame. Returns whether a part of
    /// the item is left.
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
            let rank: usize = self.map.rank_of(core);
            self.endpoint.send(rank, core - self.map.cores_of(rank).start, std::mem::take(&mut self.peers[core].frame));
        }
    }

    fn send_remote(&mut self, core: usize, message: Message) {
        let mut item = Item::Message(message);
        let mut has_more = true;
        while has_more && self.failure.is_none() {
            match self.append(core, &mut item) {
                Ok(is_part_left) => has_more = is_part_left,
                Err(error) => self.fail(error),
            }
            if self.peers[core].frame.len() >= FULL_FRAME {
                self.flush(core);
            }
        }
    }

    fn send_parts<T>(&mut self, core: usize, list: Vec<T>, wrap: fn(Vec<T>) -> Message) {
        let mut rest = list.into_iter();
        while rest.len() > 0 {
            self.send_remote(core, wrap(rest.by_ref().take(MOST_ITEMS).collect()));
        }
    }

    /// Sends an item to all remote cores, and flushes their frames.
    fn tell_all(&mut self, item: impl Fn() -> Item) {
        for core in self.remote_cores() {
            self.append(core, &mut item()).expect("it holds no value of the model's");
            self.dispatch(core);
        }
    }

    /// Ends the run for all cores. Only the first cause is reported.
    fn fail(&mut self, cause: Error) {
        if self.failure.is_none() {
            self.tell_all(|| Item::Gone(cause.clone()));
            self.endpoint.note_failure(&cause);
            self.local.break_off();
            self.failure = Some(cause);
        }
    }

    fn admit(&mut self, from: usize, item: Item) {
        self.any_gone |= matches!(item, Item::Gone(_));
        match (&mut self.peers[from], item) {
            (Peer { status: Some(_), later, .. }, item) => later.push_back(item),
            (_, Item::Message(message)) => self.current.push_back((from, message)),
            (peer, Item::Arrived(status)) => {
                peer.status = Some(status);
                self.absent -= 1;
            }
            (_, Item::Gone(cause)) => self.departure = self.departure.take().or(Some(cause)),
        }
    }

    /// Takes in one frame, if one has come.
    fn fetch(&mut self) -> bool {
        if let Some(cause) = self.departure.take() {
            self.fail(cause);
        }
        let Some(frame) = self.endpoint.receive() else { return false };
        let before = self.stopwatch.switch_to(Activity::Communication);
        let read = frame.and_then(|frame| {
            let sender: Option<usize> = self.map.cores_of(frame.rank).nth(frame.endpoint);
            let from: usize = sender.filter(|from| !self.own.contains(from)).ok_or_else(wire::malformed)?;
            let mut bytes = frame.body();
            while !bytes.is_empty() {
                let item = wire::guard(|| self.peers[from].tables.read_item(&mut bytes))?;
                self.admit(from, item);
            }
            Ok(())
        });
        if let Err(error) = read {
            self.fail(error);
        }
        self.stopwatch.resume(before);
        true
    }

    /// Takes in frames until `done`, the deadline, or a failure.
    fn fetch_until(&mut self, deadline: Option<Instant>, done: impl Fn(&Self) -> bool) {
        let mut backoff = Backoff::new();
        while !done(self) && !self.local.is_broken() && deadline.is_none_or(|deadline| Instant::now() < deadline) {
            let has_fetched: bool = self.fetch();
            if has_fetched {
                backoff = Backoff::new();
            } else {
                backoff.pause();
            }
        }
    }
}

impl Transport for Ranks {
    fn send(&mut self, core: usize, message: Message) {
        match (self.local_index(core), message) {
            (Some(index), message) => self.local.send(index, message),
            (None, Message::Events(events)) if events.len() > MOST_ITEMS => {
                self.send_parts(core, events, Message::Events)
            }
            (None, Message::Flows(flows)) => self.send_parts(core, flows, Message::Flows),
            (None, Message::RemoteSpawns(remote_spawns)) => self.send_parts(core, remote_spawns, Message::RemoteSpawns),
            (None, Message::Statements(statements)) => self.send_parts(core, statements, Message::Statements),
            (None, Message::Log(lines)) => self.send_parts(core, lines, Message::Log),
            (None, message) => self.send_remote(core, message),
        }
    }

    fn flush(&mut self, core: usize) {
        if let Some(index) = self.local_index(core) {
            return self.local.flush(index);
        }
        self.dispatch(core);
        self.fetch_until(None, |this| this.endpoint.unsent() <= MOST_UNSENT || this.any_gone);
    }

    fn poll(&mut self) -> Option<(usize, Message)> {
        while self.current.is_empty() {
            let has_fetched: bool = self.fetch();
            if !has_fetched {
                break;
            }
        }
        self.current.pop_front().or_else(|| self.local.poll().map(|(index, message)| (self.own.start + index, message)))
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        self.fetch_until(deadline, |this| !this.current.is_empty() || this.local.has_mail());
    }

    fn arrive(&mut self, own: Status) {
        self.own_status = own;
        if self.failure.is_none() {
            let before = self.stopwatch.switch_to(Activity::Communication);
            self.tell_all(|| Item::Arrived(own));
            self.stopwatch.resume(before);
        }
    }

    /// This arrives at the barrier of the local cores only after it has heard from all remote ones. So each core of a
    /// rank must wait on a thread of its own.
    fn wait_at_barrier(&mut self) -> Result<Status> {
        if self.failure.is_none() {
            // A large frame moves only while its sender calls into MPI, which it will not do during a window. So this
            // also waits until all frames have left.
            self.fetch_until(None, |this| this.absent == 0 && (this.endpoint.unsent() == 0 || this.any_gone));
        }
        let mut local: Option<Status> = None;
        if self.absent == 0 && self.failure.is_none() {
            self.local.arrive(self.own_status);
            local = self.local.wait_at_barrier().ok();
        }
        let Some(mut status) = local else {
            let cause = self.endpoint.failure().unwrap_or_else(|| crashed().on_rank(self.endpoint.rank()));
            self.fail(cause.clone());
            return Err(cause);
        };
        self.due.append(&mut self.current);
        self.absent = self.peers.len() - self.own.len();
        for core in self.remote_cores() {
            if let Some(theirs) = self.peers[core].status.take() {
                status = status.merge(theirs);
            }
            for item in std::mem::take(&mut self.peers[core].later) {
                self.admit(core, item);
            }
        }
        Ok(status)
    }

    fn receive(&mut self) -> Option<(usize, Message)> {
        self.local.receive().map(|(index, message)| (self.own.start + index, message)).or_else(|| self.due.pop_front())
    }

    fn shared_operations(&self) -> u64 {
        self.local.shared_operations()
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
