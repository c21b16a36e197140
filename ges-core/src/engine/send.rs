//! Stamps an event with its key and sends it on its way.

use super::directory::Location;
use super::passage::Way;
use super::{Core, Mode};
use crate::queue::EventId;
use crate::types::event::Event;
use crate::{Error, ErrorKind, Result, Time};

impl Core {
    /// Sends the event that `fill` makes from the current entity, leaving `after` nanoseconds from now.
    /// Returns its counter.
    #[inline(always)]
    pub(crate) fn send(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> u64 {
        self.send_new(after, fill).1
    }

    /// Sends a reply, which may have a `stated` size.
    #[inline(always)]
    pub(crate) fn send_reply(&mut self, stated: Option<u64>, fill: impl FnOnce(&mut Event)) {
        if stated.is_some() {
            self.reply_size = stated;
        }
        self.send(0, fill);
        if stated.is_some() {
            self.reply_size = None;
        }
    }

    /// As [`send`](Self::send), and returns the event's id too. That is good only if the event was queued on this core.
    #[inline(always)]
    pub(super) fn send_new(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> (EventId, u64) {
        let counter = self.new_token();
        let (id, event) = self.queue.store.allocate();
        fill(event);
        (event.sender, event.counter) = (self.current.entity, counter);
        match self.recording {
            false => self.launch(id, after),
            true if !event.has_value() && self.mode == Mode::Live => self.note_and_launch(id, after),
            true => self.record_and_launch(id, after),
        }
        (id, counter)
    }

    /// Sends an event that was delivered, or copied from one.
    pub(super) fn resend(&mut self, id: EventId, after: u64) {
        let old = self.queue.store.remove(id);
        self.send(after, |event| std::mem::forget(std::mem::replace(event, old)));
    }

    /// The cheapest case of [`record_and_launch`](Self::record_and_launch).
    #[inline(never)]
    fn note_and_launch(&mut self, id: EventId, after: u64) {
        self.note_send(id, after, 0);
        self.launch(id, after);
    }

    #[inline(never)]
    fn record_and_launch(&mut self, id: EventId, after: u64) {
        match if self.mode == Mode::Setup { self.stage(id, after) } else { self.record_output(id, after) } {
            Ok(()) if self.mode == Mode::Live => self.launch(id, after),
            Ok(()) if self.mode == Mode::Tentative => self.launch_on_record(id, after),
            Ok(()) => self.queue.store.release(id),
            Err(error) => self.abort_send(id, error),
        }
    }

    #[inline(never)]
    fn stage(&mut self, id: EventId, after: u64) -> Result<()> {
        let mut event = self.queue.store[id].move_out();
        (event.time, event.generation) = (self.arrival_time(after, 0).ok_or_else(Error::clock_overflow)?, 0);
        let (manifest, (rank, _)) = (&mut self.staged.manifest, self.settings.rank);
        if manifest.fingerprint.is_some() {
            self.scratch.clear();
            Error::catch(|| event.measure_value(&mut self.scratch))?;
            let method = self.rows[usize::from(event.row())].id;
            manifest.note(&[
                event.target.as_u64(),
                event.time.as_nanos(),
                method,
                super::manifest::sum_of(&self.scratch),
            ]);
        }
        if manifest.keeper(event.target) == rank {
            self.staged.push_event(event);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn arrival_time(&self, after: u64, delay: u64) -> Option<Time> {
        let time = Time::from_nanos(self.current.key.time.as_nanos().saturating_add(after).saturating_add(delay));
        Some(time).filter(|&time| time < Time::MAX)
    }

    /// Gives an event that has its sender and counter a time, and queues it here or for another core.
    ///
    /// This is the common case of [`launch_any`](Self::launch_any), in straight-line code.
    #[inline(always)]
    pub(super) fn launch(&mut self, id: EventId, after: u64) {
        let (now, event) = (self.current.key.time, &mut self.queue.store[id]);
        let networked = event.target != self.current.entity;
        // No branch depends on `networked` alone, which in many models is a matter of chance.
        let location = self.directory.numbered_or_here(event.target, networked, self.current.slot);
        let (plain, delay) = (self.plain_delay.is_some() & self.families.is_empty(), self.plain_delay.unwrap_or(0));
        let delay = std::hint::select_unpredictable(networked, delay, 0);
        let time = Time::from_nanos(now.as_nanos().saturating_add(delay).saturating_add(after));
        let Some(location) = location.filter(|_| (plain | !networked) & (now < time) & (time < Time::MAX)) else {
            return self.launch_any(id, after);
        };
        (event.time, event.generation) = (time, 0);
        event.set_networked(networked);
        match location {
            Location::Here(slot) => self.queue.push(id, time, slot, now),
            Location::Away(core) => self.export(id, core),
        }
    }

    #[inline(never)]
    fn launch_any(&mut self, id: EventId, after: u64) {
        let target = self.queue.store[id].target;
        let own = target == self.current.entity;
        let location = if own { Some(Location::Here(self.current.slot)) } else { self.directory.get(target) };
        let (delay, networked) = match self.plain_delay {
            _ if own || self.is_relative(location) => (0, false),
            Some(delay) => (delay, true),
            None => match self.way_of(id, after) {
                Ok(Way::Fixed(delay)) => (delay, false),
                Ok(Way::Network(delay)) => (delay, true),
                Ok(Way::Flow(path)) => return self.send_flow(id, after, path),
                Err(error) => return self.abort_send(id, error),
            },
        };
        let Some(time) = self.arrival_time(after, delay) else { return self.abort_send(id, Error::clock_overflow()) };
        let mut generation = 0;
        if time == self.current.key.time {
            if self.current.key.generation >= self.settings.zero_delay_limit {
                return self.abort_send(id, self.endless_instant());
            }
            generation = self.current.key.generation + 1;
        }
        let event = &mut self.queue.store[id];
        (event.time, event.generation) = (time, generation);
        event.set_networked(networked);
        match location {
            Some(Location::Away(core)) => self.export(id, core),
            Some(Location::Here(slot)) => self.enqueue(id, time, Some(slot)),
            None => self.enqueue(id, time, None),
        }
    }

    /// Puts an event out for another core.
    #[inline(never)]
    pub(super) fn export(&mut self, id: EventId, core: u32) {
        let event = self.queue.store.remove(id);
        self.note_export(event.time);
        self.outbox.events[core as usize].push(event);
    }

    /// Something that is put out gives another core work at `time`.
    #[inline]
    pub(super) fn note_export(&mut self, time: Time) {
        self.stats.remote_events += 1;
        self.hold_back(time);
    }

    /// Keeps the next epoch from starting later than `time`.
    #[inline]
    pub(super) fn hold_back(&mut self, time: Time) {
        self.outbox.earliest = Some(self.outbox.earliest.map_or(time, |earliest| earliest.min(time)));
    }

    #[cold]
    pub(super) fn abort_send(&mut self, id: EventId, error: Error) {
        self.queue.store.release(id);
        self.fail(error);
    }

    #[cold]
    pub(super) fn endless_instant(&self) -> Error {
        let limit = self.settings.zero_delay_limit;
        Error::new(
            ErrorKind::Limit,
            format_args!("{limit} events or hand-overs have caused one another with no time passing"),
        )
        .with_remedy("put a delay in the loop, or raise `Config::zero_delay_limit` if it does end")
    }
}
