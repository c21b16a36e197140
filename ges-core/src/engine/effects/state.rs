//! The part of a core that knows its mode, and holds the outputs that have yet to leave it.

use crate::Time;
use crate::engine::data::messages::{AntiMessage, Outbox};
use crate::engine::data::staged::Staged;
use crate::engine::parts::event_set::EventSet;
use crate::queue::EventId;
use crate::types::event::Event;

/// This many deferred exports go into the outbox at once.
const EXPORT_BATCH: usize = 32;

/// What becomes of the effects of model code. The [module](super) has the rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// The effects are final.
    Live,
    /// The effects can be taken back.
    Speculative,
    /// The effects have happened before, and are only checked.
    Replay,
    /// The effects are staged for the real cores.
    Setup,
}

/// This bit of [`Effects::slow_sends`] is set while sends are journalled, transcribed, traced or staged.
const RECORDING: u8 = 1;
/// This bit of [`Effects::slow_sends`] is set while an [expanded](super::expanded) call runs.
const EXPANDED: u8 = 2;
/// This bit of [`Effects::slow_sends`] is set if the run has a [schedule of faults](super::scheduled).
const SCHEDULED: u8 = 4;

pub(crate) struct Effects {
    mode: Mode,
    /// Why a send cannot take the fast path. The bits share a byte, which takes one test.
    slow_sends: u8,
    /// The nanoseconds that the running call spans so far. It is 0 unless that is an expanded call.
    duration: u64,
    /// What the running expanded call has sent. Each event is stored, and is to leave so long after the call's end.
    held: Vec<(EventId, u64)>,
    outbox: Outbox,
    /// The stored events that are yet to go into the outbox, each with the core that it is for. An event that has just been
    /// filled is slow to copy, since the processor must first finish all earlier writes.
    leaving: Vec<(EventId, u32)>,
    /// Whether events may wait in `leaving`. That is only so during `Core::run` and `Lender::look`.
    defers_exports: bool,
    /// Whether other cores keep copies of the directory and the world, and so must learn of each change to those.
    broadcasts: bool,
    /// This stays empty unless the core is that of a set-up.
    staged: Staged,
}

impl Effects {
    /// The effects of one of so many cores.
    pub fn new(cores: usize, recording: bool) -> Self {
        let slow_sends: u8 = if recording { RECORDING } else { 0 };
        Self {
            mode: Mode::Live,
            slow_sends,
            duration: 0,
            held: Vec::new(),
            outbox: Outbox::new(cores),
            leaving: Vec::new(),
            defers_exports: false,
            broadcasts: cores > 1,
            staged: Staged::default(),
        }
    }

    /// Has all sends take the path on which a schedule of faults acts, if the run `has_faults`.
    pub fn with_faults(mut self, has_faults: bool) -> Self {
        self.slow_sends |= if has_faults { SCHEDULED } else { 0 };
        self
    }

    /// Whether a send needs more than its record and its route.
    #[inline(always)]
    pub(super) fn holds_or_alters_sends(&self) -> bool {
        self.slow_sends & (EXPANDED | SCHEDULED) != 0
    }

    #[inline(always)]
    pub(super) fn mode(&self) -> Mode {
        self.mode
    }

    /// Has all further effects added to `staged`.
    pub fn begin_setup(&mut self, staged: Staged) {
        self.enter(Mode::Setup);
        self.set_recording(true);
        self.staged = staged;
    }

    pub fn begin_replay(&mut self) {
        self.enter(Mode::Replay);
    }

    #[inline]
    pub fn begin_speculative_event(&mut self) {
        self.enter(Mode::Speculative);
    }

    #[inline]
    fn enter(&mut self, mode: Mode) {
        debug_assert_eq!(self.mode, Mode::Live, "modes do not nest");
        self.mode = mode;
    }

    /// Ends a replay or a speculative event.
    #[inline]
    pub fn resume_live(&mut self) {
        self.mode = Mode::Live;
    }

    #[inline(always)]
    pub(super) fn has_slow_sends(&self) -> bool {
        self.slow_sends != 0
    }

    #[inline(always)]
    pub(super) fn is_recording(&self) -> bool {
        self.slow_sends & RECORDING != 0
    }

    #[inline(always)]
    pub fn set_recording(&mut self, recording: bool) {
        self.slow_sends = self.slow_sends & !RECORDING | if recording { RECORDING } else { 0 };
    }

    /// Whether an expanded call is running.
    #[inline(always)]
    pub fn is_expanded(&self) -> bool {
        self.slow_sends & EXPANDED != 0
    }

    #[inline]
    pub(super) fn set_expanded(&mut self, is_expanded: bool) {
        self.slow_sends = self.slow_sends & !EXPANDED | if is_expanded { EXPANDED } else { 0 };
    }

    /// The nanoseconds that the current event spans.
    #[inline]
    pub(super) fn duration(&self) -> u64 {
        self.duration
    }

    #[inline]
    pub fn set_duration(&mut self, duration: u64) {
        self.duration = duration;
    }

    #[inline]
    pub(super) fn held(&mut self) -> &mut Vec<(EventId, u64)> {
        &mut self.held
    }

    pub(super) fn staged(&mut self) -> &mut Staged {
        &mut self.staged
    }

    /// Takes what a set-up has made.
    pub fn take_staged(&mut self) -> Staged {
        std::mem::take(&mut self.staged)
    }

    #[inline]
    pub fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    #[inline]
    pub fn outbox_mut(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    #[inline]
    pub fn broadcasts(&self) -> bool {
        self.broadcasts
    }

    /// Turns broadcasts on or off, and returns how they were.
    pub fn replace_broadcasts(&mut self, broadcasts: bool) -> bool {
        std::mem::replace(&mut self.broadcasts, broadcasts)
    }

    /// Puts an event out for another core.
    #[inline(always)]
    pub fn export(&mut self, event: Event, core: usize) {
        self.hold_back(event.time);
        self.outbox.batch_for(core).push(event);
    }

    #[inline(always)]
    pub fn defers_exports(&self) -> bool {
        self.defers_exports
    }

    /// Notes that a stored event, which is due at `time`, is to go into the outbox.
    #[inline(always)]
    pub fn defer_export(&mut self, id: EventId, time: Time, core: u32, events: &mut EventSet) {
        self.hold_back(time);
        if self.leaving.len() >= EXPORT_BATCH {
            self.flush_exports(events);
        }
        self.leaving.push((id, core));
    }

    /// Starts or stops deferring exports. All deferred ones are in the outbox afterwards.
    #[inline]
    pub fn set_defers_exports(&mut self, defers: bool, events: &mut EventSet) {
        self.defers_exports = defers;
        if !self.leaving.is_empty() {
            self.flush_exports(events);
        }
    }

    #[inline(never)]
    fn flush_exports(&mut self, events: &mut EventSet) {
        for (id, core) in self.leaving.drain(..) {
            events.export(id, self.outbox.batch_for(core as usize));
        }
    }

    pub fn export_anti_message(&mut self, message: AntiMessage, core: usize) {
        self.hold_back(message.key.time);
        self.outbox.anti_messages[core].push(message);
    }

    /// Keeps the next epoch from starting later than `time`, since the outbox gives another core work then.
    #[inline]
    pub fn hold_back(&mut self, time: Time) {
        self.outbox.earliest = Some(self.outbox.earliest.map_or(time, |earliest| earliest.min(time)));
    }

    /// Makes room in the outbox for what cancels speculative events.
    pub fn prepare_cancellations(&mut self) {
        let cores: usize = self.outbox.events.len();
        self.outbox.anti_messages.resize_with(cores, Vec::new);
        self.outbox.stamps.resize_with(cores, Vec::new);
    }

    /// Notes a time from which the model wants no event to run. The earliest stands.
    pub fn add_stop(&mut self, stop: Option<Time>) {
        self.outbox.stop = self.outbox.stop.into_iter().chain(stop).min();
    }

    /// Adds a warning, unless the outbox has the same.
    pub fn add_warning(&mut self, warning: String) {
        if !self.outbox.warnings.contains(&warning) {
            self.outbox.warnings.push(warning);
        }
    }

    /// The number of events, flows, changes, moves and lines in the outbox.
    pub fn pending(&self) -> usize {
        let outbox: &Outbox = &self.outbox;
        let events: usize = outbox.events.iter().map(Vec::len).sum();
        events + outbox.flows.len() + outbox.broadcast.len() + outbox.moves.len() + outbox.records.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id, key, time};
    use crate::types::event::Kind;

    #[test]
    fn the_earliest_event_or_anti_message_holds_the_next_epoch_back() {
        let mut effects = Effects::new(3, false);
        effects.export(event(Kind::Call, 30, 0), 1);
        effects.export(event(Kind::Call, 50, 1), 2);
        assert_eq!((effects.outbox().earliest, effects.pending()), (Some(time(30)), 2));
        effects.prepare_cancellations();
        effects.export_anti_message(AntiMessage { key: key(20), target: id(2) }, 2);
        assert_eq!(effects.outbox().earliest, Some(time(20)));
    }

    #[test]
    fn the_earliest_stop_stands() {
        let mut effects = Effects::new(1, false);
        for stop in [None, Some(time(9)), Some(time(4)), None, Some(time(6))] {
            effects.add_stop(stop);
        }
        assert_eq!(effects.outbox().stop, Some(time(4)));
    }
}
