//! Takes samples to one sink, on a thread of its own. Neither the run nor another sink ever waits for that sink.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::readings::Sample;
use super::sinks::Sink;
use crate::diagnostics::warn;
use crate::sync::lock;

/// This many samples can wait for a sink. A further one displaces the oldest.
const MOST_WAITING: usize = 256;
/// The wait before a busy sink is tried again.
const RETRY: Duration = Duration::from_millis(20);

#[derive(Default)]
struct State {
    waiting: VecDeque<Arc<Sample>>,
    /// The number of samples that were offered.
    offered: u64,
    /// The number of samples that the sink has written.
    written: u64,
    /// Why the sink has last refused a sample.
    failure: Option<String>,
    /// Whether no further sample will be offered.
    is_closed: bool,
    /// Whether the thread has closed the sink.
    has_ended: bool,
}

/// The samples that a sink lacks in the end.
#[derive(Debug, PartialEq)]
pub(super) struct Loss {
    pub lost: u64,
    pub offered: u64,
    pub cause: String,
    /// Whether the sink was still at work when the time was up.
    pub is_stalled: bool,
}

pub(super) struct Writer {
    /// The sink, as the user has named it.
    pub name: String,
    state: Mutex<State>,
    has_changed: Condvar,
}

impl Writer {
    pub fn start(name: String, sink: Box<dyn Sink>) -> io::Result<Arc<Self>> {
        let writer = Arc::new(Self { name, state: Mutex::default(), has_changed: Condvar::new() });
        let own = Arc::clone(&writer);
        std::thread::Builder::new().name("ges-monitor".to_owned()).spawn(move || own.work(sink))?;
        Ok(writer)
    }

    /// Queues a sample for the sink, and returns at once.
    pub fn offer(&self, sample: Arc<Sample>) {
        let mut state = lock(&self.state);
        if state.waiting.len() == MOST_WAITING {
            state.waiting.pop_front();
        }
        state.waiting.push_back(sample);
        state.offered += 1;
        self.has_changed.notify_all();
    }

    /// Says that no further sample will come. The thread writes those that wait, and then closes the sink.
    pub fn close(&self) {
        lock(&self.state).is_closed = true;
        self.has_changed.notify_all();
    }

    /// After [`close`](Self::close), waits for the thread to end, but not beyond `deadline`.
    pub fn wait(&self, deadline: Instant) -> Option<Loss> {
        let timeout = deadline.saturating_duration_since(Instant::now());
        let waited = self.has_changed.wait_timeout_while(lock(&self.state), timeout, |state| !state.has_ended);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        (state.written < state.offered).then(|| Loss {
            lost: state.offered - state.written,
            offered: state.offered,
            cause: state.failure.clone().unwrap_or_else(|| "it did not take them in time".to_owned()),
            is_stalled: !state.has_ended,
        })
    }

    fn work(&self, mut sink: Box<dyn Sink>) {
        let mut has_warned = false;
        while let Some(sample) = self.next() {
            match self.write(&mut *sink, &sample) {
                Ok(()) => lock(&self.state).written += 1,
                Err(cause) if !has_warned => {
                    warn(format_args!("the monitor has lost a sample for {}: {cause}", self.name));
                    has_warned = true;
                }
                Err(_) => {}
            }
        }
        drop(sink);
        lock(&self.state).has_ended = true;
        self.has_changed.notify_all();
    }

    /// Waits for a sample. Returns `None` once there will be no more.
    fn next(&self) -> Option<Arc<Sample>> {
        let is_idle = |state: &mut State| state.waiting.is_empty() && !state.is_closed;
        let waited = self.has_changed.wait_while(lock(&self.state), is_idle);
        waited.unwrap_or_else(PoisonError::into_inner).waiting.pop_front()
    }

    /// Writes a sample, and tries again for as long as the sink says that it is busy.
    fn write(&self, sink: &mut dyn Sink, sample: &Sample) -> io::Result<()> {
        loop {
            let Err(cause) = sink.write(sample) else { return Ok(()) };
            lock(&self.state).failure = Some(cause.to_string());
            if cause.kind() != io::ErrorKind::ResourceBusy {
                return Err(cause);
            }
            std::thread::sleep(RETRY);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};

    use super::*;

    const LIMIT: Duration = Duration::from_secs(120);

    /// A sink that tells the test the number of each sample, and waits to be told the result of the write.
    struct Scripted(Sender<u64>, Receiver<io::Result<()>>);

    impl Sink for Scripted {
        fn write(&mut self, sample: &Sample) -> io::Result<()> {
            let _ = self.0.send(sample.number);
            self.1.recv().unwrap_or(Ok(()))
        }
    }

    fn scripted() -> (Arc<Writer>, Receiver<u64>, Sender<io::Result<()>>) {
        let (tell, numbers) = mpsc::channel();
        let (results, hear) = mpsc::channel();
        (Writer::start("a test".to_owned(), Box::new(Scripted(tell, hear))).unwrap(), numbers, results)
    }

    fn offer(writer: &Writer, numbers: std::ops::RangeInclusive<u64>) {
        for number in numbers {
            let mut sample = Sample::default();
            sample.number = number;
            writer.offer(Arc::new(sample));
        }
    }

    #[test]
    fn a_stalled_sink_holds_nobody_up_and_later_gets_the_newest_samples() {
        let (writer, numbers, results) = scripted();
        offer(&writer, 1..=1);
        assert_eq!(numbers.recv_timeout(LIMIT), Ok(1));
        offer(&writer, 2..=1000);
        writer.close();
        let loss = writer.wait(Instant::now()).unwrap();
        assert_eq!((loss.lost, loss.offered, loss.is_stalled), (1000, 1000, true));

        drop(results);
        let loss = writer.wait(Instant::now() + LIMIT).unwrap();
        assert_eq!((loss.lost, loss.is_stalled), (1000 - 1 - 256, false));
        assert!(numbers.try_iter().eq(745..=1000));
    }

    #[test]
    fn a_busy_sink_gets_the_same_sample_again_and_a_failed_one_the_next() {
        let (writer, numbers, results) = scripted();
        for result in [Err(io::ErrorKind::ResourceBusy.into()), Ok(()), Err(io::Error::other("full")), Ok(())] {
            results.send(result).unwrap();
        }
        offer(&writer, 1..=3);
        writer.close();
        let loss = Loss { lost: 1, offered: 3, cause: "full".to_owned(), is_stalled: false };
        assert_eq!(writer.wait(Instant::now() + LIMIT), Some(loss));
        assert!(numbers.try_iter().eq([1, 1, 2, 3]));
    }
}
