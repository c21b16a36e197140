//! What must stay with the bytes of stored values: the shared data that they refer to, and the hazards of their types.
//!
//! Storing a value leaves its attachments in a thread-local, and whoever keeps the bytes [`take`]s them from there.

use std::cell::{Cell, RefCell};

use super::hazard::Hazard;
use super::profile::Profile;
use super::table::{self, Table, TableSet, TableWriter};
use crate::Result;

/// These random bytes begin a [sealed](seal) value that has tables. Checkpoints store them.
const SEALED: [u8; 8] = [0xe9, 0xb2, 0x87, 0xfc, 0xd5, 0x93, 0xae, 0x4b];

/// The attachments of some stored values.
#[derive(Clone, Debug, Default)]
pub struct Attachments {
    /// The contents of the [`Shared`](crate::Shared)s in the values, which must live for as long as the bytes do.
    tables: TableSet,
    /// The profiles of the values' types, for the types that have hazards.
    profiles: Vec<&'static Profile>,
}

thread_local! {
    static PENDING: RefCell<Attachments> = RefCell::default();
    /// Whether `PENDING` has anything. This flag is cheaper to read than `PENDING` itself.
    static ANY: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn attach_table(table: Table) {
    ANY.set(true);
    PENDING.with_borrow_mut(|pending| pending.tables.insert(table));
}

pub(super) fn attach_profile(profile: &'static Profile) {
    ANY.set(true);
    PENDING.with_borrow_mut(|pending| pending.add_profile(profile));
}

/// Whether there is anything to [`take`].
#[inline(always)]
pub(crate) fn any() -> bool {
    ANY.get()
}

/// Takes the attachments of everything that this thread has stored since the last call.
#[must_use]
pub fn take() -> Attachments {
    if ANY.replace(false) { PENDING.take() } else { Attachments::default() }
}

/// Runs `work`, and returns the attachments of what it has stored. The attachments of earlier values stay pending.
pub(crate) fn of<R>(work: impl FnOnce() -> R) -> (R, Attachments) {
    let earlier = take();
    let result = work();
    let own = take();
    earlier.attach();
    (result, own)
}

impl Attachments {
    /// Whether nothing is attached.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.tables.is_empty() && self.profiles.is_empty()
    }

    pub(crate) fn add_profile(&mut self, profile: &'static Profile) {
        if !profile.hazards.is_empty() && !self.profiles.iter().any(|&known| std::ptr::eq(known, profile)) {
            self.profiles.push(profile);
        }
    }

    pub(crate) fn add_hazards_of(&mut self, other: &Self) {
        other.profiles.iter().for_each(|profile| self.add_profile(profile));
    }

    /// Estimates the additional memory that merging `more` into these attachments would keep alive.
    pub(crate) fn growth(&self, more: &Self) -> usize {
        more.tables.iter().filter(|table| !self.tables.contains(table)).map(Table::share_of_size).sum()
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.tables.merge(other.tables);
        for profile in other.profiles {
            self.add_profile(profile);
        }
    }

    /// Makes the attachments pending again, for bytes that are copied into other stored bytes.
    pub(crate) fn attach(self) {
        if !self.is_empty() {
            ANY.set(true);
            PENDING.with_borrow_mut(|pending| pending.merge(self));
        }
    }

    /// The contents of the `Shared`s.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.tables.iter()
    }

    pub(super) fn into_tables(self) -> TableSet {
        self.tables
    }

    pub(crate) fn hazards(&self) -> impl Iterator<Item = &'static Hazard> + use<'_> {
        self.profiles.iter().flat_map(|profile| &profile.hazards)
    }

    /// The warnings for the user if the values are read back for a `purpose`, such as "move".
    ///
    /// # Errors
    ///
    /// If one of the values is sure to come back changed.
    pub fn warnings(&self, purpose: &str) -> Result<Vec<String>> {
        let mut warnings: Vec<String> = Vec::new();
        for hazard in self.hazards() {
            if let Some(error) = hazard.refusal() {
                return Err(error);
            }
            warnings.push(hazard.warning(purpose));
        }
        Ok(warnings)
    }

    /// Appends the ids of the tables, whose contents travel separately.
    pub(crate) fn write_ids(&self, out: &mut Vec<u8>) -> Result<()> {
        self.tables.write_ids(out)
    }

    /// Reads the ids that [`write_ids`](Self::write_ids) wrote, and finds their tables.
    pub(crate) fn read_ids(bytes: &mut &[u8]) -> Result<Self> {
        Ok(Self { tables: TableSet::read_ids(bytes)?, profiles: Vec::new() })
    }
}

/// Returns the bytes that `store` writes, preceded by the tables that they need, so that any process can read them at
/// any time. The attachments that it returns hold only the hazards.
pub(crate) fn seal(store: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<(Vec<u8>, Attachments)> {
    let mut bytes = Vec::new();
    let (stored, mut attachments) = of(|| store(&mut bytes));
    stored?;
    if attachments.tables.is_empty() {
        return Ok((bytes, attachments));
    }
    let mut sealed = SEALED.to_vec();
    TableWriter::default().write(attachments.tables(), &mut sealed)?;
    sealed.append(&mut bytes);
    attachments.tables = TableSet::default();
    Ok((sealed, attachments))
}

/// Takes the tables off the front of [sealed](seal) bytes. The caller keeps the tables while it reads the rest.
pub(crate) fn unseal(bytes: &mut &[u8]) -> Result<Vec<Table>> {
    let Some(rest) = bytes.strip_prefix(&SEALED) else { return Ok(Vec::new()) };
    *bytes = rest;
    table::read_tables(bytes)
}
