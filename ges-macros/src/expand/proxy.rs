//! The proxy type of an entity or an interface.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Ident, Visibility};

pub fn proxy(proxy: &Ident, visibility: &Visibility, doc: &str) -> TokenStream {
    let proxy_text = proxy.to_string();
    quote! {
        #[doc = #doc]
        #[derive(
            ::core::clone::Clone, ::core::marker::Copy, ::core::cmp::PartialEq, ::core::cmp::Eq,
            ::core::cmp::PartialOrd, ::core::cmp::Ord, ::core::hash::Hash,
        )]
        #visibility struct #proxy<GesMode = ::ges::mode::Direct>(::ges::__private::Route<GesMode>);

        const _: () = {
            #[automatically_derived]
            impl ::ges::Proxy for #proxy {
                const __GES_NAME: &'static ::core::primitive::str = #proxy_text;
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
                type In<__GesOther> = #proxy<__GesOther>;

                #[inline]
                fn route(self) -> ::ges::__private::Route<__GesMode> {
                    self.0
                }

                #[inline]
                fn reroute<__GesOther>(__ges_route: ::ges::__private::Route<__GesOther>) -> #proxy<__GesOther> {
                    #proxy(__ges_route)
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
                    ::ges::__private::serde::Serializer::serialize_newtype_struct(__ges_s, #proxy_text, &self.0.target())
                }
            }

            #[automatically_derived]
            impl<'de> ::ges::__private::serde::Deserialize<'de> for #proxy {
                fn deserialize<__GesD: ::ges::__private::serde::Deserializer<'de>>(
                    __ges_d: __GesD,
                ) -> ::core::result::Result<Self, __GesD::Error> {
                    ::ges::__private::deserialize_proxy(__ges_d)
                }
            }
        };
    }
}
