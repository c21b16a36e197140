//! The layer that moves bytes between ranks, and the numbering of the simulations that share it.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use ges_core::{Error, ErrorKind};

/// Successive simulations use different tags, in a cycle of this length. MPI guarantees tags up to 32,767.
pub(super) const GENERATIONS: usize = 31;

/// Moves bytes between ranks. What one rank sends to another under one tag arrives in order.
pub trait Wire: Send + Sync {
    /// The number of this rank, and how many there are.
    fn place(&self) -> (usize, usize);

    /// The simulations that this rank has begun.
    fn generations(&self) -> &Generations;

    /// If the process of `rank` is ending, the first generation in which it takes no part.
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

    /// A message that has come under a tag, and the rank that sent it.
    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)>;

    /// The number of bytes that the endpoint with this tag has sent and that are still on their way.
    fn unsent(&self, own_tag: u16) -> usize;
}

/// Numbers the simulations that one rank begins.
#[derive(Debug, Default)]
pub struct Generations(Mutex<Numbering>);

#[derive(Debug, Default)]
struct Numbering {
    /// The number of the next simulation.
    next: u64,
    /// For each set of tags, the simulation that uses it.
    holders: [Weak<OnceLock<Error>>; GENERATIONS],
}

impl Generations {
    fn lock(&self) -> MutexGuard<'_, Numbering> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cfg(feature = "mpi")]
    pub(super) fn next(&self) -> u64 {
        self.lock().next
    }

    /// Takes the next number whose tags no open simulation uses. All ranks skip the same numbers.
    pub(super) fn take(&self, holder: &Arc<OnceLock<Error>>) -> u64 {
        let Numbering { next, holders } = &mut *self.lock();
        let is_free = |number: &u64| holders[*number as usize % GENERATIONS].strong_count() == 0;
        let number: u64 =
            (*next..).take(GENERATIONS).find(is_free).expect("at most 31 simulations are open on several ranks");
        *next = number + 1;
        holders[number as usize % GENERATIONS] = Arc::downgrade(holder);
        number
    }
}

/// The error for a rank that has left without giving a cause.
pub(crate) fn left(rank: usize) -> Error {
    Error::new(ErrorKind::Cluster, format_args!("rank {rank} has left the simulation before the others"))
        .with_remedy("see what that rank has printed; every rank must make the same calls on its `Simulation`")
}
