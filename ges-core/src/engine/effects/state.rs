//! The part of a core that knows its mode, and holds the outputs that have yet to leave it.

use crate::Time;
use crate::engine::data::messages::{AntiMessage, Outbox};
use crate::engine::data::staged::Staged;
use crate::memory::prefetch_for_write;
use crate::types::event::Event;

/// The outbox is prefetched this many events ahead.
const WRITE_AHEAD: usize = 8;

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

pub(crate) struct Effects {
    mode: Mode,
    /// Whether a send is journalled, transcribed, traced or staged, and so cannot take the fast path.
    recording: bool,
    outbox: Outbox,
    /// This stays empty unless the core is that of a set-up.
    staged: Staged,
}

impl Effects {
    /// The effects of one of so many cores.
    pub fn new(cores: usize, recording: bool) -> Self {
        let outbox = Outbox { events: (0..cores).map(|_| Vec::new()).collect(), ..Outbox::default() };
        Self { mode: Mode::Live, recording, outbox, staged: Staged::default() }
    }

    #[inline(always)]
    pub(super) fn mode(&self) -> Mode {
        self.mode
    }

    /// Has all further effects added to `staged`.
    pub fn begin_setup(&mut self, staged: Staged) {
        self.enter(Mode::Setup);
        self.recording = true;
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
    pub(super) fn is_recording(&self) -> bool {
        self.recording
    }

    pub fn set_recording(&mut self, recording: bool) {
        self.recording = recording;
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

    /// Puts an event out for another core.
    #[inline(always)]
    pub fn export(&mut self, event: Event, core: usize) {
        self.hold_back(event.time);
        let events: &mut Vec<Event> = &mut self.outbox.events[core];
        // The buffer was last read by another core, so each write would otherwise wait for that one's cache.
        prefetch_for_write(events.as_ptr_range().end.wrapping_add(WRITE_AHEAD));
        events.push(event);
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
    pub(super) fn add_warning(&mut self, warning: String) {
        if !self.outbox.warnings.contains(&warning) {
            self.outbox.warnings.push(warning);
        }
    }

    /// The number of events, flows, changes, moves and lines in the outbox.
    pub fn pending(&self) -> usize {
        let outbox: &Outbox = &self.outbox;
        let events: usize = outbox.events.iter().map(Vec::len).sum();
        events + outbox.flows.len() + outbox.broadcast.len() + outbox.moves.len() + outbox.log.len()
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
