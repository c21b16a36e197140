//! Annotated methods, as the generated code describes them.
//!
//! A [`Method`] is what a call names. A [`Handler`] is the code that one type of entity runs for it: an entity's own
//! method has one, and a method of an interface has one for each implementation.

#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::Duration;

use crate::running::MethodName;
use crate::types::copy_proof::CopyProof;
use crate::types::event::{self, Event};
use crate::types::state::{Access, EntityType};
use crate::value::{Argument, Codec, Destination, One, Profile, ValueType};
use crate::{Entity, hash};

/// Which attribute a method has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// The caller waits for a reply.
    Sync,
    /// The caller does not wait.
    Async,
    /// The caller goes on, as for `Async`. A call on `self` is also sent as an event.
    Process,
}

/// Implemented by a marker type for each annotated method.
pub trait Signature: Sized + 'static {
    /// A tuple of the parameters.
    type Args: Codec;
    /// The result.
    type Output: Argument;
    /// The name of the entity or interface.
    const OWNER: &'static str;
    /// The name of the method.
    const NAME: &'static str;
    /// The parameter and result types as written, without spaces.
    const TYPES: &'static str;
    /// The names of the parameters.
    const PARAMETERS: &'static [&'static str] = &[];
    /// The attribute of the method.
    const STYLE: Style;
    /// The delays of the call and of its reply, if the method fixes them. Otherwise the network decides.
    const DELAYS: Option<[Duration; 2]> = None;
    /// The size of a call in bytes, if the method states it. Otherwise it is the size of the serialised arguments.
    const SIZE: CallSize<Self> = None;
    /// The size of a reply.
    const REPLY_SIZE: ReplySize<Self> = ReplySize::Serialized;
    /// The simulated time that a call spans, if the method states that. Such a call is an *expanded* event.
    const DURATION: CallDuration<Self> = None;
    /// Gives the arguments, which are none, if the method is marked `on_restart`.
    const ON_RESTART: Option<fn() -> Args<Self>> = None;
    /// The proof that the arguments are `Copy`, if they are.
    const ARGS_PROOF: Option<CopyProof<Args<Self>>> = None;

    /// The one descriptor of this method.
    fn registered() -> &'static Registered<Self>;

    /// A clone of the arguments of a call that may repeat, if they are `Clone`.
    #[must_use]
    fn clone_args(args: &Args<Self>) -> Option<Args<Self>> {
        let _ = args;
        None
    }
}

/// The tuple of a method's arguments.
pub type Args<S> = <<S as Signature>::Args as Codec>::Type;
pub(crate) type Output<S> = <<S as Signature>::Output as Argument>::Type;

/// The function with which a method states the size of its calls, if it has one.
pub type CallSize<S> = Option<fn(&Args<S>) -> u64>;

/// The function with which a method states the duration of its calls, if it has one.
pub type CallDuration<S> = Option<fn(&Args<S>) -> Duration>;

/// Where the size of a reply comes from.
#[derive(Debug)]
pub enum ReplySize<S: Signature> {
    /// The size is that of the serialised result.
    Serialized,
    /// The method computes the size from its arguments.
    OfCall(fn(&Args<S>) -> u64),
    /// The method computes the size from its result.
    OfResult(fn(&Output<S>) -> u64),
}

/// The types that a `size = ..` can have.
#[diagnostic::on_unimplemented(
    message = "the size of a message is a whole number of bytes, and this is a `{Self}`",
    note = "convert a float with `as u64`"
)]
pub trait ByteCount: Copy {
    /// The number of bytes. See [`stated_size`].
    fn bytes(self) -> u64;
}

#[diagnostic::do_not_recommend]
impl<N: TryInto<u64> + Copy + fmt::Display> ByteCount for N {
    fn bytes(self) -> u64 {
        let refuse = |_| panic!("the stated size of a message is {self}, which is not a number of bytes");
        self.try_into().unwrap_or_else(refuse)
    }
}

/// Converts the value of a `size = ..`, which may be any integer.
///
/// # Panics
///
/// If the size is negative or too large.
pub fn stated_size<N: ByteCount>(size: N) -> u64 {
    size.bytes()
}

/// The code of a method.
#[derive(Debug)]
pub enum Body<E, S: Signature> {
    /// The method takes `&mut self`.
    Exclusive(fn(&mut E, Args<S>) -> Output<S>),
    /// The method takes `&self`.
    Shared(fn(&E, Args<S>) -> Output<S>),
}

/// Says what entities of type `E` do for this method.
pub trait Binding<E: Entity>: Signature {
    /// The code of the method.
    const BODY: Body<E, Self>;
}

/// Gives the trait of an interface the handler of `E` for its `N`th method, since the trait cannot name that method's
/// marker type.
pub trait InterfaceMethod<const N: usize, E> {
    /// The handler.
    const HANDLER: Handler;
}

/// What the options of a method's attribute have given it.
pub(crate) struct Options {
    /// Computes [`Signature::SIZE`] from a pointer to the arguments.
    pub size: Option<unsafe fn(NonNull<u8>) -> u64>,
    /// Computes [`Signature::DURATION`] from a pointer to the arguments.
    pub duration: Option<unsafe fn(NonNull<u8>) -> Duration>,
    /// Turns a restart that calls nothing into one that calls this method, if that is marked `on_restart`.
    pub call_at_restart: Option<fn(&mut Event)>,
}

/// A [`Signature`], erased.
pub(crate) struct Method {
    /// A hash of the owner's name, the method's name and its types: the same in every build.
    pub id: u64,
    pub owner: &'static str,
    pub name: &'static str,
    pub types: &'static str,
    pub parameters: &'static [&'static str],
    pub style: Style,
    pub delays: Option<[Duration; 2]>,
    pub options: Options,
    pub args: ValueType,
    pub output: ValueType,
    /// The result of [`event::has_copy_args`] for the method.
    pub has_copy_args: bool,
    /// Writes a [clone](Signature::clone_args) of the arguments at the pointer, and returns whether there is one.
    pub clone_args: unsafe fn(NonNull<u8>, Destination<'_>) -> bool,
    /// The profiles of the arguments and of the result. They are quicker to find here than in the cache of all
    /// profiles.
    profiles: [OnceLock<&'static Profile>; 2],
    /// The method's index in the [`registry`](crate::types::registry). It is set when the registry is built.
    pub index: AtomicU16,
}

impl Method {
    /// The profile of the value that the method's calls carry, or its replies.
    #[inline]
    pub fn profile(&self, is_reply: bool) -> &'static Profile {
        let make = || if is_reply { self.output.profile() } else { self.args.profile() };
        self.profiles[usize::from(is_reply)].get_or_init(make)
    }
}

/// The descriptor of `S`. The type proves that it was made from `S`.
pub struct Registered<S>(Method, PhantomData<fn(S) -> S>);

impl<S: Signature> Registered<S> {
    /// The initialiser of the static that [`Signature::registered`] returns.
    #[expect(clippy::new_without_default, reason = "only for statics")]
    pub const fn new() -> Self {
        let id = hash::fold_bytes(hash::fold_bytes(0, S::OWNER.as_bytes()), S::NAME.as_bytes());
        let method = Method {
            id: hash::finish(hash::fold_bytes(id, S::TYPES.as_bytes())),
            owner: S::OWNER,
            name: S::NAME,
            types: S::TYPES,
            parameters: S::PARAMETERS,
            style: S::STYLE,
            delays: S::DELAYS,
            options: Options {
                size: match S::SIZE {
                    // SAFETY: the caller passes the arguments of `S`, which it may read.
                    Some(_) => Some(|args| S::SIZE.map_or(0, |size| size(unsafe { args.cast().as_ref() }))),
                    None => None,
                },
                duration: match S::DURATION {
                    Some(_) => {
                        // SAFETY: the caller passes the arguments of `S`, which it may read.
                        Some(|args| S::DURATION.map_or(Duration::ZERO, |of| of(unsafe { args.cast().as_ref() })))
                    }
                    None => None,
                },
                call_at_restart: match S::ON_RESTART {
                    Some(_) => Some(|event| {
                        if let Some(args) = S::ON_RESTART {
                            event.set_call::<S>(event::Kind::Restart, event.target, None, args());
                        }
                    }),
                    None => None,
                },
            },
            args: ValueType::of::<S::Args>(),
            output: ValueType::of::<One<Output<S>>>(),
            has_copy_args: event::has_copy_args::<S>(),
            clone_args: |args, place| {
                // SAFETY: the caller passes the arguments of `S`, which it may read.
                let Some(clone) = S::clone_args(unsafe { args.cast().as_ref() }) else { return false };
                // SAFETY: the caller's closure gives room for those arguments.
                unsafe { place().cast::<Args<S>>().write(clone) };
                true
            },
            profiles: [const { OnceLock::new() }; 2],
            index: AtomicU16::new(u16::MAX),
        };
        Self(method, PhantomData)
    }

    /// The entry for `inventory`.
    pub const fn declaration(&'static self, source: Source) -> Declaration {
        Declaration { method: &self.0, source }
    }

    /// The descriptor without its type.
    pub(crate) fn method(&self) -> &Method {
        &self.0
    }

    /// The method's index in the registry. It is valid on a thread that has a core, since making a core builds the
    /// registry.
    #[inline]
    pub(crate) fn index(&self) -> u16 {
        self.0.index.load(Relaxed)
    }
}

/// The module and the line of a declaration. They put declarations with the same name in the same order in every build.
pub type Source = (&'static str, u32);

/// Puts a method into the registry.
#[derive(Debug)]
pub struct Declaration {
    pub(crate) method: &'static Method,
    pub(crate) source: Source,
}

/// Puts handlers into the registry.
#[derive(Debug)]
pub struct Implementation(pub &'static [Handler]);

inventory::collect!(Declaration);
inventory::collect!(Implementation);

/// A [`Binding`], erased.
// The name comes first, so that its address is the handler's own and takes no instruction to compute.
#[repr(C)]
pub struct Handler {
    pub(crate) name: MethodName,
    pub(crate) method: fn() -> &'static Method,
    pub(crate) entity: &'static EntityType,
    pub(crate) access: Access,
    /// Takes the arguments out of a call to the method, runs it, and sends the reply if there is one.
    ///
    /// The first pointer is to an entity of type `entity`, and is valid for `access` until the function returns. The
    /// second pointer is to a call of this method, and is valid until model code runs.
    pub(crate) invoke: unsafe fn(NonNull<u8>, NonNull<Event>),
}

impl<S> fmt::Debug for Registered<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.owner, self.name)
    }
}

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.name.entity_type, self.name.method)
    }
}
