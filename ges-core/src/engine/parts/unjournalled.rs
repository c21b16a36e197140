//! What a core keeps of the running call, if that is [unjournalled](crate::engine::unjournalled).

use super::call_copy::CallCopy;
use super::ids::MethodRow;
use super::slot::Slot;
use crate::Result;
use crate::types::event::{Event, Kind};
use crate::value::{Attachments, attachments};

pub(crate) struct Unjournalled {
    copy: CallCopy,
    /// The inputs that the copy lacks, as a journal has them: the call if it could not be copied, and what it has read.
    inputs: Vec<u8>,
    /// The attachments of the inputs.
    attachments: Attachments,
    /// For each method, whether its calls may run with no journal.
    is_allowed: Vec<bool>,
}

impl Unjournalled {
    pub fn new(is_allowed: Vec<bool>) -> Self {
        Self { copy: CallCopy::empty(), inputs: Vec::new(), attachments: Attachments::default(), is_allowed }
    }

    /// Whether an event for the entity in `slot` may run with no journal.
    #[inline(always)]
    pub fn allows(&self, event: &Event, slot: &Slot) -> bool {
        event.kind() == Kind::Call
            && self.is_allowed.get(usize::from(event.row())) == Some(&true)
            && slot.can_be_copied()
    }

    /// Has all later calls of a method journalled.
    pub fn forbid(&mut self, method: MethodRow) {
        if let Some(is_allowed) = self.is_allowed.get_mut(usize::from(method)) {
            *is_allowed = false;
        }
    }

    /// Keeps a call that is about to run, and its entity.
    #[inline(always)]
    pub fn begin(&mut self, call: &mut Event, slot: &Slot) -> Result<()> {
        self.clear_inputs();
        let is_copied: bool = self.copy.fill(slot, call);
        if is_copied { Ok(()) } else { self.serialise(call) }
    }

    #[inline(never)]
    fn serialise(&mut self, call: &mut Event) -> Result<()> {
        self.append(|out| call.encode(out))
    }

    /// Forgets the inputs of the last call.
    #[inline(always)]
    pub fn clear_inputs(&mut self) {
        if !self.inputs.is_empty() {
            self.inputs.clear();
            if !self.attachments.is_empty() {
                self.attachments = Attachments::default();
            }
        }
    }

    /// Adds an input of the running call.
    #[inline]
    pub fn append(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let written: Result<()> = write(&mut self.inputs);
        if attachments::any() {
            self.attachments.merge(attachments::take());
        }
        written
    }

    pub fn copy(&self) -> &CallCopy {
        &self.copy
    }

    /// Takes the inputs that the copy lacks, and their attachments.
    pub fn take_inputs(&mut self) -> (Vec<u8>, Attachments) {
        (std::mem::take(&mut self.inputs), std::mem::take(&mut self.attachments))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, slot};
    use crate::types::registry;

    fn for_all_methods() -> Unjournalled {
        Unjournalled::new(vec![true; registry::rows().len()])
    }

    #[test]
    fn only_a_plain_call_of_an_idle_entity_needs_no_journal_until_its_method_is_forbidden() {
        let (mut unjournalled, mut slot, call) = (for_all_methods(), slot(2), event(Kind::Call, 10, 0));
        assert!(unjournalled.allows(&call, &slot));
        assert!(!unjournalled.allows(&event(Kind::Round, 10, 0), &slot));
        slot.add_sleeper(1, 0);
        assert!(!unjournalled.allows(&call, &slot));
        slot.remove_sleeper(1, 0);
        slot.extra().snapshot_state.down = true;
        assert!(!unjournalled.allows(&call, &slot));
        slot.extra().snapshot_state.down = false;
        assert!(unjournalled.allows(&call, &slot));
        unjournalled.forbid(call.row());
        assert!(!unjournalled.allows(&call, &slot));
    }

    #[test]
    fn a_call_finds_its_entity_as_it_was_and_none_of_the_inputs_of_the_call_before() {
        let (mut unjournalled, mut slot) = (for_all_methods(), slot(2));
        for counter in [7, 8] {
            slot.counter = counter;
            unjournalled.begin(&mut event(Kind::Call, 10, counter), &slot).unwrap();
            slot.counter = 100;
            unjournalled.append(|out| crate::value::encode(&(counter as u8), out)).unwrap();
        }
        assert_eq!(unjournalled.copy().to_slot().counter, 8);
        // A journal has a call with no value in four words.
        let (inputs, _) = unjournalled.take_inputs();
        assert_eq!((inputs.len(), inputs[8], inputs[32]), (33, 8, 8));
    }
}
