//! The places where runs are done: the cores of this machine, and under MPI those of every rank.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges_core::{Error, Result};
use ges_runtime::cluster::Peers;

use super::grid::Key;
use super::job;
use super::lock_step::{Group, Grouping};
use crate::children::keep_to_cpu;
use crate::sync::lock;

const DOING: &str = "a sweep";
/// How often the ranks poll for messages.
const POLL: Duration = Duration::from_millis(2);

/// A run and its flags.
type Run = (Key, Vec<String>);
/// What rank 0 sends to another rank: a run to do, or `None` when the sweep is over.
type Assignment = Option<Run>;
/// A run and its result.
pub(super) type Done = (Key, String);

pub(super) struct Slots {
    peers: Option<Peers>,
    ranks: usize,
    count: usize,
    /// The rank of each slot that has no run.
    free: Vec<usize>,
    /// The channels to and from the slots of this process.
    here: LocalSlots,
}

struct LocalSlots {
    runs: Sender<Run>,
    /// Under `--lock-step`, these take the runs instead.
    groups: Vec<Group>,
    results: Receiver<Done>,
}

impl Slots {
    /// Uses `cores` cores on each rank. By default a process on its own takes all, and a rank takes what one run needs. With a
    /// `grouping`, each core has a slot for each of its runs.
    pub fn join(cores: Option<usize>, cores_per_run: usize, grouping: Option<Grouping>) -> Result<Self> {
        let peers = Peers::join()?;
        let cpus: usize = ges_core::usage::usable_cpus();
        let own = (cores.unwrap_or(if peers.is_some() { 1 } else { cpus }) / cores_per_run).max(1);
        let here = open_slots(own, own == cpus && cores_per_run == 1, grouping)?;
        let own: usize = own * grouping.map_or(1, |grouping| grouping.runs);
        let slots = peers.as_ref().map_or(Ok(vec![own]), |peers| peers.gather(DOING, own))?;
        let free = slots.iter().enumerate().flat_map(|(rank, &count)| std::iter::repeat_n(rank, count)).collect();
        Ok(Self { peers, ranks: slots.len(), count: slots.iter().sum(), free, here })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn free(&self) -> usize {
        self.free.len()
    }

    /// Starts a run in a free slot.
    pub fn start(&mut self, key: Key, flags: Vec<String>) -> Result<()> {
        match (self.free.pop(), &self.peers) {
            (Some(rank @ 1..), Some(peers)) => peers.send(rank, &Assignment::Some((key, flags)))?,
            _ => self.start_here(key, flags),
        }
        Ok(())
    }

    fn start_here(&self, key: Key, flags: Vec<String>) {
        match self.here.groups.iter().min_by_key(|group| group.load()) {
            Some(group) => group.start(key, flags),
            None => self.here.runs.send((key, flags)).expect("the threads last as long as the slots"),
        }
    }

    /// Waits for the next run to end.
    pub fn finished(&mut self) -> Result<Done> {
        loop {
            let remote = self.peers.as_ref().map_or(Ok(None), Peers::receive)?;
            let timeout = if self.peers.is_some() { POLL } else { Duration::MAX };
            let finished = remote.or_else(|| Some((0, self.here.results.recv_timeout(timeout).ok()?)));
            if let Some((rank, done)) = finished {
                self.free.push(rank);
                return Ok(done);
            }
        }
    }

    /// Rank 0 calls this to tell the other ranks that the sweep is over. The runs that are still under way end with the
    /// processes of their ranks.
    pub fn dismiss(self) -> Result<()> {
        let Some(peers) = &self.peers else { return Ok(()) };
        for rank in 1..self.ranks {
            peers.send(rank, &Assignment::None)?;
        }
        peers.gather(DOING, ()).map(drop)
    }

    /// Every rank but 0 calls this, and does the runs that it is sent until it is dismissed.
    pub fn serve(self) -> Result<()> {
        let Some(peers) = &self.peers else { return Ok(()) };
        loop {
            match peers.receive::<Assignment>()? {
                Some((_, Some((key, flags)))) => self.start_here(key, flags),
                Some((_, None)) => return peers.gather(DOING, ()).map(drop),
                None => {
                    if let Ok(done) = self.here.results.recv_timeout(POLL) {
                        peers.send(0, &done)?;
                    }
                }
            }
        }
    }
}

/// Starts `count` threads, each of which does one run after another, or looks after a group of runs in lock step.
fn open_slots(count: usize, take_a_cpu_each: bool, grouping: Option<Grouping>) -> Result<LocalSlots> {
    let (runs, waiting) = mpsc::channel::<Run>();
    let (done, results) = mpsc::channel::<Done>();
    let waiting = Arc::new(Mutex::new(waiting));
    let mut groups: Vec<Group> = Vec::new();
    for slot in 0..count {
        let done = done.clone();
        let take_a_cpu = move || {
            if take_a_cpu_each {
                keep_to_cpu(slot, count);
            }
        };
        if let Some(grouping) = grouping {
            groups.push(Group::open(grouping, done, take_a_cpu).map_err(Error::no_thread)?);
            continue;
        }
        let waiting = Arc::clone(&waiting);
        let serve = move || {
            take_a_cpu();
            let mut runs = std::iter::from_fn(|| lock(&waiting).recv().ok());
            runs.try_for_each(|(key, flags)| {
                done.send((key, job::launch(&flags).unwrap_or_else(|cause| job::failure(&cause))))
            })
        };
        std::thread::Builder::new().spawn(serve).map_err(Error::no_thread)?;
    }
    Ok(LocalSlots { runs, groups, results })
}
