//! The ways in which serde can change a value that it writes and reads back, and the user's messages for each.

use crate::{Error, ErrorKind};

/// A part of a type that serde may not bring back as it was.
#[derive(Debug)]
pub(crate) struct Hazard {
    /// The part, as in `Node::connections`.
    pub place: String,
    pub kind: HazardKind,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum HazardKind {
    /// The part is a field that serde skips.
    Skipped,
    /// The part is of this type, which is larger than the fields that serde reads of it.
    SkippedInside(String),
    /// The part is a collection of this type, which comes back with its free slots in another order.
    FreeList(String),
    /// The part is an `Arc` or a `Shared` whose content can change, and of which each reader gets a copy of its own.
    SharedMutable,
}

const LOSSY: &str = "mark the entity's field `#[entity(lossy)]` if no result depends on it";

impl Hazard {
    /// Whether the engine avoids reading such a value back wherever it can. A skipped field is simply reset, since the
    /// model asks for that.
    pub fn is_avoided(&self) -> bool {
        matches!(self.kind, HazardKind::FreeList(_) | HazardKind::SharedMutable)
    }

    /// Says what is wrong with the part, as a clause.
    pub fn description(&self) -> String {
        let place = &self.place;
        match &self.kind {
            HazardKind::Skipped => format!("serde skips `{place}`"),
            HazardKind::SkippedInside(ty) => format!("serde skips a field of the `{ty}` in `{place}`"),
            HazardKind::FreeList(ty) => {
                format!("`{place}` is a `{ty}`, which comes back from serde with other keys to hand out next")
            }
            HazardKind::SharedMutable => {
                format!("`{place}` points to shared data that can change, and a copy of it is shared with nobody")
            }
        }
    }

    pub fn remedy(&self) -> String {
        let change = match self.kind {
            HazardKind::Skipped | HazardKind::SkippedInside(_) => "let serde store the field",
            HazardKind::FreeList(_) => "use a `BTreeMap` with a counter for its keys",
            HazardKind::SharedMutable => "keep what entities share in an entity of its own, or in a metric",
        };
        format!("{change}, or {LOSSY}")
    }

    /// The warning for a value that is read back for a `purpose`, such as "move".
    pub fn warning(&self, purpose: &str) -> String {
        let place = &self.place;
        match self.kind {
            HazardKind::Skipped => {
                format!("a {purpose} resets `{place}`, which serde skips; the result must not depend on it")
            }
            _ => format!("a {purpose} may change the result, since {}; {}", self.description(), self.remedy()),
        }
    }

    /// The error for a value that cannot be read back at all without changing the result.
    pub fn refusal(&self) -> Option<Error> {
        let is_certain = matches!(self.kind, HazardKind::FreeList(_));
        is_certain.then(|| Error::new(ErrorKind::Serialization, self.description()).with_remedy(self.remedy()))
    }
}
