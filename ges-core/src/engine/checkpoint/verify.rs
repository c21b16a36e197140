//! Restores each entity of a checkpoint as it is written, on a spare core, to be sure that it can be restored.

use crate::engine::core::Core;
use crate::engine::data::errors::{shared_state, with_suspects};
use crate::engine::data::round_trip;
use crate::engine::data::settings::Settings;
use crate::engine::packed_entity::PackedEntity;
use crate::engine::parts::journal::Journal;
use crate::metrics::Meters;
use crate::types::state::{Access, State};
use crate::{Error, ErrorKind, Result, Time, hook, running, value};

#[derive(Debug, Default)]
pub(super) struct Verifier {
    /// The spare core is made for the first entity that needs a replay, and is empty between two replays.
    spare: Option<Box<Core>>,
}

impl Verifier {
    /// Checks the packed form of the current entity of `core`, and changes nothing there.
    pub fn verify(&mut self, core: &mut Core, packed: &PackedEntity, now: Time) -> Result<()> {
        let at = core.run.slot();
        if core.entities[at].state.admits(Access::Exclusive) {
            reads_back(&core.entities[at].state, packed.fingerprint.state)?;
        }
        let may_share = packed.ty.profile().shared_mutables().next().is_some();
        let blame_sharing = |error: Error| match error.kind() {
            ErrorKind::ReplayMismatch if may_share => shared_state(ErrorKind::Serialization, packed.ty),
            _ => error,
        };
        if core.entities[at].suspended() > 0 {
            return self.replay(core, packed, now).map_err(blame_sharing);
        }
        // An entity's own events lead from its last snapshot to its state, unless somebody else has changed that too.
        let own = core.journals.as_ref().filter(|_| may_share).map(|journals| journals.get(at).clone());
        let Some(journal) = own.filter(|journal: &Journal| !journal.is_empty()) else { return Ok(()) };
        let since_snapshot = core.describe_current(core.index, journal)?;
        self.replay(core, &since_snapshot, now).map_err(blame_sharing)
    }

    /// Rebuilds a copy of an entity on the spare core, and removes it again.
    fn replay(&mut self, core: &Core, packed: &PackedEntity, now: Time) -> Result<()> {
        let spare = self.spare.get_or_insert_with(|| {
            Box::new(Core::new(core.index, Settings { journals: true, ..core.settings.clone().unobserved() }))
        });
        let copy = PackedEntity {
            journal: packed.journal.clone(),
            state: None,
            fingerprint: packed.fingerprint.clone(),
            family: None,
            meters: Meters::default(),
            channels: None,
            events: Vec::new(),
            ..*packed
        };
        // A panic that the model has caught is not printed again.
        running::run_as(running::get(), || {
            hook::quietly(|| spare.unpack(copy, now));
            if let Some(failure) = spare.failure() {
                return Err(failure.error.clone());
            }
            let at = spare.run.slot();
            spare.turn_to(at, now);
            spare.discard_tasks()?;
            spare.journals().take(at);
            spare.entities.forget(packed.id);
            spare.remove_current();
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
