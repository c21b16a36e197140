//! The collective operations through which the drivers of all ranks come to the same answers.

use std::collections::VecDeque;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use ges_core::{Error, ErrorKind, Result, wire};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backoff::Backoff;
use super::endpoint::{DRIVER, Endpoint, Frame, Session};
use super::wire::left;

/// The start of a frame's body: what the sender is doing, or the error with which it has left.
type Heading = Result<String>;

#[derive(Default)]
struct State {
    /// For each rank, the frames that have come from it and have not been read.
    frames: Vec<VecDeque<Frame>>,
    has_left: bool,
    /// Why there can be no further exchange.
    failure: Option<Error>,
}

pub(crate) struct Communicator {
    endpoint: Endpoint,
    state: Mutex<State>,
}

impl Communicator {
    pub fn new(session: &Session) -> Self {
        let endpoint = session.endpoint(DRIVER);
        let frames = (0..endpoint.ranks()).map(|_| VecDeque::new()).collect();
        Self { endpoint, state: Mutex::new(State { frames, has_left: false, failure: None }) }
    }

    pub fn rank(&self) -> usize {
        self.endpoint.rank()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends every other rank a frame. Only the first `readers` ranks get the bytes after the heading.
    fn tell_all(&self, heading: &Heading, bytes: &[u8], readers: usize) {
        let mut frame = self.endpoint.new_frame();
        wire::write(heading, &mut frame).expect("it holds no value of the model's");
        for rank in (0..self.endpoint.ranks()).filter(|&rank| rank != self.endpoint.rank()) {
            self.endpoint.send(rank, DRIVER, [&frame[..], if rank < readers { bytes } else { &[] }].concat());
        }
    }

    /// Tells the other ranks that this one takes no further part. Only the first cause is reported.
    pub fn leave(&self, cause: &Error) {
        let state = &mut *self.state();
        state.failure.get_or_insert_with(|| cause.clone());
        if !state.has_left {
            state.has_left = true;
            self.tell_all(&Err(cause.clone()), &[], 0);
        }
    }

    /// Takes in frames until `done`.
    fn listen(&self, state: &mut State, done: impl Fn(&State) -> bool) -> Result<()> {
        let mut backoff = Backoff::new();
        while !done(state) {
            match self.endpoint.receive().transpose()? {
                Some(frame) => state.frames[frame.rank].push_back(frame),
                None => backoff.pause(),
            }
        }
        Ok(())
    }

    fn receive_from(&self, state: &mut State, rank: usize, doing: &str) -> Result<Vec<u8>> {
        self.listen(state, |state| !state.frames[rank].is_empty() || self.endpoint.is_absent(rank))?;
        let frame = state.frames[rank].pop_front().ok_or_else(|| left(rank))?;
        let mut body = frame.body();
        let theirs = wire::read::<Heading>(&mut body)??;
        if theirs != doing {
            let cause = format_args!("rank {} is at {doing}, while rank {rank} is at {theirs}", self.endpoint.rank());
            let remedy = "every rank must make the same calls on its `Simulation`, in the same order";
            return Err(Error::new(ErrorKind::Misuse, cause).with_remedy(remedy));
        }
        Ok(body.to_vec())
    }

    /// Sends `own` to all other ranks, and returns the bytes of each with its number. All ranks must be `doing` the
    /// same.
    pub fn exchange(&self, doing: &str, own: &[u8]) -> Result<Vec<(usize, Vec<u8>)>> {
        self.exchange_with(doing, own, usize::MAX)
    }

    /// Sends `own` to rank 0, which gets the bytes of each other rank with its number. The other ranks get empty bytes.
    pub fn report(&self, doing: &str, own: &[u8]) -> Result<Vec<(usize, Vec<u8>)>> {
        self.exchange_with(doing, own, 1)
    }

    fn exchange_with(&self, doing: &str, own: &[u8], readers: usize) -> Result<Vec<(usize, Vec<u8>)>> {
        let state = &mut *self.state();
        state.failure.clone().map_or(Ok(()), Err)?;
        self.try_exchange(state, doing, own, readers).inspect_err(|error| state.failure = Some(error.clone()))
    }

    fn try_exchange(
        &self,
        state: &mut State,
        doing: &str,
        own: &[u8],
        readers: usize,
    ) -> Result<Vec<(usize, Vec<u8>)>> {
        self.tell_all(&Ok(doing.to_owned()), own, readers);
        let others = (0..self.endpoint.ranks()).filter(|&rank| rank != self.endpoint.rank());
        let answers = others.map(|rank| Ok((rank, self.receive_from(state, rank, doing)?))).collect::<Result<_>>()?;
        // This waits until our frames have been received. A rank that has failed may never receive them, so its last
        // frame also ends the wait.
        let has_left = |frame: &Frame| matches!(wire::read::<Heading>(&mut frame.body()), Ok(Err(_)));
        self.listen(state, |state| self.endpoint.unsent() == 0 || state.frames.iter().flatten().any(has_left))?;
        Ok(answers)
    }

    /// The value of each rank, in order.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, doing: &str, own: T) -> Result<Vec<T>> {
        let mut bytes = Vec::new();
        wire::guard(|| wire::write(&own, &mut bytes))?;
        let read = |(_, bytes): (usize, Vec<u8>)| wire::guard(|| wire::read(&mut &bytes[..]));
        let mut all = self.exchange(doing, &bytes)?.into_iter().map(read).collect::<Result<Vec<T>>>()?;
        all.insert(self.endpoint.rank(), own);
        Ok(all)
    }

    /// Refuses ranks that differ from rank 0 in their executable, or in any of `facts`: names with their values.
    pub fn handshake(&self, mut facts: Vec<(String, String)>) -> Result<()> {
        static EXECUTABLE: LazyLock<String> = LazyLock::new(|| match std::env::current_exe().and_then(std::fs::read) {
            Ok(bytes) => format!("a file of {} bytes with the hash {:016x}", bytes.len(), wire::checksum(&bytes)),
            Err(cause) => format!("a file that cannot be read ({cause})"),
        });
        facts.insert(0, ("the executable".to_owned(), EXECUTABLE.clone()));
        let all = self.gather("the start of a simulation", facts)?;
        let value = |rank: usize, name: &str| {
            all[rank].iter().find(|(known, _)| known == name).map_or("not set", |(_, value)| value)
        };
        let mut names =
            (1..all.len()).flat_map(|rank| all[0].iter().chain(&all[rank]).map(move |(name, _)| (rank, name)));
        match names.find(|&(rank, name)| value(rank, name) != value(0, name)) {
            Some((rank, name)) => Err(Error::input(format_args!(
                "the ranks differ: {name} is {} on rank 0, but {} on rank {rank}",
                value(0, name),
                value(rank, name)
            ))
            .with_remedy("start the same executable on all ranks, with the same arguments and the same input files")),
            None => Ok(()),
        }
    }
}

impl Drop for Communicator {
    fn drop(&mut self) {
        self.leave(&left(self.endpoint.rank()));
    }
}

impl std::fmt::Debug for Communicator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.endpoint.rank(), self.endpoint.ranks())
    }
}
