//! The cores of a simulation, and how the driver gives them work. Those of this rank are threads.
//!
//! The channels are the standard library's, whose receivers park at once. A receiver that yields first, as crossbeam's
//! do, loses a time slice for each yield while other programs keep the CPUs busy.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::Council;
use crate::worker::Worker;

type Order = Box<dyn FnOnce(&mut Worker) + Send>;

/// What a core answers, in a form that can go to other ranks.
pub(crate) trait Answer: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Answer for T {}

#[derive(Debug)]
pub(crate) struct Crew {
    /// If there are other ranks.
    pub council: Option<Council>,
    /// The number of ranks that were started. A model that is held to one core runs whole on each, with no council.
    pub ranks: usize,
    orders: Vec<Sender<Order>>,
    /// Each says, when its core is gone, whether it is going to end. The mutex keeps a simulation `Sync`.
    threads: Vec<(JoinHandle<()>, Mutex<Receiver<bool>>)>,
}

impl Crew {
    pub fn new(council: Option<Council>, ranks: usize) -> Self {
        Self { council, ranks, orders: Vec::new(), threads: Vec::new() }
    }

    /// Starts the next thread. A worker cannot change threads, so it is made there.
    pub fn hire(&mut self, worker: impl FnOnce() -> Worker + Send + 'static) -> Result<()> {
        let (orders, inbox) = mpsc::channel::<Order>();
        let (last_word, will_end) = mpsc::sync_channel(1);
        let name = format!("ges-core-{}", self.threads.len());
        let started = thread::Builder::new().name(name).stack_size(ENGINE_STACK_SIZE).spawn(move || {
            let mut worker = worker();
            // After a panic here, such as one in a log sink, the driver finds its order unanswered.
            let served =
                panic::catch_unwind(AssertUnwindSafe(|| inbox.into_iter().for_each(|order| order(&mut worker))));
            // Dropping the payload could panic again, and end this thread under its suspended stacks.
            std::mem::forget(served);
            let may_end = worker.station.dismantle();
            let _ = last_word.send(may_end);
            if !may_end {
                loop {
                    thread::park();
                }
            }
        });
        let thread = started.map_err(|cause| {
            Error::new(ErrorKind::Limit, format_args!("cannot start a thread for core {}: {cause}", self.orders.len()))
                .with_remedy("use fewer cores")
        })?;
        self.threads.push((thread, Mutex::new(will_end)));
        self.orders.push(orders);
        Ok(())
    }

    /// The numbers of this rank's cores.
    pub fn own(&self) -> std::ops::Range<usize> {
        let rank = self.council.as_ref().map_or(0, |council| council.place().0);
        rank * self.orders.len()..(rank + 1) * self.orders.len()
    }

    /// The number of cores on all ranks.
    pub fn len(&self) -> usize {
        self.orders.len() * self.council.as_ref().map_or(1, |council| council.place().1)
    }

    /// The value of each rank, in order. All must be `doing` the same.
    pub fn gather<T: Answer>(&self, doing: &str, own: T) -> Result<Vec<T>> {
        match &self.council {
            Some(council) => council.gather(doing, own),
            None => Ok(vec![own]),
        }
    }

    /// Has all cores do `work`, and returns their answers in order.
    pub fn all<R: Answer>(
        &self,
        doing: &str,
        work: impl FnOnce(&mut Worker) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        Ok(self.gather(doing, self.here(work)?)?.into_iter().flatten().collect())
    }

    /// Has one core, of any rank, do `work`.
    pub fn one<R: Answer>(
        &self,
        doing: &str,
        core: usize,
        work: impl FnOnce(&mut Worker) -> R + Send + 'static,
    ) -> Result<R> {
        let own =
            self.own().contains(&core).then(|| self.order(core - self.own().start, work).recv().map_err(|_| crashed()));
        self.gather(doing, own.transpose()?)?.into_iter().flatten().next().ok_or_else(ges_core::wire::malformed)
    }

    /// Has the cores of this rank do `work`, and returns their answers in order.
    pub fn here<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        self.each(std::iter::repeat_n(work, self.orders.len()))
    }

    /// Has the first core of this rank do `work`.
    pub fn first<R: Send + 'static>(&self, work: impl FnOnce(&mut Worker) -> R + Send + 'static) -> Result<R> {
        self.order(0, work).recv().map_err(|_| crashed())
    }

    /// Has the first cores of this rank do a piece of work each, at the same time.
    pub fn each<R: Send + 'static>(
        &self,
        work: impl IntoIterator<Item = impl FnOnce(&mut Worker) -> R + Send + 'static>,
    ) -> Result<Vec<R>> {
        let answers: Vec<_> = work.into_iter().enumerate().map(|(core, work)| self.order(core, work)).collect();
        answers.into_iter().map(|answer| answer.recv().map_err(|_| crashed())).collect()
    }

    fn order<R: Send + 'static>(
        &self,
        core: usize,
        work: impl FnOnce(&mut Worker) -> R + Send + 'static,
    ) -> Receiver<R> {
        let (answer, receiver) = mpsc::sync_channel(1);
        // If the thread is gone, so is `answer`, which the receiver notices.
        let _ = self.orders[core].send(Box::new(move |worker| drop(answer.send(work(worker)))));
        receiver
    }
}

pub(crate) fn crashed() -> Error {
    Error::new(ErrorKind::Panic, "an event core has crashed outside any method")
}

impl Drop for Crew {
    /// Returns when every suspended stack has been unwound and every entity dropped.
    fn drop(&mut self) {
        self.orders.clear();
        for (thread, will_end) in self.threads.drain(..) {
            let will_end: Receiver<bool> = will_end.into_inner().unwrap_or_else(PoisonError::into_inner);
            if will_end.recv() != Ok(false) {
                let _ = thread.join();
            }
        }
    }
}
