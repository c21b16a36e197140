//! One simulation in several processes, the *ranks*.
//!
//! Every rank runs the same program, and makes the same calls on its own `Simulation`. The cores talk through their
//! transport, and the drivers through a `Council`, by which each call gives the same answer on all ranks. Both use a
//! [`Wire`], which only moves bytes.

mod backoff;
mod council;
mod launcher;
mod line;
mod memory;
#[cfg(feature = "mpi")]
mod mpi;
mod peers;

use std::sync::Arc;

pub(crate) use backoff::Backoff;
pub(crate) use council::Council;
use ges_core::{Error, ErrorKind, Result};
pub use line::Generations;
pub(crate) use line::{Line, Session};
pub use memory::{Tamper, in_memory};
pub use peers::Peers;

/// Moves bytes between ranks. What one rank sends to another under one tag arrives in order.
pub trait Wire: Send + Sync {
    /// The number of this rank, and how many there are.
    fn place(&self) -> (usize, usize);

    /// The simulations that this rank has begun.
    fn generations(&self) -> &Generations;

    /// If a rank's process is ending: the generation from which it takes no part.
    fn ended_before(&self, rank: usize) -> Option<u64> {
        let _ = rank;
        None
    }

    /// The most bytes that one `send` may be given. MPI counts them in 31 bits, and this is well below that.
    fn largest_message(&self) -> usize {
        64 << 20
    }

    /// Starts to send, and does not wait. `own_tag` is the one under which the sender listens.
    fn send(&self, rank: usize, tag: u16, own_tag: u16, bytes: Vec<u8>);

    /// Something that has come under a tag, and the rank that sent it.
    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)>;

    /// The bytes from the listener under this tag that are still on their way.
    fn unsent(&self, own_tag: u16) -> usize;
}

/// The wire to the other ranks of this job, if a launcher has started several.
pub(crate) fn join() -> Result<Option<Arc<dyn Wire>>> {
    let Some((variable, ranks)) = launcher::detect() else { return Ok(None) };
    #[cfg(feature = "mpi")]
    return mpi::join(variable, ranks).map(Some);
    #[cfg(not(feature = "mpi"))]
    Err(Error::input(format_args!(
        "this program was started as one of {ranks} ranks ({variable}), but was built without MPI, so each would run \
         the whole simulation"
    ))
    .with_remedy(format_args!(
        "build it with `--features mpi`; for independent copies, set {}=1",
        launcher::STANDALONE
    )))
}

/// The number of this process among the ranks that `mpirun` or `srun` has started. It is 0 for a process on its own.
///
/// Every rank runs all of `main`, and gets the same [`Outcome`](crate::Outcome). So a program with its own `main`
/// prints and writes files only where this is 0.
#[must_use]
pub fn rank() -> usize {
    join().ok().flatten().map_or(0, |wire| wire.place().0)
}

/// Tells the ranks that wait for this one to begin a simulation why it will not.
pub fn resign(cause: &Error) {
    if let Ok(Some(wire)) = join() {
        Council::new(&Session::new(wire)).leave(cause);
    }
}

/// The cause when a rank gives none.
pub(crate) fn left(rank: usize) -> Error {
    Error::new(ErrorKind::Cluster, format_args!("rank {rank} has left the simulation before the others"))
        .with_remedy("see what that rank has printed; every rank must make the same calls on its `Simulation`")
}
