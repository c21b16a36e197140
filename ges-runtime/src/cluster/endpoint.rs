//! Frames between the endpoints of one simulation. Each rank has an endpoint for each core, and one for its driver.
//!
//! ```text
//! | checksum of the rest: 8 | generation: 8 | sender's endpoint, and two flags: 8 | body
//! ```
//!
//! A frame may have any size. One that is too large for the wire goes in pieces, each with such a header, and the
//! receiver joins them. The pieces of one sender come in order, but those of other senders may come between them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use ges_core::{Error, Result, wire};

use super::wire::{GENERATIONS, Wire};

/// The most cores that one rank can have. Each needs a tag of its own.
pub(crate) const MOST_CORES: usize = 1024;
const HEADER: usize = 24;
/// The flags of a piece that is not the first of its frame, and of one that is not the last.
const NOT_FIRST: u64 = 1 << 62;
const NOT_LAST: u64 = 1 << 63;
/// The number of a driver's endpoint, which follows those of the cores.
pub(super) const DRIVER: usize = MOST_CORES;

/// No simulation has this tag.
#[cfg(feature = "mpi")]
pub(super) const SPARE_TAG: u16 = (GENERATIONS * (DRIVER + 1)) as u16;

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

    pub fn endpoint(&self, endpoint: usize) -> Endpoint {
        Endpoint { session: self.clone(), index: endpoint, unfinished: Mutex::default() }
    }

    fn tag(&self, endpoint: usize) -> u16 {
        (self.generation as usize % GENERATIONS * (DRIVER + 1) + endpoint) as u16
    }
}

pub(crate) struct Frame {
    /// The rank and the endpoint of the sender.
    pub rank: usize,
    pub endpoint: usize,
    bytes: Vec<u8>,
}

impl Frame {
    pub fn body(&self) -> &[u8] {
        &self.bytes[HEADER..]
    }
}

/// Sends and receives the frames of one core or driver.
pub(crate) struct Endpoint {
    session: Session,
    index: usize,
    /// The frames of which only some pieces have come, by the sender's rank and endpoint.
    unfinished: Mutex<BTreeMap<(usize, usize), Frame>>,
}

impl Endpoint {
    pub fn rank(&self) -> usize {
        let (rank, _) = self.session.wire.place();
        rank
    }

    pub fn ranks(&self) -> usize {
        let (_, ranks) = self.session.wire.place();
        ranks
    }

    /// A new frame, to which the body is to be appended.
    pub fn new_frame(&self) -> Vec<u8> {
        self.header(0, 1024)
    }

    /// A header that still lacks its checksum, with room for this many bytes in all.
    fn header(&self, flags: u64, capacity: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(capacity);
        bytes.extend([0, self.session.generation, self.index as u64 | flags].map(u64::to_le_bytes).as_flattened());
        bytes
    }

    pub fn send(&self, rank: usize, endpoint: usize, frame: Vec<u8>) {
        let largest = self.session.wire.largest_message();
        if frame.len() <= largest {
            return self.send_piece(rank, endpoint, frame);
        }
        let parts = frame[HEADER..].chunks(largest - HEADER);
        let last = parts.len() - 1;
        for (at, part) in parts.enumerate() {
            let not_first = if at > 0 { NOT_FIRST } else { 0 };
            let not_last = if at < last { NOT_LAST } else { 0 };
            let mut piece = self.header(not_first | not_last, HEADER + part.len());
            piece.extend_from_slice(part);
            self.send_piece(rank, endpoint, piece);
        }
    }

    fn send_piece(&self, rank: usize, endpoint: usize, mut piece: Vec<u8>) {
        let sum = wire::checksum(&piece[8..]);
        piece[..8].copy_from_slice(&sum.to_le_bytes());
        self.session.wire.send(rank, self.session.tag(endpoint), self.session.tag(self.index), piece);
    }

    /// The next frame of which all pieces have come.
    pub fn receive(&self) -> Option<Result<Frame>> {
        loop {
            let (rank, piece) = self.session.wire.receive(self.session.tag(self.index))?;
            if let Some(frame) = self.take_piece(rank, piece).transpose() {
                return Some(frame);
            }
        }
    }

    /// Returns the frame that a piece completes. Pieces that are left over from an earlier simulation are dropped.
    fn take_piece(&self, rank: usize, bytes: Vec<u8>) -> Result<Option<Frame>> {
        let malformed = || wire::malformed().on_rank(self.rank());
        let header: &[[u8; 8]; 3] = bytes.as_chunks().0.first_chunk().ok_or_else(malformed)?;
        let [sum, generation, sender] = header.map(u64::from_le_bytes);
        let endpoint = sender & !(NOT_FIRST | NOT_LAST);
        if sum != wire::checksum(&bytes[8..]) || endpoint > DRIVER as u64 {
            return Err(malformed());
        }
        if generation != self.session.generation {
            return Ok(None);
        }
        let piece = Frame { rank, endpoint: endpoint as usize, bytes };
        if sender == endpoint {
            return Ok(Some(piece));
        }
        let mut unfinished = self.unfinished.lock().unwrap_or_else(PoisonError::into_inner);
        let frame = match (unfinished.remove(&(rank, piece.endpoint)), sender & NOT_FIRST != 0) {
            (None, false) => piece,
            (Some(mut frame), true) => {
                frame.bytes.extend_from_slice(piece.body());
                frame
            }
            _ => return Err(malformed()),
        };
        if sender & NOT_LAST == 0 {
            return Ok(Some(frame));
        }
        unfinished.insert((rank, frame.endpoint), frame);
        Ok(None)
    }

    /// Whether a rank has ended without beginning this simulation.
    pub fn is_absent(&self, rank: usize) -> bool {
        self.session.wire.ended_before(rank).is_some_and(|first| first <= self.session.generation)
    }

    pub fn unsent(&self) -> usize {
        self.session.wire.unsent(self.session.tag(self.index))
    }

    pub fn note_failure(&self, cause: &Error) {
        self.session.failure.get_or_init(|| cause.clone());
    }

    pub fn failure(&self) -> Option<Error> {
        self.session.failure.get().cloned()
    }
}
