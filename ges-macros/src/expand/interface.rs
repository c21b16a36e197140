//! `#[entity] trait`, and `#[entity] impl Trait for Entity`.
//!
//! The trait gets a constant that lists a handler for each annotated method, for whichever entity implements it.
//! Each impl registers that list. A second constant has no default, so that an impl without `#[entity]` is an error.
//! A third lists the durations, so that an impl cannot state one that its trait lacks.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Ident, ImplItem, ItemImpl, LitByteStr, Path, TraitItem, Type, parse_quote};

use super::common::{cfgs, proxy_name, submit};
use super::proxy::proxy;
use super::target::{Owner, Target};
use super::{method, stated};
use crate::parse::{Interface, Method};

pub fn interface(Interface { mut item, methods }: Interface, usable: bool) -> TokenStream {
    item.items.push(parse_quote! {
        #[doc(hidden)]
        const __GES_PUT_ENTITY_ON_BOTH_THE_TRAIT_AND_THE_IMPL: ();
    });
    if !usable {
        return quote!(#[allow(dead_code)] #item);
    }
    let name = item.ident.clone();
    let proxy_type = proxy_name(&item.ident);
    let doc =
        format!("Makes calls to any entity that implements [`{}`]. Its own proxy turns `into` this.", name.unraw());
    let proxy = proxy(&proxy_type, &item.vis, &doc);

    let usable = || methods.iter().enumerate().filter(|(_, method)| method.usable);
    let handlers = usable().map(|(at, method)| {
        let cfgs = cfgs(&method.item.attrs);
        quote!(#(#cfgs)* <#proxy_type as ::ges::__private::InterfaceMethod<#at, Self>>::HANDLER)
    });
    item.supertraits.push(parse_quote!(::ges::Entity));
    item.items.push(parse_quote! {
        #[doc(hidden)]
        const __GES_HANDLERS: &'static [::ges::__private::Handler] = &[#(#handlers),*];
    });
    let durations = methods.iter().filter_map(duration_text);
    item.items.push(parse_quote! {
        #[doc(hidden)]
        const __GES_DURATIONS: &'static [&'static [::core::primitive::u8]] = &[#(#durations),*];
    });
    for member in &mut item.items {
        let TraitItem::Fn(function) = member else { continue };
        if let Some(method) = methods.iter().find(|method| method.item.sig.ident == function.sig.ident) {
            stated::mark_used(&mut function.sig, &method.annotation);
        }
    }
    let additions = methods.iter().enumerate().map(|(at, method)| {
        let target = Target { owner: Owner::Interface(name.clone(), at), proxy: proxy_type.clone().into() };
        method::additions(method, &target)
    });
    quote! {
        #item
        #proxy
        #(#additions)*

        #[automatically_derived]
        impl<__GesP: ::ges::EntityProxy<Entity: #name>> ::core::convert::From<__GesP> for #proxy_type {
            fn from(__ges_proxy: __GesP) -> Self {
                ::ges::__private::proxy_to(::ges::Proxy::id(__ges_proxy))
            }
        }
    }
}

/// The name of a method and the spelling of its duration, if it has one.
fn duration_text(method: &Method) -> Option<LitByteStr> {
    let duration: &Expr = method.annotation.duration.as_ref()?;
    let name: &Ident = &method.item.sig.ident;
    let text: String = quote!(#name = #duration).to_string().split_whitespace().collect();
    Some(LitByteStr::new(text.as_bytes(), duration.span()))
}

/// Refuses a duration in an impl unless it repeats that of the trait, which is the one that counts.
fn check_repeated_duration(method: &Method, entity: &Type, interface: &Path) -> Option<TokenStream> {
    let text: LitByteStr = duration_text(method)?;
    let cfgs: Vec<&Attribute> = cfgs(&method.item.attrs);
    let refusal: TokenStream = quote_spanned! { text.span() =>
        ::core::panic!(
            "an interface states the `duration` of its methods; move this one to the trait, or call `ges::extend` in the method"
        )
    };
    Some(quote! {
        #(#cfgs)*
        const _: () = {
            let mut __ges_rest = <#entity as #interface>::__GES_DURATIONS;
            loop {
                match __ges_rest {
                    [] => #refusal,
                    [#text, ..] => break,
                    [_, __ges_others @ ..] => __ges_rest = __ges_others,
                }
            }
        };
    })
}

/// Expands an impl of an interface. Its annotated `methods` only repeat the attributes of the trait.
pub fn implementation(mut item: ItemImpl, methods: Vec<Method>, interface: &Path) -> TokenStream {
    let checks: Vec<TokenStream> =
        methods.iter().filter_map(|method| check_repeated_duration(method, &item.self_ty, interface)).collect();
    for mut method in methods {
        stated::mark_used(&mut method.item.sig, &method.annotation);
        item.items.push(ImplItem::Fn(method.item));
    }
    item.items.push(parse_quote!(
        const __GES_PUT_ENTITY_ON_BOTH_THE_TRAIT_AND_THE_IMPL: () = ();
    ));
    let entity = &item.self_ty;
    let registration = submit(&quote!(::ges::__private::Implementation(<#entity as #interface>::__GES_HANDLERS)));
    quote!(#item #registration #(#checks)*)
}
