//! Annotated methods: their descriptors, and the table of all of them.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use once_cell::sync::{Lazy, OnceCell};

use crate::entity::EntityType;
use crate::event::Event;
use crate::state::Access;
use crate::value::ValueType;
use crate::{Entity, Value, context, hash};

/// Which attribute a method has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// `#[sync_network_method]`
    Sync,
    /// `#[async_network_method]`
    Async,
    /// `#[process]`
    Process,
}

/// The code of a method.
#[derive(Debug)]
pub enum Body<E, A, R> {
    /// It takes `&mut self`.
    Exclusive(fn(&mut E, A) -> R),
    /// It takes `&self`.
    Shared(fn(&E, A) -> R),
}

/// One parameter or result. Each has an impl of its own, so an unfit type gives one error, at that type.
pub trait Argument: 'static {
    /// The type that the user wrote.
    type Type: Value;
}

macro_rules! tuples_of_arguments {
    () => { impl Argument for () { type Type = (); } };
    ($first:ident $($rest:ident)*) => {
        impl<$first: Argument, $($rest: Argument),*> Argument for ($first, $($rest,)*) {
            type Type = ($first::Type, $($rest::Type,)*);
        }
        tuples_of_arguments!($($rest)*);
    };
}
tuples_of_arguments!(A B C D E F G H I J K L M N O P);

/// Implemented by a marker type for each annotated method.
pub trait Signature: Sized + 'static {
    /// The entity that has the method.
    type Entity: Entity;
    /// A tuple of the parameters.
    type Args: Argument;
    /// The result.
    type Output: Argument;
    /// The name of the method.
    const NAME: &'static str;
    /// The parameter and result types as written, without spaces.
    const TYPES: &'static str;
    /// The attribute.
    const STYLE: Style;
    /// The code.
    const BODY: Body<Self::Entity, Args<Self>, Output<Self>>;

    /// The one descriptor of this method.
    fn registered() -> &'static Registered<Self>;
}

pub(crate) type Args<S> = <<S as Signature>::Args as Argument>::Type;
pub(crate) type Output<S> = <<S as Signature>::Output as Argument>::Type;

/// A [`Signature`], erased.
pub(crate) struct Method {
    /// A hash of the entity's name, the method's name and its types: the same in every build.
    pub id: u64,
    pub name: &'static str,
    pub style: Style,
    pub access: Access,
    pub entity: &'static EntityType,
    pub args: ValueType,
    pub output: ValueType,
    /// Runs the method for a call to it, and sends the reply if there is one.
    ///
    /// The pointer is to an entity of type `entity`, and is good for `access` until this returns.
    pub invoke: unsafe fn(NonNull<u8>, Event),
    index: OnceCell<u32>,
}

/// The descriptor of `S`. The type proves that it was made from `S`.
pub struct Registered<S>(Method, PhantomData<fn(S) -> S>);

impl<S: Signature> Registered<S> {
    /// The initialiser of the static that [`Signature::registered`] returns.
    #[expect(clippy::new_without_default, reason = "only for statics")]
    pub const fn new() -> Self {
        let id = hash::fold_bytes(0, S::Entity::NAME.as_bytes());
        let id = hash::fold_bytes(id, S::NAME.as_bytes());
        let method = Method {
            id: hash::finish(hash::fold_bytes(id, S::TYPES.as_bytes())),
            name: S::NAME,
            style: S::STYLE,
            access: match S::BODY {
                Body::Exclusive(_) => Access::Exclusive,
                Body::Shared(_) => Access::Shared,
            },
            entity: EntityType::of::<S::Entity>(),
            args: ValueType::of::<Args<S>>(),
            output: ValueType::of::<Output<S>>(),
            invoke: invoke::<S>,
            index: OnceCell::new(),
        };
        Self(method, PhantomData)
    }

    /// The entry for `inventory`.
    pub const fn registration(&'static self) -> Registration {
        Registration(&self.0)
    }

    #[inline]
    pub(crate) fn method(&self) -> &Method {
        &self.0
    }
}

impl<S> fmt::Debug for Registered<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.entity.name, self.name)
    }
}

/// # Safety
///
/// See [`Method::invoke`].
unsafe fn invoke<S: Signature>(entity: NonNull<u8>, call: Event) {
    let (caller, token) = (call.sender, call.counter);
    let args = call.into_value::<Args<S>>().expect("a call carries the arguments of its method");
    let mut entity = entity.cast::<S::Entity>();
    let result = match S::BODY {
        // SAFETY: the caller vouches for the type, and for exclusive access, which `Registered::new` asked for.
        Body::Exclusive(body) => body(unsafe { entity.as_mut() }, args),
        // SAFETY: likewise, for shared access.
        Body::Shared(body) => body(unsafe { entity.as_ref() }, args),
    };
    if S::STYLE == Style::Sync {
        let reply = Event::reply::<S>(caller, token, result);
        context::with_core(|core| core.send(reply, std::time::Duration::ZERO));
    }
}

/// Puts a method into the table.
#[derive(Debug)]
pub struct Registration(&'static Method);

inventory::collect!(Registration);

/// Sorted by id, so that link order matters only between methods with equal names and types.
static TABLE: Lazy<Vec<&'static Method>> = Lazy::new(|| {
    let mut table: Vec<_> = inventory::iter::<Registration>().map(|entry| entry.0).collect();
    table.sort_by_key(|method| method.id);
    table
});

impl Method {
    /// The short name of this method in a journal. It holds within this program only.
    #[inline]
    pub fn index(&self) -> u32 {
        *self.index.get_or_init(|| {
            let at = TABLE.iter().position(|&known| std::ptr::eq(known, self));
            at.expect("`#[entity]` registers every method") as u32
        })
    }

    pub fn from_index(index: u32) -> Option<&'static Self> {
        TABLE.get(index as usize).copied()
    }
}
