//! A thread on which the cores of many simulations take turns, so that their calls of kernels form batches.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::lock_step::RunGroup;
use ges_core::{Error, Result};

/// The life of a worker, which returns whether its thread may end.
pub(super) type Life = Box<dyn FnOnce() -> bool + Send>;

enum Message {
    Admit(Life),
    /// A worker has got an order.
    Wake,
}

/// A handle on the thread, which ends after the last handle and the last simulation.
///
/// The thread ends the whole process if one run leaves it in a state that would change the results of the others.
#[derive(Clone, Debug)]
pub struct LockStep {
    messages: Sender<Message>,
}

impl LockStep {
    /// Starts the thread.
    ///
    /// # Errors
    ///
    /// If the system refuses it.
    pub fn start() -> Result<Self> {
        let (messages, inbox) = mpsc::channel::<Message>();
        let builder = thread::Builder::new().name("ges-lock-step".to_owned()).stack_size(ENGINE_STACK_SIZE);
        builder.spawn(move || serve(&inbox)).map_err(Error::no_thread)?;
        Ok(Self { messages })
    }

    pub(super) fn admit(&self, life: Life) {
        // If the thread is gone, the worker is dropped. Whoever waits for its answers notices that.
        let _ = self.messages.send(Message::Admit(life));
    }

    pub(super) fn wake(&self) {
        let _ = self.messages.send(Message::Wake);
    }
}

fn serve(inbox: &Receiver<Message>) {
    let mut group = RunGroup::default();
    let may_end: Rc<Cell<bool>> = Rc::new(Cell::new(true));
    let mut has_work = false;
    while let Ok(first) = if has_work { Ok(None) } else { inbox.recv().map(Some) } {
        for message in first.into_iter().chain(inbox.try_iter()) {
            let Message::Admit(life) = message else { continue };
            let may_end = Rc::clone(&may_end);
            // A worker that gets no stack is dropped, which its driver takes for a crash.
            let _ = group.add(Box::new(move || may_end.set(life() && may_end.get())));
        }
        has_work = group.round();
    }
    while !may_end.get() || !group.is_empty() {
        thread::park();
    }
}
