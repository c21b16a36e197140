//! Copies of states and events that have been written and read back, as a move or a restore would.

use crate::types::event::Event;
use crate::types::state::State;
use crate::value::{self, Attachments, Purpose, attachments, format};
use crate::wire::Portable;
use crate::{Error, ErrorKind, Result};

/// A copy of an event, and the attachments of its bytes. The bytes are left in `scratch`.
pub(crate) fn of_event(event: &mut Event, scratch: &mut Vec<u8>) -> Result<(Event, Attachments)> {
    scratch.clear();
    let (written, attachments) = attachments::of(|| event.write(scratch));
    written?;
    let mut bytes = &scratch[..];
    let copy = Event::read(&mut bytes)?;
    if bytes.is_empty() {
        Ok((copy, attachments))
    } else {
        Err(reads_too_little(format_args!("a value of `{:?}`", event.method())))
    }
}

/// A copy of a state that no `&mut self` method has.
pub(crate) fn of_state(state: &State) -> Result<State> {
    let mut bytes = Vec::new();
    let (stored, _attachments) = attachments::of(|| state.store(Purpose::Store, &mut bytes));
    stored?;
    // The compact format cannot say which field is at fault, but the named one may.
    read_whole(state, &bytes).map_err(|error| {
        let write = || Purpose::Store.during(|| format::write_named(&mut bytes, 0, &state.writer()));
        let (written, _attachments) = attachments::of(write);
        written.and_then(|()| read_whole(state, &bytes)).err().unwrap_or(error)
    })
}

fn read_whole(original: &State, mut bytes: &[u8]) -> Result<State> {
    let copy = State::load(original.ty(), Purpose::Store, &mut bytes)?;
    if bytes.is_empty() { Ok(copy) } else { Err(reads_too_little(format_args!("`{}`", original.ty().name))) }
}

#[cold]
fn reads_too_little(what: impl std::fmt::Display) -> Error {
    let cause = format_args!("{what} could not be read back: its `Deserialize` reads less than its `Serialize` wrote");
    Error::new(ErrorKind::Serialization, cause).with_remedy(value::SYMMETRY)
}
