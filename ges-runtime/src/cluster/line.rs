//! Frames between the endpoints of one simulation. Each rank has an endpoint for each core, and one for its driver.
//!
//! ```text
//! | checksum of the rest: 8 | generation: 8 | sender's endpoint: 8 | body
//! ```

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use ges_core::{Error, Result, wire};

use super::Wire;
use crate::config::MOST_CORES;

const HEADER: usize = 24;
/// The endpoint of a driver.
pub(super) const DRIVER: usize = MOST_CORES;
/// Successive simulations use different tags, in a cycle of this length. MPI promises tags up to 32,767.
const GENERATIONS: usize = 31;
/// No simulation has this tag.
#[cfg(feature = "mpi")]
pub(super) const SPARE_TAG: u16 = (GENERATIONS * (DRIVER + 1)) as u16;

/// The number of the next simulation, and which simulation has each set of tags.
#[derive(Debug, Default)]
pub struct Generations(Mutex<(u64, [Weak<OnceLock<Error>>; GENERATIONS])>);

impl Generations {
    fn lock(&self) -> MutexGuard<'_, (u64, [Weak<OnceLock<Error>>; GENERATIONS])> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cfg(feature = "mpi")]
    pub(super) fn next(&self) -> u64 {
        self.lock().0
    }

    /// Passes over the numbers whose tags an open simulation has, which are the same on all ranks.
    fn take(&self, holder: &Arc<OnceLock<Error>>) -> u64 {
        let (next, holders) = &mut *self.lock();
        let is_free = |number: &u64| holders[*number as usize % GENERATIONS].strong_count() == 0;
        let number =
            (*next..).take(GENERATIONS).find(is_free).expect("at most 31 simulations are open on several ranks");
        (*next, holders[number as usize % GENERATIONS]) = (number + 1, Arc::downgrade(holder));
        number
    }
}

/// One simulation's use of a wire.
#[derive(Clone)]
pub(crate) struct Session {
    wire: Arc<dyn Wire>,
    generation: u64,
    /// Why this rank's cores have lost touch with the others.
    failure: Arc<OnceLock<Error>>,
}

impl Session {
    pub fn new(wire: Arc<dyn Wire>) -> Self {
        let failure = Arc::default();
        Self { generation: wire.generations().take(&failure), wire, failure }
    }

    pub fn line(&self, endpoint: usize) -> Line {
        Line { session: self.clone(), endpoint }
    }

    fn tag(&self, endpoint: usize) -> u16 {
        (self.generation as usize % GENERATIONS * (DRIVER + 1) + endpoint) as u16
    }
}

pub(crate) struct Frame {
    /// Of the sender.
    pub rank: usize,
    pub endpoint: usize,
    bytes: Vec<u8>,
}

impl Frame {
    pub fn body(&self) -> &[u8] {
        &self.bytes[HEADER..]
    }
}

/// One endpoint.
pub(crate) struct Line {
    session: Session,
    endpoint: usize,
}

impl Line {
    pub fn rank(&self) -> usize {
        self.session.wire.place().0
    }

    pub fn ranks(&self) -> usize {
        self.session.wire.place().1
    }

    /// A frame, to which the body is to be appended.
    pub fn new_frame(&self) -> Vec<u8> {
        let mut frame = Vec::with_capacity(1024);
        frame.extend([0, self.session.generation, self.endpoint as u64].map(u64::to_le_bytes).as_flattened());
        frame
    }

    pub fn send(&self, rank: usize, endpoint: usize, mut frame: Vec<u8>) {
        let sum = wire::checksum(&frame[8..]);
        frame[..8].copy_from_slice(&sum.to_le_bytes());
        self.session.wire.send(rank, self.session.tag(endpoint), self.session.tag(self.endpoint), frame);
    }

    /// The last words of an earlier simulation are passed over.
    pub fn receive(&self) -> Option<Result<Frame>> {
        loop {
            let (rank, bytes) = self.session.wire.receive(self.session.tag(self.endpoint))?;
            match bytes.as_chunks().0.first_chunk().map(|words: &[[u8; 8]; 3]| words.map(u64::from_le_bytes)) {
                Some([sum, generation, endpoint])
                    if sum == wire::checksum(&bytes[8..]) && endpoint <= DRIVER as u64 =>
                {
                    if generation == self.session.generation {
                        return Some(Ok(Frame { rank, endpoint: endpoint as usize, bytes }));
                    }
                }
                _ => return Some(Err(wire::malformed().on_rank(self.rank()))),
            }
        }
    }

    /// Whether a rank has ended without beginning this simulation.
    pub fn is_absent(&self, rank: usize) -> bool {
        self.session.wire.ended_before(rank).is_some_and(|first| first <= self.session.generation)
    }

    pub fn unsent(&self) -> usize {
        self.session.wire.unsent(self.session.tag(self.endpoint))
    }

    pub fn note_failure(&self, cause: &Error) {
        self.session.failure.get_or_init(|| cause.clone());
    }

    pub fn failure(&self) -> Option<Error> {
        self.session.failure.get().cloned()
    }
}
