//! What one core sends to a core of another rank, as bytes.

use std::sync::Arc;

use ges_core::wire::{self, Portable};
use ges_core::{Error, Result};

use super::Message;
use crate::status::Status;

pub(crate) enum Item {
    Message(Message),
    /// The sender has arrived at the next barrier, and has sent all that comes before it.
    Arrived(Status),
    /// The sender will send nothing more, for this reason.
    Gone(Error),
}

/// No item has this tag. It begins the [tables](super::tables) that the next item needs.
pub(super) const TABLES: u8 = 15;

/// A frame leaves when it has this many bytes.
pub(super) const FULL_FRAME: usize = 256 << 10;

/// Moves items into a frame until that is full. Returns whether any are left.
fn write_part<T: Portable>(items: &mut Vec<T>, out: &mut Vec<u8>) -> Result<bool> {
    let count = wire::write_some(items, out, FULL_FRAME)?;
    items.drain(..count);
    Ok(!items.is_empty())
}

impl Item {
    /// Appends the item to a frame. Returns whether a part of the item is left for the next frame.
    pub fn write(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let written = match self {
            Self::Message(Message::Events(events)) => return write_part(events, tagged(0, out)),
            Self::Message(Message::Flows(flows)) => return write_part(flows, tagged(1, out)),
            Self::Message(Message::Broadcast(broadcast)) => wire::write(broadcast, tagged(2, out)),
            Self::Message(Message::RemoteSpawns(remote_spawns)) => return write_part(remote_spawns, tagged(3, out)),
            Self::Message(Message::Requests(requests)) => wire::write(requests, tagged(4, out)),
            Self::Message(Message::Departures(moves)) => wire::write(moves, tagged(5, out)),
            Self::Message(Message::PackedEntity(packed)) => packed.write(tagged(6, out)),
            Self::Message(Message::Statements(statements)) => wire::write(statements, tagged(17, out)),
            Self::Message(Message::Log(lines)) => wire::write(lines, tagged(7, out)),
            Self::Message(Message::Signal(signal)) => wire::write(signal, tagged(8, out)),
            Self::Message(Message::LoadReport(report)) => wire::write(report, tagged(11, out)),
            Self::Message(Message::SamplingBackoff(sampling_backoff)) => wire::write(sampling_backoff, tagged(12, out)),
            Self::Message(Message::AntiMessages(messages)) => wire::write(messages, tagged(13, out)),
            Self::Message(Message::Stamps(stamps)) => wire::write(stamps, tagged(14, out)),
            Self::Message(Message::Frontier(frontier)) => wire::write(frontier, tagged(16, out)),
            Self::Message(Message::Entities(_)) => unreachable!("a pool has the cores of one rank"),
            Self::Arrived(status) => wire::write(status, tagged(9, out)),
            Self::Gone(cause) => wire::write(cause, tagged(10, out)),
        };
        written.map(|()| false)
    }

    pub fn read(bytes: &mut &[u8]) -> Result<Self> {
        Ok(Self::Message(match bytes.split_off_first() {
            Some(0) => Message::Events(Vec::read(bytes)?),
            Some(1) => Message::Flows(Vec::read(bytes)?),
            Some(2) => Message::Broadcast(Arc::new(wire::read(bytes)?)),
            Some(3) => Message::RemoteSpawns(Vec::read(bytes)?),
            Some(4) => Message::Requests(wire::read(bytes)?),
            Some(5) => Message::Departures(wire::read(bytes)?),
            Some(6) => Message::PackedEntity(Box::new(Portable::read(bytes)?)),
            Some(17) => Message::Statements(wire::read(bytes)?),
            Some(7) => Message::Log(wire::read(bytes)?),
            Some(8) => Message::Signal(wire::read(bytes)?),
            Some(9) => return wire::read(bytes).map(Self::Arrived),
            Some(10) => return wire::read(bytes).map(Self::Gone),
            Some(11) => Message::LoadReport(wire::read(bytes)?),
            Some(12) => Message::SamplingBackoff(wire::read(bytes)?),
            Some(13) => Message::AntiMessages(wire::read(bytes)?),
            Some(14) => Message::Stamps(wire::read(bytes)?),
            Some(16) => Message::Frontier(wire::read(bytes)?),
            _ => return Err(wire::malformed()),
        }))
    }
}

fn tagged(tag: u8, out: &mut Vec<u8>) -> &mut Vec<u8> {
    out.push(tag);
    out
}
