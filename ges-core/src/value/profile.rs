//! What the engine needs to know of a type before it stores values of that type. A [probe](super::probe) finds this
//! out.
//!
//! A profile is made when it is first needed. So a run that stores nothing calls no `Deserialize` of the model, unless
//! it has to [look for a semaphore](crate::model::handover) in a call.

use std::any::TypeId;
use std::cell::RefCell;

use rustc_hash::{FxHashMap, FxHashSet};

use super::fault::{place, short_name};
use super::hazard::{Hazard, HazardKind};
use super::probe::{self, Content, Part, Request, Root, Type};

/// The collections whose `Deserialize` rebuilds their list of free slots in another order.
const FREE_LISTS: [&str; 4] =
    ["slab::Slab<", "slotmap::basic::SlotMap<", "slotmap::dense::DenseSlotMap<", "generational_arena::Arena<"];
/// The pointers whose clones share their content.
const ARCS: [&str; 2] = ["alloc::sync::Arc<", "ges_core::model::shared::Shared<"];
/// These words are in the names of the types that can change behind a shared reference.
const MUTABLE: [&str; 3] = ["Mutex<", "RwLock<", "::Atomic"];
/// The types of GES that a wait or a permit can refer to from outside the entity's fields.
const WAITABLE: [&str; 3] =
    ["ges_core::model::semaphore::Semaphore", "ges_core::model::queue::Queue<", "ges_core::model::resources::"];

/// What `#[entity]` has seen on one field of its struct.
#[derive(Debug)]
pub struct FieldNotes {
    /// The field's name in Rust.
    pub name: &'static str,
    /// The field's name for serde, apart from letter case and separators.
    pub serde_name: &'static str,
    /// Whether serde skips the field when it writes.
    pub skips_writing: bool,
    /// Whether serde skips the field when it reads.
    pub skips_reading: bool,
    /// Whether the field is marked `#[entity(lossy)]`.
    pub is_lossy: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Profile {
    /// Whether values of the type cannot be read back from the compact format.
    pub needs_names: bool,
    pub hazards: Vec<Hazard>,
    /// Whether a part of the type is a `Semaphore` or a `Queue`.
    pub may_hold_waitable: bool,
    /// One line for each part. Checkpoints store these, so their wording is part of that format.
    pub lines: Vec<String>,
}

/// Returns the profile of a codec, and calls `make` the first time. The profile of an entity differs from that of the
/// plain struct.
pub(super) fn cached(id: TypeId, is_entity: bool, make: &dyn Fn() -> Profile) -> &'static Profile {
    type Profiles = FxHashMap<(TypeId, bool), &'static Profile>;
    static PROCESS_CACHE: std::sync::Mutex<Option<Profiles>> = std::sync::Mutex::new(None);
    thread_local! {
        static THREAD_CACHE: RefCell<Profiles> = RefCell::default();
    }
    let key = (id, is_entity);
    if let Some(known) = THREAD_CACHE.with_borrow(|profiles| profiles.get(&key).copied()) {
        return known;
    }
    let lock = || PROCESS_CACHE.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let known = lock().as_ref().and_then(|profiles| profiles.get(&key).copied());
    // The lock is not held while `make` runs the model's code. A program has few types, so each profile is leaked.
    let profile = known.unwrap_or_else(|| {
        let made = make();
        *lock().get_or_insert_default().entry(key).or_insert_with(|| Box::leak(Box::new(made)))
    });
    THREAD_CACHE.with_borrow_mut(|profiles| profiles.insert(key, profile));
    profile
}

impl Profile {
    /// The parts through which a value can share data that changes.
    pub fn shared_mutables(&self) -> impl Iterator<Item = &Hazard> {
        self.hazards.iter().filter(|hazard| hazard.kind == HazardKind::SharedMutable)
    }

    /// Makes the profile of a value, or of the arguments of a call. An entity has `notes` on some of its fields.
    pub(super) fn of(roots: &[Root], notes: &[FieldNotes]) -> Self {
        let mut profile = Self::default();
        for &root in roots {
            let tree = probe::probe(root);
            let mut flat = Vec::new();
            flatten(&tree, &mut flat);
            let name = short_name(tree.declared.map_or("", |ty| ty.name));
            for note in notes.iter().filter(|note| note.skips_writing || note.skips_reading) {
                // A field that only one side skips would shift the fields behind it in the compact format.
                profile.needs_names |= note.skips_writing != note.skips_reading;
                if !note.is_lossy {
                    profile.hazards.push(Hazard { place: place(&name, [note.name]), kind: HazardKind::Skipped });
                }
            }
            Walk { profile: &mut profile, parts: &flat, notes, root: &name, path: Vec::new() }.visit(&tree);
        }
        profile
    }
}

/// Lists the parts in the order of their numbers.
fn flatten<'a>(part: &'a Part, list: &mut Vec<&'a Part>) {
    list.push(part);
    if let Content::Parts(parts) = &part.content {
        for inner in parts {
            flatten(inner, list);
        }
    }
}

/// Fills in a profile from the tree of one type.
struct Walk<'a> {
    profile: &'a mut Profile,
    parts: &'a [&'a Part],
    notes: &'a [FieldNotes],
    root: &'a str,
    /// The labels that lead to the part that is being visited, without the empty ones.
    path: Vec<&'a str>,
}

impl<'a> Walk<'a> {
    fn visit(&mut self, part: &'a Part) {
        let depth = self.path.len();
        if !part.label.is_empty() {
            self.path.push(&part.label);
        }
        self.profile.lines.push(line(&self.path, part));
        self.profile.needs_names |= matches!(part.found, Some((Request::Any, _)));
        self.profile.may_hold_waitable |= names(part).any(|name| has_any(name, &WAITABLE));
        if let Some(kind) = self.hazard_of(part) {
            self.add_hazard(kind);
        }
        if let Content::Parts(parts) = &part.content {
            for inner in parts {
                self.visit(inner);
            }
        }
        self.path.truncate(depth);
    }

    fn hazard_of(&self, part: &Part) -> Option<HazardKind> {
        let (_, made) = part.found?;
        if FREE_LISTS.iter().any(|name| made.name.starts_with(name)) {
            return Some(HazardKind::FreeList(short_name(made.name)));
        }
        if part.declared.is_some_and(|ty| is_arc(ty.name)) && self.is_mutable(part, &mut FxHashSet::default()) {
            return Some(HazardKind::SharedMutable);
        }
        // The skipped fields of an entity's own struct are known by name from the macro's notes.
        let is_noted = std::ptr::eq(part, self.parts[0]) && self.notes.iter().any(|note| note.skips_reading);
        (!is_noted && has_unread_fields(part)).then(|| HazardKind::SkippedInside(short_name(made.name)))
    }

    fn add_hazard(&mut self, kind: HazardKind) {
        let field = self.path.first().copied().unwrap_or("0");
        if !self.notes.iter().any(|note| note.is_lossy && letters(note.serde_name).eq(letters(field))) {
            self.profile.hazards.push(Hazard { place: place(self.root, &self.path), kind });
        }
    }

    /// Whether anything in a part can change behind a shared reference.
    fn is_mutable(&self, part: &Part, seen: &mut FxHashSet<usize>) -> bool {
        if names(part).any(|name| has_any(name, &MUTABLE) || has_any(name, &WAITABLE)) {
            return true;
        }
        match &part.content {
            Content::Parts(parts) => parts.iter().any(|inner| self.is_mutable(inner, seen)),
            Content::Repeat(first) => {
                let is_new: bool = seen.insert(*first);
                is_new && self.is_mutable(self.parts[*first], seen)
            }
        }
    }
}

/// The names of a part's type: as declared, and as its visitor makes it.
fn names(part: &Part) -> impl Iterator<Item = &'static str> {
    part.declared.into_iter().chain(part.found.map(|(_, made)| made)).map(|ty| ty.name)
}

fn has_any(name: &str, words: &[&str]) -> bool {
    words.iter().any(|word| name.contains(word))
}

/// The lower-case letters and digits of a name, which no `rename_all` changes.
fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase)
}

/// Whether a type is an `Arc` or a `Shared`, possibly inside `Option`s and `Box`es, whose content has no declared type
/// in a probe.
fn is_arc(mut name: &str) -> bool {
    while let Some(inner) = ["core::option::Option<", "alloc::boxed::Box<"].iter().find_map(|it| name.strip_prefix(it))
    {
        name = inner;
    }
    ARCS.iter().any(|arc| name.starts_with(arc))
}

/// Whether a struct or an enum takes more memory than the fields that serde reads of it can account for.
///
/// Rust orders fields so that a struct has padding only at its end. A skipped field that fits into that goes unnoticed.
fn has_unread_fields(part: &Part) -> bool {
    let Some((request, made)) = part.found else { return false };
    let Content::Parts(parts) = &part.content else { return false };
    let read = match request {
        Request::Struct("", _) | Request::TupleStruct("", _) => None,
        Request::Struct(..) | Request::TupleStruct(..) => size_of_fields(part),
        // The tag comes first and takes at most one alignment, unless there are more variants than a byte can count.
        Request::Enum(_, variants) if variants.len() <= 256 => {
            let sizes: Option<Vec<usize>> = parts.iter().map(size_of_fields).collect();
            sizes.map(|sizes| made.align + sizes.into_iter().max().unwrap_or(0))
        }
        _ => None,
    };
    read.is_some_and(|read| made.size > read.next_multiple_of(made.align))
}

fn size_of_fields(part: &Part) -> Option<usize> {
    let Content::Parts(fields) = &part.content else { return None };
    fields.iter().map(|field| field.declared.map(|Type { size, .. }| size)).sum()
}

/// Describes a part for a checkpoint, without the names of Rust types, which change with the compiler.
fn line(path: &[&str], part: &Part) -> String {
    let what = match part.found.map(|(request, _)| request) {
        None => "unknown".to_owned(),
        Some(Request::Any) => "anything".to_owned(),
        Some(Request::Option) => "Option".to_owned(),
        Some(Request::List) => "list".to_owned(),
        Some(Request::Map) => "map".to_owned(),
        Some(Request::Leaf(name) | Request::Newtype(name)) => name.to_owned(),
        Some(Request::Tuple(count)) => format!("({count} items)"),
        Some(Request::TupleStruct(name, count)) => format!("{name}({count} items)"),
        Some(Request::Struct(name, fields)) => format!("{name} {{ {} }}", fields.join(", ")),
        Some(Request::Enum(name, variants)) => format!("enum {name} {{ {} }}", variants.join(", ")),
    };
    let repeat =
        if let Content::Repeat(first) = part.content { format!(", as in part {first}") } else { String::new() };
    let colon = if path.is_empty() { "" } else { ": " };
    format!("{}{colon}{}{repeat}", path.join("."), what.trim_start())
}

#[cfg(test)]
#[expect(dead_code, reason = "the types are only probed")]
mod tests {
    use std::collections::BTreeMap;
    use std::sync::atomic::AtomicU8;
    use std::sync::{Arc, Mutex};
    use std::time::Duration;

    use serde::de::{DeserializeOwned, Error as _};
    use serde::{Deserialize, Deserializer};

    use super::*;

    fn profile<T: DeserializeOwned>() -> Profile {
        Profile::of(&[Root::of::<T>()], &[])
    }

    fn hazards<T: DeserializeOwned>() -> Vec<(String, HazardKind)> {
        profile::<T>().hazards.into_iter().map(|hazard| (hazard.place, hazard.kind)).collect()
    }

    /// It takes only this number.
    struct Only<const N: u32>;

    impl<'de, const N: u32> Deserialize<'de> for Only<N> {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            if u32::deserialize(from)? == N { Ok(Self) } else { Err(D::Error::custom("wrong")) }
        }
    }

    #[test]
    fn the_parts_behind_a_refusal_are_found() {
        #[derive(Deserialize)]
        enum Tree {
            Pair(Box<Tree>, Box<Tree>, i8),
            Leaf { id: Only<77_777>, weight: f32 },
            Empty,
        }
        #[derive(Deserialize)]
        struct Forest {
            id: Only<77_777>,
            trees: BTreeMap<Only2, Option<Tree>>,
            pair: (Only<16>, Only<0>, u16),
        }
        #[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
        struct Only2(std::num::NonZeroU8);

        let found = profile::<Forest>();
        for line in ["trees.value.Pair.2: i8", "trees.value.Leaf.weight: f32", "pair.2: u16", "trees.key: u8"] {
            assert!(found.lines.iter().any(|known| known == line), "{line} is not in {:#?}", found.lines);
        }
        assert!(!found.needs_names && found.hazards.is_empty(), "{found:?}");
    }

    #[test]
    fn a_type_that_reads_by_name_is_found_at_any_depth() {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Key {
            Number(u8),
        }
        #[derive(Deserialize)]
        struct Flat {
            #[serde(flatten)]
            rest: BTreeMap<String, u8>,
        }
        assert!(profile::<(Only<16>, Vec<Option<Key>>)>().needs_names);
        assert!(profile::<Box<Flat>>().needs_names);
        assert!(!profile::<(Duration, Vec<Option<Result<u8, String>>>, [u64; 32])>().needs_names);
    }

    #[test]
    fn a_skipped_field_shows_in_the_size_and_padding_does_not() {
        #[derive(Deserialize)]
        struct Padded(u8, u64, u16, Option<Duration>);
        #[derive(Deserialize)]
        struct Cached {
            key: u64,
            #[serde(skip)]
            cache: u8,
        }
        #[derive(Deserialize)]
        enum Phase {
            Idle,
            Busy(u32, #[serde(skip)] Vec<u8>),
        }
        #[derive(Deserialize)]
        struct Node {
            padded: Padded,
            all: Vec<Option<Box<Cached>>>,
            phase: Phase,
        }
        let inside = |place: &str, ty: &str| (place.to_owned(), HazardKind::SkippedInside(ty.to_owned()));
        assert_eq!(hazards::<Node>(), [inside("Node::all", "Cached"), inside("Node::phase", "Phase")]);
    }

    #[test]
    fn only_an_arc_whose_content_can_change_is_a_hazard() {
        #[derive(Deserialize)]
        struct Counter {
            hits: AtomicU8,
        }
        #[derive(Deserialize)]
        struct Handle(Arc<Mutex<u8>>);
        #[derive(Deserialize)]
        struct Node {
            own: Counter,
            mixed: Vec<(Arc<String>, Mutex<u8>)>,
            shared: Option<Arc<Counter>>,
            handle: Handle,
            table: crate::Shared<Vec<u8>>,
            tally: crate::Shared<Mutex<u8>>,
        }
        let shared = |place: &str| (place.to_owned(), HazardKind::SharedMutable);
        assert_eq!(hazards::<Node>(), [shared("Node::shared"), shared("Node::handle"), shared("Node::tally")]);
    }
}
