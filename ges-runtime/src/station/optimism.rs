//! A station's part in the optimistic protocols.

use ges_core::engine::{Cancellation, Event, Key};
use ges_core::{Result, Time};

use super::Station;
use crate::stopwatch::Occupation;
use crate::transport::{Message, Signal, Status};

/// What has come from one core under [`Cancellation::Stamps`], and when each was sent.
#[derive(Default)]
pub(super) struct Pen {
    pub events: Vec<Event>,
    pub stamps: Vec<Time>,
}

impl Station {
    /// Begins a tentative epoch, with the global virtual time at `floor`.
    pub fn begin_speculation(&mut self, recall: Cancellation, floor: Time) {
        self.core.begin_speculation(recall, floor);
        self.recall = Some(recall);
        self.pens.resize_with(self.core.outbox().events.len(), Pen::default);
    }

    /// Sends what goes ahead of the events for a core. An anti-message thus never meets the event that replaces its
    /// own.
    pub(super) fn send_recalls(&mut self, core: usize) {
        let outbox = self.core.outbox();
        if let Some(messages) = outbox.anti_messages.get_mut(core).filter(|messages| !messages.is_empty()) {
            self.channels[core].anti_messages += messages.len() as u64;
            self.transport.send(core, Message::AntiMessages(std::mem::take(messages)));
        }
        if let Some(stamps) = outbox.stamps.get_mut(core).filter(|stamps| !stamps.is_empty()) {
            self.transport.send(core, Message::Stamps(std::mem::take(stamps)));
        }
    }

    /// Commits what a meeting has shown to be final.
    pub(super) fn commit(&mut self, status: Status) {
        let floor = status.next.min(status.failed_at);
        self.timed(Occupation::Events, |this| this.core.commit(floor));
        self.reached = self.reached.max(self.core.stats().last_event);
        if self.recall == Some(Cancellation::Stamps) {
            self.timed(Occupation::Events, |this| this.core.roll_back_all());
            for pen in &mut self.pens {
                let sent = pen.events.drain(..).zip(pen.stamps.drain(..));
                sent.filter(|(_, stamp)| *stamp < floor).for_each(|(event, _)| self.core.accept(event));
            }
        }
        self.recall.take_if(|recall| *recall == Cancellation::Stamps || !status.speculative);
    }

    /// Runs the events before `end` in the order of all, together with the other cores. Only one runs at any moment.
    ///
    /// Each tells all others its first key, counting the events that it has just sent away, and may then run up to the
    /// first that is not in its own hands.
    pub fn take_turns(&mut self, end: Time) -> Result<()> {
        let mut sent = None::<Key>;
        loop {
            self.send_all();
            self.core.outbox().earliest = None;
            let next = self.core.failure().is_none().then(|| self.core.next_key()).flatten();
            let own = next.into_iter().chain(sent).min().filter(|key| key.time() < end);
            for (other, key) in self.others().filter_map(|other| Some((other, own?))) {
                self.transport.send(other, Message::Signal(Signal::Turn(key)));
            }
            let mut last = sent;
            self.meet(Status::IDLE, &mut |_, message| {
                if let Message::Signal(Signal::Turn(key)) = message {
                    last = last.into_iter().chain([*key]).min();
                }
            })?;
            if own.is_none() && last.is_none_or(|key| key.time() >= end) {
                return Ok(());
            }
            sent = self.timed(Occupation::Events, |this| this.core.run_in_turn(last, end));
        }
    }
}
