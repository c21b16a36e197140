//! Samples in the table `ges_monitor` of an SQLite database, which may have other tables.

use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::types::Value as Cell;
use rusqlite::{Connection, TransactionBehavior, params_from_iter};
use serde_json::Value;

use super::readings::{COLUMNS, Sample};
use super::sinks::Sink;

const TYPES: [&str; COLUMNS.len()] =
    ["INTEGER", "TEXT", "INTEGER", "REAL", "REAL", "TEXT", "INTEGER", "INTEGER", "TEXT", "TEXT", "REAL"];

struct Database {
    connection: Connection,
    insert: String,
}

pub(super) fn open(path: &Path) -> io::Result<Box<dyn Sink>> {
    // A relative name that begins with `file:` would be taken for a URI.
    Ok(Box::new(Database::open(&std::path::absolute(path)?).map_err(io::Error::other)?))
}

impl Database {
    fn open(path: &Path) -> rusqlite::Result<Self> {
        let connection = Connection::open(path)?;
        connection.busy_timeout(Duration::from_secs(30))?;
        let columns: Vec<_> = COLUMNS.iter().zip(TYPES).map(|(name, ty)| format!("{name} {ty}")).collect();
        connection.execute(&format!("CREATE TABLE IF NOT EXISTS ges_monitor ({})", columns.join(", ")), ())?;
        let insert =
            format!("INSERT INTO ges_monitor ({}) VALUES ({})", COLUMNS.join(", "), COLUMNS.map(|_| "?").join(", "));
        connection.prepare(&insert)?;
        Ok(Self { connection, insert })
    }

    fn add(&mut self, sample: &Sample) -> rusqlite::Result<()> {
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
        self.add(sample).map_err(io::Error::other)
    }
}
