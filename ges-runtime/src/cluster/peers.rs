//! The ranks outside any simulation, for a command endpoint that shares other work among them.

use ges_core::{Result, wire};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::communicator::Communicator;
use super::endpoint::{Endpoint, Session};
use super::job;

/// This rank's link to the others. All ranks make one at the same point of their programs.
pub struct Peers {
    endpoint: Endpoint,
    communicator: Communicator,
}

impl Peers {
    /// Joins the other ranks. Returns `None` for a process on its own.
    ///
    /// # Errors
    ///
    /// If the ranks differ in their executable, or one has failed.
    pub fn join() -> Result<Option<Self>> {
        let Some(session) = job::join()?.map(Session::new) else { return Ok(None) };
        let communicator = Communicator::new(&session);
        communicator.handshake(Vec::new())?;
        Ok(Some(Self { endpoint: session.endpoint(0), communicator }))
    }

    /// The value of each rank, in order.
    ///
    /// # Errors
    ///
    /// If a rank has left.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, doing: &str, own: T) -> Result<Vec<T>> {
        self.communicator.gather(doing, own)
    }

    /// Starts to send. The message is sure to arrive only if this rank goes on to receive or to gather.
    ///
    /// # Errors
    ///
    /// If the message cannot be serialised.
    pub fn send(&self, rank: usize, message: &impl Serialize) -> Result<()> {
        let mut frame = self.endpoint.new_frame();
        wire::write(message, &mut frame).map(|()| self.endpoint.send(rank, 0, frame))
    }

    /// A message that has come, and its sender.
    ///
    /// # Errors
    ///
    /// If the message is not a `T`.
    pub fn receive<T: DeserializeOwned>(&self) -> Result<Option<(usize, T)>> {
        // Asking for the unsent bytes frees the buffers of the sends that have completed.
        self.endpoint.unsent();
        let frame = self.endpoint.receive().transpose()?;
        frame.map(|frame| Ok((frame.rank, wire::read(&mut frame.body())?))).transpose()
    }
}

impl std::fmt::Debug for Peers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.communicator.fmt(f)
    }
}
