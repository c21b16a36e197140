//! Takes our attributes off an item, and keeps what they said.

use syn::{
    Attribute, Error, FnArg, Ident, ImplItem, ImplItemFn, ItemImpl, ItemStruct, Meta, PatType, ReturnType, Type,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Sync,
    Async,
    Process,
}

impl Style {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sync => "sync_network_method",
            Self::Async => "async_network_method",
            Self::Process => "process",
        }
    }

    fn of(attribute: &Attribute) -> Option<Self> {
        [Self::Sync, Self::Async, Self::Process].into_iter().find(|style| is_named(attribute, style.name()))
    }
}

/// Whether the attribute is `name`, by any path.
fn is_named(attribute: &Attribute, name: &str) -> bool {
    attribute.path().segments.last().is_some_and(|last| last.ident == name)
}

/// An `#[entity] struct`.
pub struct Struct {
    pub item: ItemStruct,
    /// For each field, whether it has `#[entity(unordered)]`.
    pub unordered: Vec<bool>,
}

impl Struct {
    pub fn parse(mut item: ItemStruct, errors: &mut Vec<Error>) -> Self {
        let unordered = item.fields.iter_mut().map(|field| {
            let ours: Vec<_> = field.attrs.extract_if(.., |attribute| is_named(attribute, "entity")).collect();
            for attribute in &ours {
                if !attribute.parse_args::<Ident>().is_ok_and(|option| option == "unordered") {
                    errors.push(Error::new_spanned(attribute, "the only option of a field is `#[entity(unordered)]`"));
                }
            }
            !ours.is_empty()
        });
        Self { unordered: unordered.collect(), item }
    }
}

/// An `#[entity] impl`.
pub struct Block {
    /// Without its annotated methods.
    pub item: ItemImpl,
    pub methods: Vec<Method>,
}

/// An annotated method.
pub struct Method {
    pub style: Style,
    /// Without the annotation.
    pub item: ImplItemFn,
    /// Cleared by validation.
    pub usable: bool,
}

impl Block {
    pub fn parse(mut item: ItemImpl, errors: &mut Vec<Error>) -> Self {
        let mut methods = Vec::new();
        for member in std::mem::take(&mut item.items) {
            match member {
                ImplItem::Fn(mut function) => match take_style(&mut function.attrs, errors) {
                    Some(style) => methods.push(Method { style, item: function, usable: true }),
                    None => item.items.push(ImplItem::Fn(function)),
                },
                other => item.items.push(other),
            }
        }
        Self { item, methods }
    }
}

fn take_style(attributes: &mut Vec<Attribute>, errors: &mut Vec<Error>) -> Option<Style> {
    let mut ours =
        attributes.extract_if(.., |attribute| Style::of(attribute).is_some()).collect::<Vec<_>>().into_iter();
    let first = ours.next()?;
    let style = Style::of(&first)?;
    if !matches!(first.meta, Meta::Path(_)) {
        errors.push(Error::new_spanned(&first, format!("`#[{}]` takes no arguments; remove them", style.name())));
    }
    if let Some(second) = ours.next() {
        errors.push(Error::new_spanned(
            second,
            format!("this method is `#[{}]` already; keep one of the two", style.name()),
        ));
    }
    Some(style)
}

impl Method {
    /// The parameters after `self`.
    pub fn parameters(&self) -> impl Iterator<Item = &PatType> {
        self.item.sig.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(parameter) => Some(parameter),
            FnArg::Receiver(_) => None,
        })
    }

    /// The result type, unless it is nothing or `!`.
    pub fn result(&self) -> Option<&Type> {
        match &self.item.sig.output {
            ReturnType::Type(_, ty) => match &**ty {
                Type::Tuple(tuple) if tuple.elems.is_empty() => None,
                Type::Never(_) => None,
                ty => Some(ty),
            },
            ReturnType::Default => None,
        }
    }
}
