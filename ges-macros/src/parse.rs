//! Takes our attributes off an item, and keeps what they said.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{
    Attribute, Error, Expr, FnArg, ImplItem, ImplItemFn, ItemImpl, ItemStruct, ItemTrait, Meta, PatType, ReturnType,
    TraitItem, Type, parse_quote,
};

use crate::safe_point::{self, SafePoint};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Sync,
    Async,
    Process,
}

/// The method attributes, and whether each states its own delay.
const ATTRIBUTES: [(&str, Style, bool); 5] = [
    ("sync_network_method", Style::Sync, false),
    ("async_network_method", Style::Async, false),
    ("sync_method", Style::Sync, true),
    ("async_method", Style::Async, true),
    ("process", Style::Process, false),
];

/// Whether the attribute is `name`, by any path.
fn is_named(attribute: &Attribute, name: &str) -> bool {
    attribute.path().segments.last().is_some_and(|last| last.ident == name)
}

/// An `#[entity] struct`.
pub struct Struct {
    pub item: ItemStruct,
    /// The options of each field, in order.
    pub options: Vec<FieldOptions>,
}

#[derive(Clone, Copy, Default)]
pub struct FieldOptions {
    pub unordered: bool,
    pub volatile: bool,
    pub lossy: bool,
}

impl Struct {
    pub fn parse(mut item: ItemStruct, errors: &mut Vec<Error>) -> Self {
        let options = item.fields.iter_mut().map(|field| {
            let mut options = FieldOptions::default();
            for attribute in field.attrs.extract_if(.., |attribute| is_named(attribute, "entity")) {
                let parsed = attribute.parse_nested_meta(|option| {
                    match option.path.get_ident() {
                        Some(name) if name == "unordered" => options.unordered = true,
                        Some(name) if name == "volatile" => options.volatile = true,
                        Some(name) if name == "lossy" => options.lossy = true,
                        _ => return Err(option.error("the options of a field are `unordered`, `volatile` and `lossy`")),
                    }
                    Ok(())
                });
                errors.extend(parsed.err());
            }
            options
        });
        Self { options: options.collect(), item }
    }
}

/// An `#[entity] impl`.
pub struct Block {
    /// The block without its annotated methods.
    pub item: ItemImpl,
    pub methods: Vec<Method>,
}

impl Block {
    pub fn parse(mut item: ItemImpl, errors: &mut Vec<Error>) -> Self {
        let mut methods = Vec::new();
        for member in std::mem::take(&mut item.items) {
            match member {
                ImplItem::Fn(mut function) => match take_annotation(&mut function.attrs, errors) {
                    Some(annotation) => {
                        let safe_point = safe_point::take(&mut function, annotation.style == Style::Process, errors);
                        methods.push(Method { annotation, item: function, safe_point, usable: true })
                    }
                    None => item.items.push(ImplItem::Fn(function)),
                },
                other => item.items.push(other),
            }
        }
        Self { item, methods }
    }
}

/// An `#[entity] trait`.
pub struct Interface {
    /// The trait, which keeps its annotated methods.
    pub item: ItemTrait,
    /// Copies of the annotated methods, with the trait's visibility and no body.
    pub methods: Vec<Method>,
}

impl Interface {
    pub fn parse(mut item: ItemTrait, errors: &mut Vec<Error>) -> Self {
        let mut methods = Vec::new();
        for member in &mut item.items {
            let TraitItem::Fn(function) = member else { continue };
            if let Some(annotation) = take_annotation(&mut function.attrs, errors) {
                let mut copy: ImplItemFn = parse_quote!(
                    fn copy() {}
                );
                copy.attrs = function.attrs.clone();
                copy.vis = item.vis.clone();
                copy.sig = function.sig.clone();
                methods.push(Method { annotation, item: copy, safe_point: None, usable: true });
            }
        }
        Self { item, methods }
    }
}

/// What the attribute of a method says.
pub struct Annotation {
    pub name: &'static str,
    pub style: Style,
    pub delays: Option<Delays>,
    pub sizes: Sizes,
    /// The simulated time that a call spans.
    pub duration: Option<Expr>,
    /// Whether the method runs when its entity restarts.
    pub on_restart: bool,
}

impl Annotation {
    /// The tokens of all expressions that can use the method's parameters.
    pub fn over_parameters(&self) -> TokenStream {
        self.sizes.tokens().into_iter().chain(self.duration.to_token_stream()).collect()
    }
}

/// The delays that a method states for itself.
pub struct Delays {
    pub call: Expr,
    pub reply: Expr,
}

/// The sizes in bytes that a method states.
#[derive(Default)]
pub struct Sizes {
    pub call: Option<Expr>,
    pub reply: Option<Expr>,
}

impl Sizes {
    /// The tokens of both expressions.
    fn tokens(&self) -> TokenStream {
        self.call.iter().chain(&self.reply).map(ToTokens::to_token_stream).collect()
    }
}

fn take_annotation(attributes: &mut Vec<Attribute>, errors: &mut Vec<Error>) -> Option<Annotation> {
    let meaning = |attribute: &Attribute| ATTRIBUTES.into_iter().find(|(name, ..)| is_named(attribute, name));
    let ours: Vec<_> = attributes.extract_if(.., |attribute| meaning(attribute).is_some()).collect();
    let (name, style, fixed) = meaning(ours.first()?)?;
    if let Some(second) = ours.get(1) {
        errors.push(Error::new_spanned(second, format!("this method is `#[{name}]` already; keep one of the two")));
    }
    let mut annotation: Annotation =
        Annotation { name, style, delays: None, sizes: Sizes::default(), duration: None, on_restart: false };
    if fixed {
        errors.extend(parse_with_delays(&ours[0], &mut annotation).err());
    } else if !matches!(ours[0].meta, Meta::Path(_)) {
        errors.extend(parse_with_sizes(&ours[0], &mut annotation).err());
    }
    Some(annotation)
}

/// The `key = value` pairs of a method attribute.
#[derive(Default)]
struct Options {
    call: Option<Expr>,
    reply: Option<Expr>,
    duration: Option<Expr>,
    on_restart: bool,
}

/// Reads the duration, the key for a call, and the key for the reply of a synchronous method. Anything else gets `usage`
/// as its error.
fn parse_options(attribute: &Attribute, [call, reply]: [&str; 2], style: Style, usage: &str) -> syn::Result<Options> {
    let Meta::List(_) = attribute.meta else { return Err(Error::new_spanned(attribute, usage)) };
    let mut options: Options = Options::default();
    attribute.parse_nested_meta(|option| {
        if option.path.is_ident(call) {
            options.call = Some(option.value()?.parse()?);
        } else if option.path.is_ident(reply) && style == Style::Sync {
            options.reply = Some(option.value()?.parse()?);
        } else if option.path.is_ident("on_restart") && style == Style::Sync {
            return Err(option.error("nobody waits for a restart; mark a `#[process]` or an asynchronous method"));
        } else if option.path.is_ident("on_restart") {
            options.on_restart = true;
        } else if !option.path.is_ident("duration") {
            return Err(option.error(usage));
        } else if style == Style::Process {
            return Err(option.error(
                "a `#[process]` cannot have a `duration`; let time pass in it with `self.delay(..)`, or make it an \
                 `#[async_network_method(duration = ..)]`, which cannot suspend",
            ));
        } else if options.duration.is_some() {
            return Err(option.error("this method has a `duration` already; keep one of the two"));
        } else {
            options.duration = Some(option.value()?.parse()?);
        }
        Ok(())
    })?;
    refuse_self(options.duration.to_token_stream(), "duration", ", or call `ges::extend` in the method")?;
    Ok(options)
}

/// Refuses an expression that uses the entity, since the engine evaluates it with the arguments alone.
fn refuse_self(tokens: TokenStream, quantity: &str, other_remedy: &str) -> syn::Result<()> {
    let Some(word) = find_word(tokens, "self") else { return Ok(()) };
    let message: String =
        format!("a {quantity} cannot depend on the entity; pass what it needs as an argument{other_remedy}");
    Err(Error::new_spanned(word, message))
}

/// Reads the options of a method whose calls take the network's delay.
fn parse_with_sizes(attribute: &Attribute, annotation: &mut Annotation) -> syn::Result<()> {
    let others: &str = match annotation.style {
        Style::Sync => ", that of its reply, `reply_size = ..`, and the time that it spans, `duration = ..`",
        Style::Async => ", the time that it spans, `duration = ..`, and `on_restart`",
        Style::Process => ", and `on_restart`",
    };
    let usage: String =
        format!("`#[{}]` can state only the size of a call in bytes, `size = ..`{others}", annotation.name);
    let Options { call, reply, duration, on_restart } =
        parse_options(attribute, ["size", "reply_size"], annotation.style, &usage)?;
    let sizes: Sizes = Sizes { call, reply };
    refuse_self(sizes.tokens(), "size", "")?;
    annotation.sizes = sizes;
    annotation.on_restart = on_restart;
    annotation.duration = duration;
    Ok(())
}

/// Reads the options of a method that states its own delay.
fn parse_with_delays(attribute: &Attribute, annotation: &mut Annotation) -> syn::Result<()> {
    let back: &str = if annotation.style == Style::Sync { "`reply = ..` if the way back differs, and " } else { "" };
    let usage: String = format!(
        "state the delay as a constant: `#[{}(delay = millis(5))]`; add {back}`duration = ..` if a call spans time",
        annotation.name
    );
    let Options { call, reply, duration, on_restart } =
        parse_options(attribute, ["delay", "reply"], annotation.style, &usage)?;
    let call: Expr = call.ok_or_else(|| Error::new_spanned(attribute, usage))?;
    annotation.delays = Some(Delays { reply: reply.unwrap_or_else(|| call.clone()), call });
    annotation.on_restart = on_restart;
    annotation.duration = duration;
    Ok(())
}

/// The first use of a variable in some code, as far as tokens can tell.
pub fn find_word(tokens: TokenStream, name: &str) -> Option<TokenTree> {
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let starts_path = matches!(tokens.peek(), Some(TokenTree::Punct(next)) if next.as_char() == ':');
        let found = match &token {
            TokenTree::Group(group) => find_word(group.stream(), name),
            TokenTree::Ident(word) if word == name && !starts_path => Some(token),
            _ => None,
        };
        if found.is_some() {
            return found;
        }
    }
    None
}

/// An annotated method.
pub struct Method {
    pub annotation: Annotation,
    /// The method without its annotation.
    pub item: ImplItemFn,
    /// The loop whose head is a safe point, if the method is a process that has one.
    pub safe_point: Option<SafePoint>,
    /// Validation sets this to false if the method has a mistake.
    pub usable: bool,
}

impl Method {
    pub fn style(&self) -> Style {
        self.annotation.style
    }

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
