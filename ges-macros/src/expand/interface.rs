//! `#[entity] trait`, and `#[entity] impl Trait for Entity`.
//!
//! The trait gets a constant that lists a handler for each annotated method, for whichever entity implements it.
//! Each impl registers that list. A second constant has no default, so that an impl without `#[entity]` is an error.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{ItemImpl, Path, parse_quote};

use super::common::{cfgs, proxy_name, submit};
use super::method;
use super::proxy::proxy;
use super::target::{Owner, Target};
use crate::parse::Interface;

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

pub fn implementation(mut item: ItemImpl, interface: &Path) -> TokenStream {
    item.items.push(parse_quote!(
        const __GES_PUT_ENTITY_ON_BOTH_THE_TRAIT_AND_THE_IMPL: () = ();
    ));
    let entity = &item.self_ty;
    let registration = submit(&quote!(::ges::__private::Implementation(<#entity as #interface>::__GES_HANDLERS)));
    quote!(#item #registration)
}
