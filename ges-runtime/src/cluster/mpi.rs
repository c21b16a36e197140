//! The wire of MPI.
//!
//! One lock serialises all calls, so the library need not support several threads at once. MPI starts when it is first
//! needed, and ends with the process.

#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use ges_core::{Error, Result};
use mpi::Threading;
use mpi::environment::Universe;
use mpi::point_to_point::{Destination, MatchedReceiveVec, Source};
use mpi::request::{Request, StaticScope};
use mpi::topology::{Communicator, SimpleCommunicator};

use super::backoff::Backoff;
use super::endpoint::SPARE_TAG;
use super::launcher;
use super::wire::{Generations, Wire};

/// A send that has not completed.
struct Sending {
    request: Request<'static, [u8]>,
    /// A leaked box, which the request reads.
    bytes: NonNull<[u8]>,
    own_tag: u16,
}

// SAFETY: the bytes are ours alone, and at `Threading::Serialized` any thread may complete a request. Only `State`
// has these, behind the lock that serialises the calls.
unsafe impl Send for Sending {}

struct State {
    /// `None` once the process is ending.
    universe: Option<Universe>,
    sending: Vec<Sending>,
    /// The ranks whose processes are ending, each with the first generation that it has not begun.
    ended: BTreeMap<usize, u64>,
}

impl State {
    /// Frees the sends from one tag that have completed, and returns the bytes of the others.
    fn reap(&mut self, own_tag: u16) -> usize {
        let mut at = 0;
        let mut unsent = 0;
        while let Some(next) = self.sending.get(at) {
            if next.own_tag != own_tag {
                at += 1;
                continue;
            }
            let Sending { request, bytes, .. } = self.sending.remove(at);
            match request.test() {
                // SAFETY: the bytes came from a box, and the one reference to them has ended with the request.
                Ok(_) => drop(unsafe { Box::from_raw(bytes.as_ptr()) }),
                Err(request) => {
                    self.sending.insert(at, Sending { request, bytes, own_tag });
                    at += 1;
                    unsent += bytes.len();
                }
            }
        }
        unsent
    }

    /// Throws away what has come, and says whether MPI may end. That requires that every send has completed and was
    /// received. A rank's exit notice is the last message that it sends.
    fn wind_down(&mut self, world: &SimpleCommunicator) -> bool {
        while let Some(message) = world.any_process().immediate_matched_probe() {
            let (bytes, status) = message.matched_receive_vec();
            if status.tag() == i32::from(SPARE_TAG) {
                self.note_exit(status.source_rank() as usize, bytes);
            }
        }
        let tags = BTreeSet::from_iter(self.sending.iter().map(|sending| sending.own_tag));
        for tag in tags {
            self.reap(tag);
        }
        self.sending.is_empty() && self.ended.len() + 1 == world.size() as usize
    }

    fn note_exit(&mut self, rank: usize, bytes: Vec<u8>) {
        self.ended.insert(rank, bytes.try_into().map_or(0, u64::from_le_bytes));
    }
}

struct Mpi {
    rank: usize,
    ranks: usize,
    generations: Generations,
    state: Mutex<State>,
}

static MPI: OnceLock<Result<Arc<Mpi>>> = OnceLock::new();

/// Starts MPI, unless that has been done. The launcher's `variable` says that there are this many `ranks`.
pub(super) fn join(variable: &str, ranks: usize) -> Result<Arc<dyn Wire>> {
    Ok(MPI.get_or_init(|| start(variable, ranks)).clone()?)
}

fn start(variable: &str, ranks: usize) -> Result<Arc<Mpi>> {
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or_else(|| Error::input("the program has initialised MPI itself, which GES must do"))?;
    let rank = universe.world().rank() as usize;
    let size = universe.world().size() as usize;
    if threading < Threading::Serialized {
        return Err(Error::input("this MPI library does not let threads take turns at it (MPI_THREAD_SERIALIZED)"));
    } else if size == 1 {
        let cause = format_args!("{variable} says that there are {ranks} ranks, but MPI has found no other");
        return Err(Error::input(cause).with_remedy(format_args!(
            "use the launcher of the MPI library that the program was built with, or `srun --mpi=pmix`; for \
             independent copies, set {}=1",
            launcher::STANDALONE
        )));
    }
    // SAFETY: `finish` is a plain function, and does not unwind.
    unsafe { libc::atexit(finish) };
    let state = Mutex::new(State { universe: Some(universe), sending: Vec::new(), ended: BTreeMap::new() });
    Ok(Arc::new(Mpi { rank, ranks: size, generations: Generations::default(), state }))
}

/// Ends MPI, which waits for all ranks to get here.
extern "C" fn finish() {
    let Some(Ok(mpi)) = MPI.get() else { return };
    // Other ranks may be waiting for a simulation that is still open here. A process that ends without this step makes
    // the launcher end them.
    if Arc::strong_count(mpi) == 1 {
        let others = (0..mpi.ranks).filter(|&rank| rank != mpi.rank);
        for rank in others {
            mpi.send(rank, SPARE_TAG, SPARE_TAG, mpi.generations.next().to_le_bytes().into());
        }
        let mut backoff = Backoff::new();
        while mpi.with(|state, world| state.wind_down(&world)) == Some(false) {
            backoff.pause();
        }
        drop(mpi.state().universe.take());
    }
}

impl Mpi {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does `work` under the lock. Once MPI has ended, it does nothing and returns `None`.
    fn with<R>(&self, work: impl FnOnce(&mut State, SimpleCommunicator) -> R) -> Option<R> {
        let state = &mut *self.state();
        let world = state.universe.as_ref()?.world();
        Some(work(state, world))
    }
}

impl Wire for Mpi {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.ranks)
    }

    fn generations(&self) -> &Generations {
        &self.generations
    }

    fn ended_before(&self, rank: usize) -> Option<u64> {
        while let Some((other, bytes)) = self.receive(SPARE_TAG) {
            self.state().note_exit(other, bytes);
        }
        self.state().ended.get(&rank).copied()
    }

    fn send(&self, rank: usize, tag: u16, own_tag: u16, bytes: Vec<u8>) {
        self.with(|state, world| {
            let bytes = NonNull::from(Box::leak(bytes.into_boxed_slice()));
            // SAFETY: nothing changes or frees the bytes until the request has completed.
            let borrowed: &'static [u8] = unsafe { bytes.as_ref() };
            let request = world.process_at_rank(rank as i32).immediate_send_with_tag(StaticScope, borrowed, tag.into());
            state.sending.push(Sending { request, bytes, own_tag });
        });
    }

    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)> {
        self.with(|_, world| {
            let (bytes, status) =
                world.any_process().immediate_matched_probe_with_tag(tag.into())?.matched_receive_vec();
            Some((status.source_rank() as usize, bytes))
        })?
    }

    fn unsent(&self, own_tag: u16) -> usize {
        self.with(|state, _| state.reap(own_tag)).unwrap_or(0)
    }
}
