//! Stamps an event with its key and sends it on its way.

use std::time::Duration;

use super::directory::Location;
use super::{Core, Mode};
use crate::event::Event;
use crate::{EntityId, Error, ErrorKind, Result, Time};

impl Core {
    /// Sends `event` from the current entity, leaving `after` from now. Returns its counter.
    #[inline]
    pub(crate) fn send(&mut self, mut event: Event, after: Duration) -> u64 {
        let counter = self.slots[self.current.slot].next_counter();
        (event.sender, event.counter) = (self.current.entity, counter);
        if let Err(error) = self.post(event, after) {
            self.fail(error);
        }
        counter
    }

    #[inline]
    fn post(&mut self, mut event: Event, after: Duration) -> Result<()> {
        if self.journals.is_some() {
            self.record_output(&mut event, after)?;
            if self.mode == Mode::Replay {
                return Ok(());
            }
        }
        let now = self.current.key;
        let delay = self.delay_to(event.target)?;
        let arrival = now.time.checked_add(after).and_then(|departure| departure.checked_add(delay));
        event.time = arrival.filter(|&time| time < Time::MAX).ok_or_else(Error::clock_overflow)?;
        if self.mode == Mode::Setup {
            self.staged.events.push(event);
            return Ok(());
        }
        if event.time == now.time {
            if now.generation >= self.settings.zero_delay_limit {
                return Err(self.endless_instant());
            }
            event.generation = now.generation + 1;
        }
        self.route(event);
        Ok(())
    }

    /// Queues an event here, or puts it out for the core of its target.
    #[inline]
    pub(super) fn route(&mut self, event: Event) {
        if self.settings.cores > 1
            && let Some(Location::Away(core)) = self.directory.get(event.target)
        {
            self.stats.remote_events += 1;
            self.outbox.earliest = Some(self.outbox.earliest.map_or(event.time, |time| time.min(event.time)));
            self.outbox.events[core as usize].push(event);
        } else {
            // An unknown target is reported when the event is due, which is the same moment on any number of cores.
            self.queue.push(event);
        }
    }

    #[inline]
    fn delay_to(&self, target: EntityId) -> Result<Duration> {
        if target == self.current.entity || self.mode == Mode::Setup || self.is_relative(target) {
            return Ok(Duration::ZERO);
        }
        self.uniform_delay.map_or_else(|| self.ask_network(target), Ok)
    }

    fn ask_network(&self, target: EntityId) -> Result<Duration> {
        let network = self.settings.network.as_ref().expect("no network is a uniform one");
        let (delay, lookahead) = (network.delay(self.current.entity, target), self.settings.lookahead);
        if delay < lookahead {
            return Err(Error::misuse(
                format_args!("the network gave a delay of {delay:?} to {target}, below its lookahead of {lookahead:?}"),
                "make `Network::lookahead` return the smallest delay that `Network::delay` can give",
            ));
        }
        Ok(delay)
    }

    #[cold]
    fn endless_instant(&self) -> Error {
        let limit = self.settings.zero_delay_limit;
        Error::new(ErrorKind::Limit, format_args!("{limit} events have caused one another with no time passing"))
            .with_remedy("put a delay in the loop, or raise `Config::zero_delay_limit` if it does end")
    }
}
