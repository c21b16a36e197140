//! The ranks outside any simulation, for a command line that shares other work among them.

use ges_core::{Result, wire};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Council, Line, Session};

/// This rank's link to the others. All ranks make one at the same point of their programs.
pub struct Peers {
    line: Line,
    council: Council,
}

impl Peers {
    /// `None` for a process on its own.
    ///
    /// # Errors
    ///
    /// If the ranks differ in their executable, or one has failed.
    pub fn join() -> Result<Option<Self>> {
        let Some(session) = super::join()?.map(Session::new) else { return Ok(None) };
        let council = Council::new(&session);
        council.shake_hands(Vec::new())?;
        Ok(Some(Self { line: session.line(0), council }))
    }

    /// The value of each rank, in order.
    ///
    /// # Errors
    ///
    /// If a rank has left.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, doing: &str, own: T) -> Result<Vec<T>> {
        self.council.gather(doing, own)
    }

    /// Starts to send. The message is sure to arrive only if this rank goes on to receive or to gather.
    ///
    /// # Errors
    ///
    /// Those of serialising.
    pub fn send(&self, rank: usize, message: &impl Serialize) -> Result<()> {
        let mut frame = self.line.new_frame();
        wire::write(message, &mut frame).map(|()| self.line.send(rank, 0, frame))
    }

    /// A message that has come, and its sender.
    ///
    /// # Errors
    ///
    /// If it is no `T`.
    pub fn receive<T: DeserializeOwned>(&self) -> Result<Option<(usize, T)>> {
        // This frees what has been sent.
        self.line.unsent();
        let frame = self.line.receive().transpose()?;
        frame.map(|frame| Ok((frame.rank, wire::read(&mut frame.body())?))).transpose()
    }
}

impl std::fmt::Debug for Peers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.council.fmt(f)
    }
}
