//! Restores each entity of a checkpoint as it is written, on a spare core, to be sure that it can be restored.

use super::journal::Journal;
use super::migration::with_suspects;
use super::transcript::shared_state;
use super::{Core, PackedEntity, Settings, round_trip};
use crate::metrics::Meters;
use crate::running;
use crate::types::state::{Access, State};
use crate::{Error, ErrorKind, Result, Time, hook, value};

#[derive(Debug, Default)]
pub(super) struct Verifier {
    /// It is made for the first entity that needs a replay, and has no entity between two of those.
    spare: Option<Box<Core>>,
}

impl Verifier {
    /// Checks the parcel of the current entity of `core`, and changes nothing there.
    pub fn verify(&mut self, core: &mut Core, parcel: &PackedEntity, now: Time) -> Result<()> {
        let at = core.current.slot;
        if core.slots[at].state.admits(Access::Exclusive) {
            reads_back(&core.slots[at].state, parcel.fingerprint.state)?;
        }
        let may_share = parcel.ty.profile().shared_mutables().next().is_some();
        let blame_sharing = |error: Error| match error.kind() {
            ErrorKind::ReplayMismatch if may_share => shared_state(ErrorKind::Serialization, parcel.ty),
            _ => error,
        };
        if core.slots[at].suspended() > 0 {
            return self.replay(core, parcel, now).map_err(blame_sharing);
        }
        // An entity's own events lead from its last snapshot to its state, unless somebody else has changed that too.
        let running = core.journals.as_ref().filter(|_| may_share).map(|journals| journals.get(at).clone());
        let Some(journal) = running.filter(|journal: &Journal| !journal.is_empty()) else { return Ok(()) };
        let since_snapshot = core.label(at, core.index, journal)?;
        self.replay(core, &since_snapshot, now).map_err(blame_sharing)
    }

    fn replay(&mut self, core: &Core, parcel: &PackedEntity, now: Time) -> Result<()> {
        let spare = self.spare.get_or_insert_with(|| {
            let plain = Settings {
                journals: true,
                load_reports: false,
                transcript: None,
                trace: None,
                ..core.settings.clone()
            };
            Box::new(Core::new(core.index, plain))
        });
        let copy = PackedEntity {
            journal: parcel.journal.clone(),
            state: None,
            fingerprint: parcel.fingerprint.clone(),
            family: None,
            meters: Meters::default(),
            events: Vec::new(),
            ..*parcel
        };
        // A panic that the model has caught is not printed again.
        running::run_as(running::get(), || {
            hook::quietly(|| spare.unpack(copy, now));
            if let Some(failure) = spare.failure() {
                return Err(failure.error.clone());
            }
            let at = spare.current.slot;
            spare.turn_to(at, now);
            spare.discard_tasks()?;
            spare.journals().take(at);
            spare.directory.remove(parcel.id);
            spare.take_out(at, parcel.id);
            Ok(())
        })
    }
}

impl Drop for Verifier {
    fn drop(&mut self) {
        // The real core learns of a stack that was leaked here when it is dismantled itself.
        let _ = self.spare.take().map(|spare| spare.dismantle());
    }
}

/// Checks that a state comes back from serde with the same `hash`, and names the field that does not.
fn reads_back(state: &State, hash: Option<u64>) -> Result<()> {
    let ty = state.ty();
    let copy = round_trip::of_state(state).map_err(|error| with_suspects(error, &ty.profile().hazards))?;
    if Some(copy.hash()?) == hash {
        return Ok(());
    }
    let outlines = (ty.outline)(state).zip((ty.outline)(&copy));
    let path = outlines.as_ref().and_then(|(before, after)| before.first_difference(after)).unwrap_or_default();
    let cause =
        format_args!("`{}` comes back from serde with another value, or in another order", value::place(ty.name, path));
    let error = Error::new(ErrorKind::Serialization, cause).with_remedy(
        "make its `Deserialize` give what was written; for a hash table, use a `BTreeMap` or a `BTreeSet`, or mark the \
         entity's field `#[entity(unordered)]`",
    );
    Err(with_suspects(error, &ty.profile().hazards))
}
