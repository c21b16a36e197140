//! `#[entity] struct`: serialisation, the proxy type, and the traits that tie the two together.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::{ItemStruct, Path, Token, parse_quote};

use super::common::{FRAMEWORK_NAMES, proxy_name, source, submit};
use super::fields;
use super::proxy::proxy;
use crate::parse::{FieldOptions, Struct};

pub fn structure(Struct { mut item, options }: Struct, usable: bool) -> TokenStream {
    if !usable {
        let name = &item.ident;
        let (parameters, arguments, bounds) = item.generics.split_for_impl();
        return quote! {
            #item
            impl #parameters ::ges::__private::ReportedAsGeneric for #name #arguments #bounds {}
        };
    }
    let checks = fields::checks(&item);
    for (field, _) in item.fields.iter_mut().zip(&options).filter(|(_, options)| options.unordered) {
        field.attrs.push(parse_quote!(#[serde(serialize_with = "::ges::__private::serialize_unordered")]));
    }
    let derives = ["Serialize", "Deserialize"].into_iter().filter(|name| !derives(&item, name));
    let derives: Vec<_> = derives.map(|name| format_ident!("{name}")).collect();
    if !derives.is_empty() {
        item.attrs.push(parse_quote!(#[serde(crate = "::ges::__private::serde")]));
    }
    let doc = format!("Makes calls to one [`{}`], wherever that lives.", item.ident.unraw());
    let proxy = proxy(&proxy_name(&item.ident), &item.vis, &doc);
    let traits = traits(&item, &options);
    quote! {
        #[derive(#(::ges::__private::serde::#derives),*)]
        #item
        #checks
        #proxy
        #traits
    }
}

/// Whether the user derives this trait already.
fn derives(item: &ItemStruct, name: &str) -> bool {
    let lists = item.attrs.iter().filter(|attribute| attribute.path().is_ident("derive"));
    lists
        .filter_map(|list| list.parse_args_with(Punctuated::<Path, Token![,]>::parse_terminated).ok())
        .flatten()
        .any(|path| path.segments.last().is_some_and(|last| last.ident == name))
}

fn traits(item: &ItemStruct, options: &[FieldOptions]) -> TokenStream {
    let entity = &item.ident;
    let proxy = proxy_name(entity);
    let name = entity.unraw().to_string();
    let own_names = FRAMEWORK_NAMES.map(|name| {
        let constant = format_ident!("{}", name.constant);
        let flag = format_ident!("{}", name.flag);
        quote!(type #flag = ::ges::__private::Flag<{ #entity::#constant }>;)
    });
    let resets = fields::resets(item, options);
    let notes = fields::notes(item, options);
    let copier: TokenStream = fields::copier(item);
    let source = source();
    let unwinds = quote!(::core::cfg!(panic = "unwind"));
    let registration = submit(&quote!(::ges::__private::EntityDeclaration::of::<#entity>(#source, #unwinds)));
    quote! {
        const _: () = {
            use ::ges::__private::FrameworkNames as _;
            #registration

            #[automatically_derived]
            impl ::ges::Entity for #entity {
                type Proxy = #proxy;
                const NAME: &'static ::core::primitive::str = #name;
                #(#own_names)*
                const __GES_FIELD_NOTES: &'static [::ges::__private::FieldNotes] = &[#(#notes),*];
                #copier

                fn __ges_crash(&mut self) {
                    #(#resets)*
                }
            }

            #[automatically_derived]
            impl ::ges::EntityProxy for #proxy {
                type Entity = #entity;
            }
        };
    }
}
