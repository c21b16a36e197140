//! Samples in the table `ges_monitor` of an SQLite database, which may have other tables.
//!
//! The database is given a write-ahead log, with which readers and the writer do not wait for each other. Another
//! writer can still lock it, and so can a reader from before it had that log. The sink then says that it is busy.

use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::types::Value as Cell;
use rusqlite::{Connection, ErrorCode, TransactionBehavior, params_from_iter};
use serde_json::Value;

use super::readings::{COLUMNS, Sample};
use super::sinks::Sink;

const TYPES: [&str; COLUMNS.len()] =
    ["INTEGER", "TEXT", "INTEGER", "REAL", "REAL", "TEXT", "INTEGER", "INTEGER", "TEXT", "TEXT", "REAL"];

struct Database {
    connection: Connection,
    insert: String,
    /// Whether the database has the table and the write-ahead log.
    is_prepared: bool,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn Sink>> {
    // A relative name that begins with `file:` would be taken for a URI.
    let connection = Connection::open(std::path::absolute(path)?).map_err(io_error)?;
    connection.busy_timeout(Duration::ZERO).map_err(io_error)?;
    let insert =
        format!("INSERT INTO ges_monitor ({}) VALUES ({})", COLUMNS.join(", "), COLUMNS.map(|_| "?").join(", "));
    let mut database = Database { connection, insert, is_prepared: false };
    match database.prepare().map_err(io_error) {
        // A database that is locked now is prepared with the first sample.
        Err(cause) if cause.kind() != io::ErrorKind::ResourceBusy => Err(cause),
        _ => Ok(Box::new(database)),
    }
}

fn io_error(error: rusqlite::Error) -> io::Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy) => {
            io::Error::new(io::ErrorKind::ResourceBusy, "another program has locked the database")
        }
        _ => io::Error::other(error),
    }
}

impl Database {
    fn prepare(&mut self) -> rusqlite::Result<()> {
        let columns: Vec<String> = COLUMNS.iter().zip(TYPES).map(|(name, ty)| format!("{name} {ty}")).collect();
        self.connection.execute(&format!("CREATE TABLE IF NOT EXISTS ges_monitor ({})", columns.join(", ")), ())?;
        // A table with other columns is refused here, while the database is still as it was.
        self.connection.prepare(&self.insert)?;
        self.connection.pragma_update(None, "journal_mode", "WAL")?;
        // A commit then does not wait for the disk. A power cut can lose the last samples, but not damage the file.
        self.connection.pragma_update(None, "synchronous", "NORMAL")?;
        self.is_prepared = true;
        Ok(())
    }

    fn add(&mut self, sample: &Sample) -> rusqlite::Result<()> {
        if !self.is_prepared {
            self.prepare()?;
        }
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut insert = transaction.prepare(&self.insert)?;
        for row in sample.rows() {
            insert.execute(params_from_iter(row.into_iter().map(|cell| match cell {
                Value::String(text) => Cell::Text(text),
                other => other.as_f64().map_or(Cell::Null, Cell::Real),
            })))?;
        }
        drop(insert);
        transaction.commit()
    }
}

impl Sink for Database {
    fn write(&mut self, sample: &Sample) -> io::Result<()> {
        self.add(sample).map_err(io_error)
    }
}
