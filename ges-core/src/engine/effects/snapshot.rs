//! What an event may do to its own entity's journal, beyond adding to it.

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::parts::history::Effect;
use crate::engine::parts::journal::Journal;

/// The kind of an unjournalled call that has suspended, which says where its journal comes from.
pub(crate) enum Suspended {
    /// The core has a copy of the call.
    Live,
    /// The undo record of the call has its copy.
    Speculative,
    /// The journal exists, and is being replayed.
    Replayed,
}

impl Core {
    pub(crate) fn suspended_call(&self) -> Suspended {
        match self.effects.mode() {
            Mode::Live | Mode::Setup => Suspended::Live,
            Mode::Speculative => Suspended::Speculative,
            Mode::Replay => Suspended::Replayed,
        }
    }

    /// Whether the running event may start its entity's journal anew. A replay may not, since it reads that journal.
    #[inline]
    pub(crate) fn may_take_snapshot(&self) -> bool {
        matches!(self.effects.mode(), Mode::Live | Mode::Speculative)
    }

    /// Whether the running event may drop journals. A speculative event may not, since a rollback needs them.
    #[inline]
    pub(crate) fn may_drop_journals(&self) -> bool {
        self.effects.mode() == Mode::Live
    }

    /// Takes the current entity's journal, to go on from it. A speculative event keeps a copy for a rollback.
    pub(crate) fn take_journal(&mut self) -> Journal {
        let at = self.run.slot();
        let journal: Journal = self.journals().take(at);
        if self.effects.mode() == Mode::Speculative {
            self.speculation.note(Effect::Journal(Box::new(journal.clone())));
        }
        journal
    }

    /// Ends the current entity's journal, and returns an empty buffer for the next. A speculative event keeps the old
    /// journal for a rollback.
    pub(crate) fn end_journal(&mut self) -> Vec<u8> {
        let at = self.run.slot();
        let old: Journal = self.journals().take(at);
        if self.effects.mode() != Mode::Speculative {
            return old.into_buffer();
        }
        let buffer: Vec<u8> = Vec::with_capacity(old.open_len());
        self.speculation.note(Effect::Journal(Box::new(old)));
        buffer
    }
}
