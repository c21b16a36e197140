//! What a model tells the outside, and what it learns from the world that all entities share.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use rustc_hash::FxHashMap;

use super::speculation::Effect;
use super::{Core, Key, Mode, Output, TraceAction};
use crate::metrics::{Point, Reading};
use crate::name::Name;
use crate::network::fabric::{Fabric, Map};
use crate::types::method::Handler;
use crate::world::{Change, Update, World};
use crate::{Error, LogLine, Result, Time, Value, hash};

/// How the calls of one method had to wait for their entity.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contention {
    /// The name of the entities' struct.
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub entity_type: Name,
    /// The name of the method.
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub method: Name,
    /// The number of calls that found their entity taken.
    pub calls: u64,
    /// The time that they waited in all, not counting those that still waited at the end.
    pub total: Duration,
    /// The longest wait.
    pub longest: Duration,
    /// The entity at which that was.
    pub worst: crate::EntityId,
}

impl Contention {
    pub(super) fn merge(&mut self, other: &Self) {
        self.calls += other.calls;
        self.total = self.total.saturating_add(other.total);
        if (other.longest, self.worst) > (self.longest, other.worst) {
            (self.longest, self.worst) = (other.longest, other.worst);
        }
    }
}

/// By the address of the handler.
pub(super) type Contentions = FxHashMap<usize, Contention>;

impl Core {
    fn note_contention(&mut self, handler: &'static Handler, calls: u64, total: Duration) {
        if self.mode != Mode::Replay {
            let (entity_type, method, worst) = (handler.entity.name, handler.name.method, self.current.entity);
            let more = Contention { entity_type, method, calls, total, longest: total, worst };
            match self.mode {
                Mode::Tentative => self.put_out(Output::Contention(handler, more)),
                _ => self.add_contention(handler, more),
            }
        }
    }

    pub(super) fn add_contention(&mut self, handler: &'static Handler, more: Contention) {
        let known = self.contentions.entry(std::ptr::from_ref(handler).addr());
        known.and_modify(|known| known.merge(&more)).or_insert(more);
    }

    #[inline(never)]
    pub(super) fn note_waiting(&mut self, handler: &'static Handler) {
        self.note_contention(handler, 1, Duration::ZERO);
    }

    pub(super) fn note_waited(&mut self, handler: &'static Handler, since: Time) {
        self.note_contention(handler, 0, self.current.key.time - since);
    }

    #[inline]
    pub(crate) fn measure(&mut self, name: &str, reading: Reading) -> Result<()> {
        self.measure_after(self.settings.warm_up, name, reading)
    }

    /// Takes a reading for a metric whose warm-up ends at this time.
    pub(crate) fn measure_after(&mut self, warm_up: Time, name: &str, reading: Reading) -> Result<()> {
        if self.recording {
            self.note_output(hash::fold_bytes(reading.bits(), name.as_bytes()));
        }
        let time = self.current.key.time;
        if self.mode == Mode::Replay || time < warm_up && !matches!(reading, Reading::Gauge(_)) {
            if self.mode == Mode::Setup {
                self.warn_of_warm_up(name);
            }
            return Ok(());
        }
        if let Reading::Series(value) = reading {
            let (name, point) = (self.totals.intern(name), Point { time, entity: self.current.entity, value });
            self.put_out(Output::Point(name, self.order(), point));
            return Ok(());
        } else if self.mode == Mode::Tentative {
            self.note_measurement(name, reading);
        } else if let Reading::Histogram(value) = reading {
            self.totals.add_to_bins(name, value);
        }
        self.slots[self.current.slot].extra().meters.add(name, reading, time, warm_up, &mut self.totals)
    }

    /// What set-up measures is often about the input, and its loss would then come as a surprise.
    #[cold]
    fn warn_of_warm_up(&mut self, name: &str) {
        /// A set-up may have a metric for each of its entities.
        const MOST_WARNINGS: usize = 20;
        if self.outbox.warnings.len() < MOST_WARNINGS {
            self.warn(format!(
                "the warm-up leaves out what set-up has measured for {name:?}; `ges::count_always` counts in spite of it"
            ));
        }
    }

    /// Keeps what it takes to undo a tentative reading.
    #[inline(never)]
    fn note_measurement(&mut self, name: &str, reading: Reading) {
        let earlier = self.slots[self.current.slot].extra().meters.remember(name);
        self.speculation.note(Effect::Measured(Box::new(earlier)));
        if let Reading::Histogram(value) = reading {
            let name = self.totals.intern(name);
            self.put_out(Output::Bin(name, value));
        }
    }

    /// Whether a log line is worth formatting.
    pub(crate) fn wants_log(&self) -> bool {
        self.mode != Mode::Replay && (self.settings.logging || self.settings.sees_each_send())
    }

    pub(crate) fn log(&mut self, text: String) {
        self.transcribe_output(hash::fold_bytes(0, text.as_bytes()));
        self.current.task.into_iter().for_each(|task| self.put_mark(task, TraceAction::Log, &text));
        if self.settings.logging {
            self.put_out(Output::Log(LogLine { key: self.order(), site: self.site(), text, mark: None }));
        }
    }

    /// Changes the world of all cores, one lookahead from now. A change from set-up takes effect at once.
    pub(crate) fn announce(&mut self, change: Change) {
        self.announce_at(self.soonest_change(), change);
    }

    pub(super) fn soonest_change(&self) -> Time {
        let now = self.current.key.time;
        if self.mode == Mode::Setup { now } else { now.saturating_add(self.settings.lookahead) }
    }

    pub(crate) fn map(&self) -> Result<&dyn Map> {
        self.settings.network.as_ref().and_then(|network| network.fabric()).map(Fabric::map).ok_or_else(|| {
            Error::input("the model asks for a link, but the network has none")
                .with_remedy("use `routed`, `cm02` or `lv08` on a topology")
        })
    }

    /// Changes the world at a time that is no earlier than the [soonest](Self::soonest_change).
    pub(super) fn announce_at(&mut self, time: Time, change: Change) {
        let order = match self.mode {
            Mode::Replay | Mode::Tentative => {
                self.is_too_soon();
                return;
            }
            Mode::Setup => (time, Key::first_at(Time::MAX), self.new_token()),
            Mode::Live => (time, self.order(), self.updates),
        };
        self.updates += 1;
        let update = Update { order, change };
        if self.mode == Mode::Setup {
            self.staged.updates.push(update.clone());
        } else if self.settings.cores > 1 {
            self.outbox.broadcast.updates.push(update.clone());
        }
        self.schedule(update);
    }

    pub(super) fn schedule(&mut self, update: Update) {
        self.note_for_solver(&update);
        self.world.schedule(update);
        self.screening |= self.world.is_faulty();
    }

    /// Reads the world as it is now.
    pub(crate) fn consult<T: Value>(&mut self, read: impl FnOnce(&World) -> Result<T>) -> Result<T> {
        self.observe(|core| read(core.world.at(core.current.key.time)))
    }

    /// A copy of the world, for a set-up.
    #[must_use]
    pub fn world(&self) -> World {
        self.world.clone()
    }
}
