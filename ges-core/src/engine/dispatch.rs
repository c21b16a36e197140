//! Delivers an event to its entity, under the borrowing rule.

use super::tasks::TaskId;
use super::waiting::Waiter;
use super::{Core, Current};
use crate::event::{Event, Kind};
use crate::state::Access;
use crate::{Error, ErrorKind, hash};

impl Core {
    /// Handles an event from the queue.
    #[inline]
    pub(super) fn receive(&mut self, mut event: Event) {
        let Some(at) = self.directory.slot_of(event.target) else { return self.undeliverable(&event) };
        self.begin(at, &event);
        let slot = &mut self.slots[at];
        let digest = hash::fold(hash::fold(slot.digest, event.time.as_nanos()), event.sender.as_u64());
        slot.digest = hash::fold(digest, event.method().id.wrapping_add(event.kind() as u64));
        if self.journals.is_some()
            && let Err(error) = self.record_input(&mut event)
        {
            return self.fail(error);
        }
        self.deliver(event);
    }

    /// Makes `event` the current one.
    #[inline]
    pub(super) fn begin(&mut self, slot: u32, event: &Event) {
        // A reply names the callee's method. The caller's is known once its task resumes.
        let method = (event.kind() != Kind::Reply).then(|| event.method());
        self.current = Current { key: event.key(), entity: event.target, slot, method, task: None };
    }

    /// Does all that the current event sets off in its entity.
    #[inline]
    pub(super) fn deliver(&mut self, event: Event) {
        match event.kind() {
            Kind::Call => self.call(event),
            Kind::Reply => self.answer(event.token, Some(event)),
            Kind::Wake => self.answer(event.counter, None),
        }
    }

    #[inline]
    fn call(&mut self, call: Event) {
        let state = &self.slots[self.current.slot].state;
        let method = call.method();
        if state.ty().value.id != method.entity.value.id {
            self.undeliverable(&call);
        } else if state.admits(method.access) {
            // Whoever is in the line waits for a holder that is still there, so there is nobody to serve after this.
            self.start_task(call);
        } else {
            self.join_line(Waiter::Call(call), method.access);
        }
    }

    #[inline]
    fn answer(&mut self, token: u64, reply: Option<Event>) {
        // A reply is not expected if its `Reply` was dropped.
        let Some(wait) = self.slots[self.current.slot].extra().waits.get(token) else { return };
        wait.reply = reply;
        if let Some(task) = wait.task() {
            self.wake(task);
        }
    }

    #[inline]
    fn wake(&mut self, task: TaskId) {
        if self.tasks[task].holds_entity() || self.slots[self.current.slot].state.admits(Access::Exclusive) {
            self.resume_task(task);
            self.serve_line();
        } else {
            self.tasks[task].join_line(self.current.key.time);
            self.join_line(Waiter::Resumption(task), Access::Exclusive);
        }
    }

    pub(super) fn join_line(&mut self, waiter: Waiter, access: Access) {
        self.waiters += 1;
        self.slots[self.current.slot].extra().line.get_or_insert_default().join(waiter, access);
    }

    /// Lets waiters in for as long as the entity admits one.
    #[inline]
    pub(super) fn serve_line(&mut self) {
        while self.waiters > 0 && self.failure.is_none() {
            let slot = &mut self.slots[self.current.slot];
            let Some(line) = slot.extra.as_mut().and_then(|extra| extra.line.as_mut()) else { return };
            let Some(waiter) = line.next(|access| slot.state.admits(access)) else { return };
            self.waiters -= 1;
            match waiter {
                Waiter::Call(call) => self.start_task(call),
                Waiter::Resumption(task) => self.resume_task(task),
            }
        }
    }

    #[cold]
    fn undeliverable(&mut self, event: &Event) {
        self.begin(u32::MAX, event);
        let (sender, method) = (event.sender, event.method());
        let sender = if sender == crate::EntityId::SETUP { "set-up".to_owned() } else { format!("entity {sender}") };
        let cause = format_args!("{sender} made this call, but the simulation has no such {}", method.entity.name);
        self.fail(Error::new(ErrorKind::Undeliverable, cause).with_remedy("use only proxies made in this simulation"));
    }

    /// Asks the processor for what the next few events will touch, each stage using what the one before fetched.
    #[inline]
    pub(super) fn prefetch(&self) {
        const FITS_IN_CACHE: usize = 4096;
        if self.queue.len() < FITS_IN_CACHE {
            return;
        }
        if let Some(event) = self.queue.upcoming(12) {
            let start = std::ptr::from_ref(event).cast::<u8>();
            prefetch(start);
            prefetch(start.wrapping_add(size_of::<Event>() - 1));
        }
        let slot_ahead = |ahead| self.directory.slot_of(self.queue.upcoming(ahead)?.as_ref()?.target);
        if self.slots.len() >= FITS_IN_CACHE {
            if let Some(at) = slot_ahead(6) {
                prefetch(self.slots.address(at));
            }
            if let Some(slot) = slot_ahead(2).and_then(|at| self.slots.get(at)) {
                prefetch(slot.state.address());
            }
        }
    }
}

#[inline]
#[allow(unsafe_code)]
fn prefetch(address: *const u8) {
    // SAFETY: a prefetch is only a hint, valid for any address, and every x86-64 processor has it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
