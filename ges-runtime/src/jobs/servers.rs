//! The servers of one job, and the values on them.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::wire;
use serde::{Deserialize, Serialize};

use super::store::{Store, StoreError, StoreResult};

/// The bounds of the wait between two attempts to reach a server. It doubles.
const RETRY_WAITS: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(250)];

/// Where some bytes are kept, and what they must be.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Value {
    /// The position of the server among the job's. That of the queue is 0.
    pub server: usize,
    /// The name of the value that the bytes are a part of.
    pub name: String,
    /// That part.
    pub range: Range<u64>,
    /// The checksum of the part.
    pub checksum: u64,
}

impl Value {
    /// The most bytes that a value can have, which is the default limit of Redis.
    pub const MOST_BYTES: usize = 512 << 20;

    /// Describes these bytes, if they begin at `start` in the value of this name.
    #[must_use]
    pub fn of(server: usize, name: &str, start: usize, bytes: &[u8]) -> Self {
        let range: Range<u64> = start as u64..(start + bytes.len()) as u64;
        Self { server, name: name.to_owned(), range, checksum: wire::checksum(bytes) }
    }
}

/// Repeats an operation while its server is unreachable, for as long as `goes_on` says, given the time so far.
///
/// # Errors
///
/// The last error of the operation.
pub fn persist<T>(
    mut goes_on: impl FnMut(Duration, &str) -> bool,
    mut operation: impl FnMut() -> StoreResult<T>,
) -> StoreResult<T> {
    let start = Instant::now();
    let mut wait: Duration = RETRY_WAITS[0];
    loop {
        match operation() {
            Err(StoreError::Unreachable(cause)) if goes_on(start.elapsed(), &cause) => std::thread::sleep(wait),
            result => return result,
        }
        wait = (2 * wait).min(RETRY_WAITS[1]);
    }
}

/// The server of the queue, followed by the further ones of a job.
#[derive(Clone, Debug)]
pub struct Servers(pub Vec<Arc<dyn Store>>);

impl Servers {
    /// The server of the queue.
    #[must_use]
    pub fn queue(&self) -> &dyn Store {
        &*self.0[0]
    }

    /// The position of the server for the values of a unit.
    #[must_use]
    pub fn for_unit(&self, unit: usize) -> usize {
        unit % self.0.len()
    }

    /// The bytes of all these values. The inner error is the name of one that is gone or damaged.
    ///
    /// # Errors
    ///
    /// If a server fails.
    pub fn fetch(&self, job: &str, values: &[&Value]) -> StoreResult<Result<Vec<Vec<u8>>, String>> {
        let mut fetched: Vec<Vec<u8>> = vec![Vec::new(); values.len()];
        for (server, store) in self.0.iter().enumerate() {
            let positions: Vec<usize> = (0..values.len()).filter(|&at| values[at].server == server).collect();
            let parts: Vec<(&str, Range<u64>)> =
                positions.iter().map(|&at| (&*values[at].name, values[at].range.clone())).collect();
            if !parts.is_empty() {
                for (at, bytes) in positions.into_iter().zip(store.get(job, &parts)?) {
                    fetched[at] = bytes;
                }
            }
        }
        let damaged = values.iter().zip(&fetched).find(|(value, bytes)| wire::checksum(bytes) != value.checksum);
        Ok(damaged.map(|(value, _)| value.name.clone()).map_or(Ok(fetched), Err))
    }

    /// Deletes values, each given by its server and its name.
    ///
    /// # Errors
    ///
    /// If a server fails.
    pub fn delete(&self, job: &str, values: &[(usize, String)]) -> StoreResult<()> {
        for (server, store) in self.0.iter().enumerate() {
            let names: Vec<&str> = values.iter().filter(|(at, _)| *at == server).map(|(_, name)| &**name).collect();
            if !names.is_empty() {
                store.delete(job, &names)?;
            }
        }
        Ok(())
    }
}
