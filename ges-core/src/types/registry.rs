//! The tables of all annotated methods and all entity types of the program. An event names its method by its index in
//! the table.

use std::any::TypeId;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use once_cell::sync::Lazy;

use crate::sort;
use crate::types::event::Event;
use crate::types::method::{Declaration, Handler, Implementation, Method, Registered, Signature, Source, Style};
use crate::types::state::EntityType;
use crate::value::{Argument, Payload};
use crate::{Entity, Error, Lookahead, Result, wire};

/// A method and its handlers. The id and the first handler are copied here, which saves each call a pointer or two.
pub(crate) struct Row {
    pub id: u64,
    pub method: &'static Method,
    first: Option<(TypeId, &'static Handler)>,
    others: Vec<&'static Handler>,
}

impl Row {
    pub fn handlers(&self) -> impl Iterator<Item = &'static Handler> {
        self.first.iter().map(|(_, handler)| *handler).chain(self.others.iter().copied())
    }

    /// The handler that entities of a type run for this method.
    #[inline]
    pub fn handler(&self, entity: &TypeId) -> Option<&'static Handler> {
        match &self.first {
            Some((ty, handler)) if ty == entity => Some(handler),
            _ => self.others.iter().copied().find(|handler| handler.entity.value.id == *entity),
        }
    }
}

/// All methods, in an order that does not depend on the linker.
static ROWS: Lazy<Vec<Row>> = Lazy::new(|| {
    let mut declared: Vec<_> = inventory::iter::<Declaration>().collect();
    sort::sort_by_key(&mut declared, |Declaration { method, source }| {
        (method.id, *source, std::ptr::from_ref(*method))
    });
    let mut methods: Vec<_> = declared.into_iter().map(|declaration| declaration.method).collect();
    methods.dedup_by_key(|method| std::ptr::from_ref(*method));
    assert!(methods.len() < usize::from(u16::MAX), "a program has fewer than 65,535 annotated methods");
    for (index, method) in (0..).zip(&methods) {
        method.index.store(index, Relaxed);
    }

    let row = |method: &'static Method| Row { id: method.id, method, first: None, others: Vec::new() };
    let mut rows: Vec<_> = methods.into_iter().map(row).collect();
    for handler in inventory::iter::<Implementation>().flat_map(|implementation| implementation.0) {
        let row = &mut rows[usize::from((handler.method)().index.load(Relaxed))];
        match row.first {
            None => row.first = Some((handler.entity.value.id, handler)),
            Some(_) => row.others.push(handler),
        }
    }
    rows
});

#[inline]
pub(crate) fn rows() -> &'static [Row] {
    &ROWS
}

/// Puts an entity type into the registry.
pub struct EntityDeclaration {
    ty: &'static EntityType,
    source: Source,
    unwinds: bool,
}

impl EntityDeclaration {
    /// The declaration of `E`. `unwinds` says whether the crate of `E` was built to unwind at a panic.
    #[must_use]
    pub const fn of<E: Entity>(source: Source, unwinds: bool) -> Self {
        Self { ty: EntityType::of::<E>(), source, unwinds }
    }
}

impl std::fmt::Debug for EntityDeclaration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.ty.name)
    }
}

inventory::collect!(EntityDeclaration);

/// All entity types, in an order that is the same in every build.
static TYPES: Lazy<Vec<&'static EntityType>> = Lazy::new(|| {
    let mut declared: Vec<_> = inventory::iter::<EntityDeclaration>().collect();
    sort::sort_by_key(&mut declared, |EntityDeclaration { ty, source, .. }| (ty.name, *source, ty.value.id));
    declared.into_iter().map(|declaration| declaration.ty).collect()
});

/// Whether this program can unwind a stack. A model's crate can be built to abort although its libraries are not.
#[must_use]
pub fn can_unwind() -> bool {
    cfg!(panic = "unwind") && inventory::iter::<EntityDeclaration>().all(|declaration| declaration.unwinds)
}

pub(crate) fn entity_types() -> impl Iterator<Item = &'static EntityType> {
    TYPES.iter().copied()
}

/// The names of this program's entities.
pub fn entity_names() -> impl Iterator<Item = &'static str> + Clone {
    TYPES.iter().map(|ty| ty.name)
}

/// The index of an entity type, by which another process knows it.
pub(crate) fn type_index(ty: &EntityType) -> Result<usize> {
    let first = TYPES.partition_point(|known| known.name < ty.name);
    (first..TYPES.len()).find(|&at| TYPES[at].value.id == ty.value.id).ok_or_else(|| {
        Error::misuse(format_args!("`{}` cannot leave this process", ty.name), "declare it with `#[entity]`")
    })
}

pub(crate) fn entity_type(index: usize) -> Result<&'static EntityType> {
    TYPES.get(index).copied().ok_or_else(wire::malformed)
}

/// The smallest fixed delay of any method in the program, whether or not a given model calls it.
#[must_use]
pub fn fixed_lookahead() -> Option<Lookahead> {
    let shortest = |method: &Method| -> Option<Duration> {
        let [call, reply] = method.delays?;
        Some(if method.style == Style::Sync { call.min(reply) } else { call })
    };
    let fixed = rows().iter().filter_map(|row| Some((shortest(row.method)?, row.method)));
    let (delay, method) = fixed.min_by_key(|(delay, _)| *delay)?;
    Some(Lookahead::new(delay, format!("the fixed delay of `{method:?}`")))
}

/// The methods that are marked `on_restart`, each with a type of entity that has it.
static MARKED: Lazy<Vec<(&'static EntityType, &'static Method)>> = Lazy::new(|| {
    let marked = rows().iter().filter(|row| row.method.options.call_at_restart.is_some());
    marked.flat_map(|row| row.handlers().map(|handler| (handler.entity, row.method))).collect()
});

/// What turns a restart into a call of the marked method of this type of entity, if it has one.
pub(crate) fn call_at_restart(entity: &TypeId) -> Option<fn(&mut Event)> {
    marked_method(entity)?.options.call_at_restart
}

/// The method of this type of entity that is marked `on_restart`, if it has one.
pub(crate) fn marked_method(entity: &TypeId) -> Option<&'static Method> {
    MARKED.iter().find(|(ty, _)| ty.value.id == *entity).map(|(_, method)| *method)
}

/// Refuses a type of entity with several methods that are marked `on_restart`. No macro sees all blocks of an entity.
///
/// # Errors
///
/// If there is such a type.
pub fn check_restart_marks() -> Result<()> {
    for (at, (ty, method)) in MARKED.iter().enumerate() {
        if let Some((_, other)) = MARKED[..at].iter().find(|(earlier, _)| earlier.value.id == ty.value.id) {
            let cause = format_args!(
                "`{}` has two methods that are marked `on_restart`: `{other:?}` and `{method:?}`",
                ty.name
            );
            return Err(Error::misuse(cause, "mark one, and let it call the other"));
        }
    }
    Ok(())
}

/// Whether any method in the program states a duration.
#[must_use]
pub fn has_durations() -> bool {
    rows().iter().any(|row| row.method.options.duration.is_some())
}

macro_rules! built_in {
    ($(#[$doc:meta])* $marker:ident, $name:literal, $output:ty) => {
        $(#[$doc])*
        pub(crate) struct $marker;

        const _: () = {
            static REGISTERED: Registered<$marker> = Registered::new();
            inventory::submit!(REGISTERED.declaration(("", 0)));

            impl Argument for $marker {
                type Type = $output;
            }

            impl Signature for $marker {
                type Args = ();
                type Output = Self;
                const OWNER: &'static str = "ges";
                const NAME: &'static str = $name;
                const TYPES: &'static str = "";
                const STYLE: Style = Style::Async;

                fn registered() -> &'static Registered<Self> {
                    &REGISTERED
                }
            }
        };
    };
}

built_in!(
    /// The method of the event that `Resumer::resume` sends, which is a reply with a value of any type.
    Resume, "resume", Payload
);
built_in!(
    /// The method of a crash. It has no handlers.
    Crash, "crash", ()
);
built_in!(
    /// The method of a restart that calls nothing. It has no handlers.
    Revive, "restart", ()
);
