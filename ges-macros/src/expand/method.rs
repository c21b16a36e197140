//! One annotated method: its definition, its descriptor, and its twin on the proxy.

use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Ident, ImplItemFn, Pat, Path, ReceiverKind, Type, Visibility, parse_quote};

use super::loop_head;
use crate::parse::{Method, Style};
use crate::validate::first_in;

/// The entity of a block, and its proxy, as that block can name them.
pub struct Target {
    pub entity: Type,
    pub proxy: Path,
}

pub fn cfgs(attributes: &[Attribute]) -> Vec<&Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")).collect()
}

/// Whether an attribute speaks to the callers of a method.
fn is_for_callers(attribute: &Attribute) -> bool {
    ["doc", "deprecated", "must_use"].iter().any(|name| attribute.path().is_ident(name))
}

/// The name under which the user's code is defined. A process leaves its own to the method that starts it.
fn body_name(method: &Method) -> Ident {
    let name = &method.item.sig.ident;
    if method.style == Style::Process { format_ident!("__ges_process_{}", name) } else { name.clone() }
}

/// The user's method, as it stays in the block.
pub fn definition(method: Method) -> ImplItemFn {
    let (name, mut item) = (body_name(&method), method.item);
    if !method.usable {
        item.attrs.push(parse_quote!(#[allow(dead_code)]));
        return item;
    }
    // These lints ask for signatures that an annotated method cannot have.
    item.attrs.push(parse_quote! {
        #[allow(
            clippy::needless_pass_by_value, clippy::needless_pass_by_ref_mut, clippy::unused_self,
            clippy::missing_const_for_fn, clippy::trivially_copy_pass_by_ref, clippy::boxed_local,
        )]
    });
    if method.style == Style::Process {
        item.attrs.retain(|attribute| !is_for_callers(attribute));
        (item.sig.ident, item.vis) = (name, Visibility::Inherited);
        loop_head::mark(&mut item);
    }
    item
}

/// A parameter, as code outside the user's block declares it.
struct Parameter {
    name: Ident,
    ty: TokenStream,
}

fn parameters(method: &Method, target: &Target) -> Vec<Parameter> {
    let parameter = |(at, parameter): (usize, &syn::PatType)| {
        let mut name = match &*parameter.pat {
            Pat::Ident(pattern) => pattern.ident.clone(),
            _ => format_ident!("__ges_{at}"),
        };
        name.set_span(Span::mixed_site());
        Parameter { name, ty: without_self(parameter.ty.to_token_stream(), &target.entity) }
    };
    method.parameters().enumerate().map(parameter).collect()
}

/// Spells out `Self`, which means another type outside the user's block.
fn without_self(tokens: TokenStream, entity: &Type) -> TokenStream {
    let replace = |token: TokenTree| match token {
        TokenTree::Ident(ident) if ident == "Self" => entity.to_token_stream(),
        TokenTree::Group(old) => {
            let mut group = Group::new(old.delimiter(), without_self(old.stream(), entity));
            group.set_span(old.span());
            group.into_token_stream()
        }
        other => other.into_token_stream(),
    };
    tokens.into_iter().map(replace).collect()
}

/// All that a method adds outside its block.
pub fn additions(method: &Method, target: &Target) -> TokenStream {
    let Target { entity, proxy } = target;
    let (item, parameters) = (&method.item, parameters(method, target));
    let (name, visibility, cfgs) = (&item.sig.ident, &item.vis, cfgs(&item.attrs));
    let forwarded =
        item.attrs.iter().filter(|attribute| is_for_callers(attribute) || attribute.path().is_ident("allow"));
    let head = quote! {
        #(#forwarded)*
        #[inline]
        #[track_caller]
        #[allow(dead_code, clippy::too_many_arguments, clippy::wrong_self_convention, clippy::should_implement_trait)]
        #visibility fn #name
    };
    let declared: Vec<_> = parameters.iter().map(|Parameter { name, ty }| quote!(#name: #ty)).collect();
    let names = parameters.iter().map(|parameter| &parameter.name);
    let arguments = quote!((#(#names,)*));
    // The stand-in for a mistaken method cannot name a type that only its body knows.
    let result =
        method.result().filter(|ty| first_in(ty, |ty| matches!(ty, Type::ImplTrait(_)).then_some(())).is_none());
    let result = result.map_or_else(|| quote!(()), |ty| without_self(ty.to_token_stream(), entity));

    let (mode, returns, verb) = match method.style {
        Style::Sync => (quote!(SyncMode), quote!(-> GesMode::Output<#result>), quote!(call)),
        _ if method.usable => (quote!(AsyncMode), quote!(), quote!(send)),
        _ => (quote!(AsyncMode), quote!(-> #result), quote!(send)),
    };
    if !method.usable {
        let (generics, bounds) = (&item.sig.generics, item.sig.generics.where_clause.iter().map(|c| &c.predicates));
        return quote! {
            #(#cfgs)*
            impl<GesMode> #proxy<GesMode> {
                #[allow(unused_variables)]
                #head #generics(&self, #(#declared),*) #returns where GesMode: ::ges::mode::#mode, #(#bounds)* {
                    ::core::unreachable!()
                }
            }
        };
    }

    let signature = signature(method, target, &parameters, &result);
    let starter = (method.style == Style::Process).then(|| {
        quote! {
            impl #entity {
                #head(&self, #(#declared),*) {
                    ::ges::__private::start_process::<__GesMethod>(self, #arguments);
                }
            }
        }
    });
    quote! {
        #(#cfgs)*
        const _: () = {
            #signature
            #starter
            impl<GesMode> #proxy<GesMode> {
                #head(self, #(#declared),*) #returns where GesMode: ::ges::mode::#mode {
                    <Self as ::ges::__private::Routed<GesMode>>::route(self).#verb::<__GesMethod>(#arguments)
                }
            }
        };
    }
}

/// Declares `__GesMethod`, which describes the method to the core, and registers it.
fn signature(method: &Method, target: &Target, parameters: &[Parameter], result: &TokenStream) -> TokenStream {
    let (entity, body, name) = (&target.entity, body_name(method), method.item.sig.ident.unraw().to_string());
    let markers: Vec<_> = (0..parameters.len()).map(|at| format_ident!("__GesArgument{at}")).collect();
    let locals: Vec<_> =
        (0..parameters.len()).map(|at| format_ident!("__ges_{at}", span = Span::mixed_site())).collect();
    let types: Vec<_> = parameters.iter().map(|parameter| &parameter.ty).collect();
    let spelling: String = quote!((#(#types),*) -> #result).to_string().split_whitespace().collect();
    let style = match method.style {
        Style::Sync => quote!(Sync),
        Style::Async => quote!(Async),
        Style::Process => quote!(Process),
    };
    let access = match method.item.sig.receiver().map(|receiver| &receiver.kind) {
        Some(ReceiverKind::Reference(_, _, None)) => quote!(Shared),
        _ => quote!(Exclusive),
    };
    quote! {
        #(
            struct #markers;
            #[automatically_derived]
            impl ::ges::__private::Argument for #markers {
                type Type = #types;
            }
        )*
        struct __GesResult;
        #[automatically_derived]
        impl ::ges::__private::Argument for __GesResult {
            type Type = #result;
        }

        struct __GesMethod;
        static __GES_METHOD: ::ges::__private::Registered<__GesMethod> = ::ges::__private::Registered::new();
        // `inventory` names operating systems that an older compiler does not know.
        #[allow(unexpected_cfgs)]
        const _: () = {
            ::ges::__private::inventory::submit!(__GES_METHOD.registration());
        };

        #[automatically_derived]
        impl ::ges::__private::Signature for __GesMethod {
            type Entity = #entity;
            type Args = (#(#markers,)*);
            type Output = __GesResult;
            const NAME: &'static ::core::primitive::str = #name;
            const TYPES: &'static ::core::primitive::str = #spelling;
            const STYLE: ::ges::__private::Style = ::ges::__private::Style::#style;
            #[allow(deprecated)]
            const BODY: ::ges::__private::Body<#entity, (#(#types,)*), #result> =
                ::ges::__private::Body::#access(|__ges_self, (#(#locals,)*)| <#entity>::#body(__ges_self, #(#locals),*));

            #[inline]
            fn registered() -> &'static ::ges::__private::Registered<Self> {
                &__GES_METHOD
            }
        }
    }
}
