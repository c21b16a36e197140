//! The threads of a simulation, and how the driver gives them work.

use std::panic::{self, AssertUnwindSafe};
use std::thread::{self, JoinHandle};

use crossbeam::channel::{self, Receiver, RecvError, Sender};
use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::{Error, ErrorKind, Result};

use crate::worker::Worker;

type Order = Box<dyn FnOnce(&mut Worker) + Send>;

#[derive(Debug, Default)]
pub(crate) struct Crew {
    orders: Vec<Sender<Order>>,
    /// Each says, when its core is gone, whether it is going to end.
    threads: Vec<(JoinHandle<()>, Receiver<bool>)>,
}

impl Crew {
    /// Starts the next thread. A worker cannot change threads, so it is made there.
    pub fn hire(&mut self, worker: impl FnOnce() -> Worker + Send + 'static) -> Result<()> {
        let (orders, inbox) = channel::unbounded::<Order>();
        let (last_word, will_end) = channel::bounded(1);
        let name = format!("ges-core-{}", self.threads.len());
        let started = thread::Builder::new().name(name).stack_size(ENGINE_STACK_SIZE).spawn(move || {
            let mut worker = worker();
            // After a panic here, such as one in a log sink, the driver finds its order unanswered.
            let _ = panic::catch_unwind(AssertUnwindSafe(|| inbox.into_iter().for_each(|order| order(&mut worker))));
            let may_end = worker.dismantle();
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
        self.threads.push((thread, will_end));
        self.orders.push(orders);
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.orders.len()
    }

    /// Has all cores do `work`, and returns their answers in order.
    pub fn all<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Worker) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        self.each(std::iter::repeat_n(work, self.len()))
    }

    /// Has one core do `work`.
    pub fn one<R: Send + 'static>(
        &self,
        core: usize,
        work: impl FnOnce(&mut Worker) -> R + Send + 'static,
    ) -> Result<R> {
        self.order(core, work).recv().map_err(crashed)
    }

    /// Has the first cores do a piece of work each, at the same time.
    pub fn each<R: Send + 'static>(
        &self,
        work: impl IntoIterator<Item = impl FnOnce(&mut Worker) -> R + Send + 'static>,
    ) -> Result<Vec<R>> {
        let answers: Vec<_> = work.into_iter().enumerate().map(|(core, work)| self.order(core, work)).collect();
        answers.into_iter().map(|answer| answer.recv().map_err(crashed)).collect()
    }

    fn order<R: Send + 'static>(
        &self,
        core: usize,
        work: impl FnOnce(&mut Worker) -> R + Send + 'static,
    ) -> Receiver<R> {
        let (answer, receiver) = channel::bounded(1);
        // If the thread is gone, so is `answer`, which the receiver notices.
        let _ = self.orders[core].send(Box::new(move |worker| drop(answer.send(work(worker)))));
        receiver
    }
}

fn crashed(_: RecvError) -> Error {
    Error::new(ErrorKind::Panic, "an event core has crashed outside any method")
}

impl Drop for Crew {
    /// Returns when every suspended stack has been unwound and every entity dropped.
    fn drop(&mut self) {
        self.orders.clear();
        for (thread, will_end) in self.threads.drain(..) {
            if will_end.recv() != Ok(false) {
                let _ = thread.join();
            }
        }
    }
}
