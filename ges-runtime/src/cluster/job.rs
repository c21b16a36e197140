//! This process as one rank of the job that a launcher has started.

use std::sync::Arc;

use ges_core::{Error, Result};

use super::communicator::Communicator;
use super::endpoint::Session;
use super::launcher;
use super::wire::Wire;

/// The wire to the other ranks of this job, if a launcher has started several.
pub(crate) fn join() -> Result<Option<Arc<dyn Wire>>> {
    let Some((variable, ranks)) = launcher::detect() else { return Ok(None) };
    #[cfg(feature = "mpi")]
    return super::mpi::join(variable, ranks).map(Some);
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
    let Ok(Some(wire)) = join() else { return 0 };
    let (rank, _) = wire.place();
    rank
}

/// Tells the ranks that wait for this one to begin a simulation why it will not.
pub fn resign(cause: &Error) {
    if let Ok(Some(wire)) = join() {
        Communicator::new(&Session::new(wire)).leave(cause);
    }
}
