//! The fields of an entity: whether they can be stored or copied, which of them serde leaves out, and what a crash does
//! to them.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Ident, ItemStruct, Lit, Member, Meta, MetaList, Token, Type, parse_quote};

use super::common::cfgs;
use super::target::without_self;
use crate::parse::FieldOptions;

/// The options with which a field's own type need not be serialisable.
const BYPASSES: [&str; 6] =
    ["skip", "skip_serializing", "skip_deserializing", "with", "serialize_with", "deserialize_with"];

/// One option of a `#[serde(..)]`, and the conditions of the `cfg_attr`s around it.
struct SerdeOption {
    meta: Meta,
    conditions: Vec<TokenStream>,
}

impl SerdeOption {
    fn is_any_of(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.meta.path().is_ident(name))
    }
}

fn serde_options(attributes: &[Attribute]) -> Vec<SerdeOption> {
    let mut options = Vec::new();
    for attribute in attributes {
        add_options(&attribute.meta, &[], &mut options);
    }
    options
}

fn add_options(attribute: &Meta, conditions: &[TokenStream], options: &mut Vec<SerdeOption>) {
    let Meta::List(list) = attribute else { return };
    if list.path.is_ident("serde") {
        let metas = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated).unwrap_or_default();
        options.extend(metas.into_iter().map(|meta| SerdeOption { meta, conditions: conditions.to_vec() }));
    } else if let Some((condition, attributes)) = split_cfg_attr(list) {
        let conditions = [conditions, &[condition]].concat();
        for inner in &attributes {
            add_options(inner, &conditions, options);
        }
    }
}

/// The condition and the attributes of a `cfg_attr`. A condition may be `true`, which is no `Meta`.
fn split_cfg_attr(list: &MetaList) -> Option<(TokenStream, Vec<Meta>)> {
    let mut tokens = list.path.is_ident("cfg_attr").then(|| list.tokens.clone().into_iter())?;
    let condition = tokens.by_ref().take_while(|token| token.to_string() != ",").collect();
    let attributes = syn::parse::Parser::parse2(Punctuated::<Meta, Token![,]>::parse_terminated, tokens.collect());
    Some((condition, attributes.ok()?.into_iter().collect()))
}

/// An expression that says whether any of the options with these names is in force.
fn is_in_force(options: &[SerdeOption], names: &[&str]) -> TokenStream {
    let cases = options
        .iter()
        .filter(|option| option.is_any_of(names))
        .map(|SerdeOption { conditions, .. }| quote!(all(#(#conditions),*)));
    quote!(::core::cfg!(any(#(#cases),*)))
}

/// The name that a `rename = ".."` gives a field.
fn rename(options: &[SerdeOption]) -> Option<String> {
    options.iter().filter(|option| option.is_any_of(&["rename"])).find_map(|option| {
        let Expr::Lit(value) = &option.meta.require_name_value().ok()?.value else { return None };
        if let Lit::Str(name) = &value.lit { Some(name.value()) } else { None }
    })
}

/// The `FieldNotes` of the fields that serde may leave out, and of those that are `lossy`.
pub fn notes(item: &ItemStruct, options: &[FieldOptions]) -> Vec<TokenStream> {
    let fields = item.fields.iter().zip(item.fields.members()).zip(options);
    let notes = fields.filter_map(|((field, member), &FieldOptions { lossy, .. })| {
        let serde = serde_options(&field.attrs);
        if !lossy && !serde.iter().any(|option| option.is_any_of(&BYPASSES[..3])) {
            return None;
        }
        let name = match member {
            Member::Named(name) => name.unraw().to_string(),
            Member::Unnamed(position) => position.index.to_string(),
        };
        let serde_name = rename(&serde).unwrap_or_else(|| name.clone());
        let skips_writing = is_in_force(&serde, &["skip", "skip_serializing"]);
        let skips_reading = is_in_force(&serde, &["skip", "skip_deserializing"]);
        let cfgs = cfgs(&field.attrs);
        Some(quote! {
            #(#cfgs)*
            ::ges::__private::FieldNotes {
                name: #name,
                serde_name: #serde_name,
                skips_writing: #skips_writing,
                skips_reading: #skips_reading,
                is_lossy: #lossy,
            }
        })
    });
    notes.collect()
}

/// Gives a field that cannot be stored an error with a remedy, ahead of those of serde's derives.
pub fn checks(item: &ItemStruct) -> TokenStream {
    // With any of these options, serde stores the struct as another type, so its own fields need no check.
    if serde_options(&item.attrs).iter().any(|option| option.is_any_of(&["from", "try_from", "into"])) {
        return TokenStream::new();
    }
    let name = &item.ident;
    let entity: Type = parse_quote!(#name);
    let stored =
        item.fields.iter().filter(|field| !serde_options(&field.attrs).iter().any(|it| it.is_any_of(&BYPASSES)));
    let checks = stored.enumerate().map(|(position, field)| {
        let marker = format_ident!("__GesField{position}");
        let ty = without_self(field.ty.to_token_stream(), &entity);
        let cfgs = cfgs(&field.attrs);
        quote! {
            #[allow(dead_code)]
            struct #marker;
            #(#cfgs)*
            #[automatically_derived]
            impl ::ges::__private::Field for #marker {
                type Type = #ty;
            }
        }
    });
    quote!(const _: () = { #(#checks)* };)
}

/// The statements that wipe the volatile fields in a crash.
pub fn resets(item: &ItemStruct, options: &[FieldOptions]) -> Vec<TokenStream> {
    let volatile = item.fields.iter().zip(item.fields.members()).zip(options).filter(|(_, options)| options.volatile);
    let resets = volatile.map(|((field, member), _)| {
        let cfgs = cfgs(&field.attrs);
        let wipe = quote_spanned!(field.ty.span()=> __ges_wiped());
        quote! {
            #(#cfgs)*
            {
                use ::ges::__private::WipeToDefault as _;
                self.#member = ::ges::__private::Volatile(&self.#member).#wipe;
            }
        }
    });
    resets.collect()
}

/// The constant with a function that copies the entity, if all its fields turn out to be `Copy`.
pub fn copier(item: &ItemStruct) -> TokenStream {
    let of_fields = item.fields.iter().flat_map(|field| &field.attrs);
    if !item.attrs.iter().chain(of_fields).all(allows_copier) {
        return TokenStream::new();
    }
    let is_copy = Ident::new("__ges_is_copy", Span::mixed_site());
    let entity = Ident::new("__ges_entity", Span::mixed_site());
    let mut tests: Vec<TokenStream> = Vec::new();
    let mut copies: Vec<TokenStream> = Vec::new();
    for (field, member) in item.fields.iter().zip(item.fields.members()) {
        let cfgs: Vec<&Attribute> = cfgs(&field.attrs);
        // The position of a tuple's field depends on which of the others are configured out.
        if !cfgs.is_empty() && field.ident.is_none() {
            return TokenStream::new();
        }
        let ty: &Type = &field.ty;
        let proof: TokenStream = quote!(::ges::__private::Probe::<#ty>::__GES_PROOF);
        tests.push(quote!(#(#cfgs)* { #is_copy &= #proof.is_some(); }));
        copies.push(quote!(#(#cfgs)* #member: ::ges::__private::CopyProof::copy(#proof, &#entity.#member)));
    }
    quote! {
        const __GES_COPY: ::core::option::Option<fn(&Self) -> Self> = {
            use ::ges::__private::NotCopy as _;
            let mut #is_copy: ::core::primitive::bool = true;
            #(#tests)*
            if #is_copy {
                ::core::option::Option::Some(|#entity| Self { #(#copies),* })
            } else {
                ::core::option::Option::None
            }
        };
    }
}

/// Whether code that reads and names every field is sure to compile, with no warning, beside this attribute. Another macro
/// may change the fields, those of a packed struct cannot be borrowed, and a use would upset `deprecated` or `expect`.
fn allows_copier(attribute: &Attribute) -> bool {
    const HARMLESS: [&str; 9] =
        ["allow", "cfg", "deny", "derive", "doc", "must_use", "non_exhaustive", "serde", "warn"];
    match &attribute.meta {
        Meta::List(list) if list.path.is_ident("repr") => !list.tokens.to_string().contains("packed"),
        meta => HARMLESS.iter().any(|name| meta.path().is_ident(name)),
    }
}
