//! `#[entity] struct`: serialisation, the proxy type, and the traits that tie the two together.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::{ItemStruct, Path, Token, parse_quote};

use super::{FRAMEWORK_NAMES, proxy_name};
use crate::parse::Struct;

pub fn structure(Struct { mut item, unordered }: Struct, usable: bool) -> TokenStream {
    if !usable {
        let (name, (parameters, arguments, bounds)) = (&item.ident, item.generics.split_for_impl());
        return quote! {
            #item
            impl #parameters ::ges::__private::ReportedAsGeneric for #name #arguments #bounds {}
        };
    }
    for (field, _) in item.fields.iter_mut().zip(unordered).filter(|(_, unordered)| *unordered) {
        field.attrs.push(parse_quote!(#[serde(serialize_with = "::ges::__private::serialize_unordered")]));
    }
    let derives = ["Serialize", "Deserialize"].into_iter().filter(|name| !derives(&item, name));
    let derives = derives.map(|name| format_ident!("{name}"));
    let proxy = proxy(&item);
    quote! {
        #[derive(#(::ges::__private::serde::#derives),*)]
        #[serde(crate = "::ges::__private::serde")]
        #item
        #proxy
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

fn proxy(item: &ItemStruct) -> TokenStream {
    let (entity, visibility, proxy) = (&item.ident, &item.vis, proxy_name(&item.ident));
    let (name, proxy_text) = (entity.unraw().to_string(), proxy.to_string());
    let doc = format!("Makes calls to one [`{name}`], wherever that lives.");
    let own_names = FRAMEWORK_NAMES.map(|(_, constant, flag)| {
        let (constant, flag) = (format_ident!("{constant}"), format_ident!("{flag}"));
        quote!(type #flag = ::ges::__private::Flag<{ #entity::#constant }>;)
    });
    quote! {
        #[doc = #doc]
        #[derive(
            ::core::clone::Clone, ::core::marker::Copy, ::core::cmp::PartialEq, ::core::cmp::Eq,
            ::core::cmp::PartialOrd, ::core::cmp::Ord, ::core::hash::Hash,
        )]
        #visibility struct #proxy<GesMode = ::ges::mode::Direct>(::ges::__private::Route<GesMode>);

        const _: () = {
            use ::ges::__private::FrameworkNames as _;

            #[automatically_derived]
            impl ::ges::Entity for #entity {
                type Proxy = #proxy;
                const NAME: &'static ::core::primitive::str = #name;
                #(#own_names)*
            }

            #[automatically_derived]
            impl ::ges::Proxy for #proxy {
                type Entity = #entity;
                type With<__GesMode> = #proxy<__GesMode>;

                #[inline]
                fn __ges_with<__GesMode>(__ges_route: ::ges::__private::Route<__GesMode>) -> #proxy<__GesMode> {
                    #proxy(__ges_route)
                }

                #[inline]
                fn __ges_new(__ges_route: ::ges::__private::Route<::ges::mode::Direct>) -> Self {
                    Self(__ges_route)
                }

                #[inline]
                fn id(self) -> ::ges::EntityId {
                    self.0.target()
                }
            }

            #[automatically_derived]
            impl<__GesMode> ::ges::__private::Routed<__GesMode> for #proxy<__GesMode> {
                #[inline]
                fn route(self) -> ::ges::__private::Route<__GesMode> {
                    self.0
                }
            }

            #[automatically_derived]
            impl<__GesMode> ::core::fmt::Debug for #proxy<__GesMode> {
                fn fmt(&self, __ges_f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                    ::core::write!(__ges_f, "{}({})", #proxy_text, self.0.target())
                }
            }

            #[automatically_derived]
            impl ::ges::__private::serde::Serialize for #proxy {
                #[inline]
                fn serialize<__GesS: ::ges::__private::serde::Serializer>(
                    &self,
                    __ges_s: __GesS,
                ) -> ::core::result::Result<__GesS::Ok, __GesS::Error> {
                    ::ges::__private::serde::Serialize::serialize(&self.0.target(), __ges_s)
                }
            }

            #[automatically_derived]
            impl<'de> ::ges::__private::serde::Deserialize<'de> for #proxy {
                fn deserialize<__GesD: ::ges::__private::serde::Deserializer<'de>>(
                    __ges_d: __GesD,
                ) -> ::core::result::Result<Self, __GesD::Error> {
                    ::ges::__private::serde::Deserialize::deserialize(__ges_d).map(::ges::__private::Route::to).map(Self)
                }
            }
        };
    }
}
