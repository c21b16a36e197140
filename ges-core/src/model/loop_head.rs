//! The head of a process's loop, from where the process can be started again. Only generated code uses this.

use std::any::TypeId;
use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::attempt::attempt;
use crate::engine::try_with_core;
use crate::types::schema;
use crate::value::{self, Format, One, Purpose, Travels, format};
use crate::{Entity, Result, hash};

/// Whether the running entity needs a snapshot. Only then is the head of a loop marked.
#[inline(always)]
#[must_use]
pub fn is_snapshot_due() -> bool {
    try_with_core(|core| core.is_snapshot_due()) == Some(true)
}

/// Marks the head of a loop at which nothing but the arguments is on the stack.
#[cold]
pub fn loop_head<E: Entity>(entity: &E, args: &impl Serialize) {
    attempt(|core| core.at_loop_head(entity, args, None));
}

/// The variables at the head of a loop. This trait is [`Travels`] with an error message of its own.
#[diagnostic::on_unimplemented(
    message = "a `#[safe_point]` cannot store `{Self}`",
    label = "the variables from before this loop, and the range of a `for`, must be owned and serialisable",
    note = "declare the other variables inside the loop, and let a `for` go over a range such as `0..n`"
)]
pub trait Variables: Travels {}

#[diagnostic::do_not_recommend]
impl<V: Travels> Variables for V {}

/// The head of a loop at which the stack also has the variables in the tuple `V`.
pub struct LoopHead<V>(PhantomData<fn(V) -> V>);

impl<V> LoopHead<V> {
    /// The head of a loop whose variables are yet to be inferred.
    #[inline]
    #[must_use]
    #[expect(clippy::new_without_default, reason = "only generated code makes one")]
    pub fn new() -> Self {
        Self(PhantomData)
    }

    /// Returns the variables as they are, which gives them the type `V`.
    #[inline]
    pub fn keep(&self, variables: V) -> V {
        variables
    }

    /// The stored variables, if a replay is starting the process again at this head.
    #[inline]
    #[must_use]
    pub fn stored_variables(&self) -> Option<V>
    where
        V: Variables,
    {
        attempt(|core| core.read_loop_variables(read_variables::<V>))?
    }

    /// Marks the head. `variables` is a tuple of references to those in `V`.
    #[cold]
    pub fn pass<E: Entity>(&self, entity: &E, args: &impl Serialize, variables: &impl Serialize)
    where
        V: Variables,
    {
        let write = |out: &mut Vec<u8>| {
            out.extend(shape_hash(TypeId::of::<V>(), V::shape).to_le_bytes());
            let write_value = |out: &mut Vec<u8>, format: Format| format.write(variables, out);
            format::store(Purpose::Store, value::profile_of::<One<V>>(), out, write_value)
        };
        attempt(|core| core.at_loop_head(entity, args, Some(&write)));
    }
}

impl<V> fmt::Debug for LoopHead<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LoopHead")
    }
}

#[cold]
fn read_variables<V: Travels>(bytes: &mut &[u8]) -> Result<V> {
    let shape: [u8; 8] = shape_hash(TypeId::of::<V>(), V::shape).to_le_bytes();
    *bytes =
        bytes.strip_prefix(&shape).ok_or_else(|| schema::changed("the variables of a process have other types"))?;
    value::load(Purpose::Store, bytes)
}

/// A hash of the lines that `describe` gives for a type. No signature has the variables of a loop, so the schema of a
/// checkpoint lacks them.
fn shape_hash(ty: TypeId, describe: fn(&mut Vec<String>)) -> u64 {
    thread_local! {
        static KNOWN: RefCell<FxHashMap<TypeId, u64>> = RefCell::default();
    }
    KNOWN.with_borrow(|known| known.get(&ty).copied()).unwrap_or_else(|| {
        let mut lines: Vec<String> = Vec::new();
        describe(&mut lines);
        let shape: u64 = lines.iter().fold(0, |sum, line| hash::fold_bytes(sum, line.as_bytes()));
        KNOWN.with_borrow_mut(|known| known.insert(ty, shape));
        shape
    })
}
