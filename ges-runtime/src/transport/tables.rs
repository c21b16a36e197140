//! Sends the contents of `Shared` values to a core of another rank, once, ahead of the first item that refers to them.
//!
//! The receiver keeps what it has been sent, since the sender will not send it again. To bound that memory, the sender
//! now and then tells it to start afresh.

use ges_core::Result;
use ges_core::wire::{self, Table, TableWriter};

use super::frames::{Item, TABLES};
use crate::report::Reporter;

/// Both ends start afresh when more than this many contents have been sent, and they take more than [`MOST_BYTES`]. A
/// few large contents are thus never sent twice.
const MOST_TABLES: usize = 64;
const MOST_BYTES: usize = 32 << 20;
/// About this many bytes go to keeping track of one content.
const PER_TABLE: usize = 256;

/// One core's end of a connection.
#[derive(Default)]
pub(crate) struct Tables {
    sent: TableWriter,
    received: Vec<Table>,
}

impl Tables {
    /// Appends an item behind the contents that it needs. Returns whether a part of the item is left for the next
    /// frame.
    pub fn write_item(&mut self, item: &mut Item, frame: &mut Vec<u8>, reporter: &Reporter) -> Result<bool> {
        let start = frame.len();
        let written = item.write(frame);
        let attachments = wire::take_attachments();
        let has_more = written?;
        if attachments.is_empty() {
            return Ok(has_more);
        }
        for warning in attachments.warnings("move to another rank")?.iter() {
            reporter.warn(warning);
        }
        if attachments.tables().any(|table| !self.sent.has_written(table)) {
            let count = self.sent.count();
            let starts_afresh = count > MOST_TABLES && self.sent.bytes() + count * PER_TABLE > MOST_BYTES;
            if starts_afresh {
                self.sent = TableWriter::default();
            }
            let item_bytes = frame.split_off(start);
            frame.extend([TABLES, starts_afresh.into()]);
            self.sent.write(attachments.tables(), frame)?;
            frame.extend(item_bytes);
        }
        Ok(has_more)
    }

    /// Reads an item off the front of `bytes`, with the contents before it.
    pub fn read_item(&mut self, bytes: &mut &[u8]) -> Result<Item> {
        if let [TABLES, starts_afresh, rest @ ..] = *bytes {
            *bytes = rest;
            let tables = wire::read_tables(bytes)?;
            if *starts_afresh != 0 {
                self.received.clear();
            }
            self.received.extend(tables);
        }
        Item::read(bytes)
    }
}
