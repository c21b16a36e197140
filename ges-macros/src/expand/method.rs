//! One annotated method: its definition, its descriptor, and its twin on the proxy.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Ident, ImplItemFn, Pat, ReceiverKind, Type, Visibility, parse_quote};

use super::common::{cfgs, source, submit};
use super::target::{Owner, Target};
use super::{loop_head, stated};
use crate::parse::{Method, Style};
use crate::validate::first_in;

/// Whether an attribute speaks to the callers of a method.
fn is_for_callers(attribute: &Attribute) -> bool {
    ["doc", "deprecated", "must_use"].iter().any(|name| attribute.path().is_ident(name))
}

/// The name under which the user's code is defined. The name of a process goes to the method that starts it, so its
/// body gets another.
fn body_name(method: &Method) -> Ident {
    let name = &method.item.sig.ident;
    if method.style() == Style::Process { format_ident!("__ges_process_{}", name) } else { name.clone() }
}

/// The user's method, as it stays in the block.
pub fn definition(mut method: Method) -> ImplItemFn {
    stated::mark_used(&mut method.item.sig, &method.annotation);
    let name = body_name(&method);
    let style = method.style();
    let mut item = method.item;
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
    if style == Style::Process {
        item.attrs.retain(|attribute| !is_for_callers(attribute));
        item.sig.ident = name;
        item.vis = Visibility::Inherited;
        if let Some(safe_point) = &method.safe_point {
            loop_head::mark(&mut item, safe_point);
        }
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
        Parameter { name, ty: target.spell(&parameter.ty) }
    };
    method.parameters().enumerate().map(parameter).collect()
}

/// All that a method adds outside its block.
pub fn additions(method: &Method, target: &Target) -> TokenStream {
    let proxy = &target.proxy;
    let item = &method.item;
    let parameters = parameters(method, target);
    let name = &item.sig.ident;
    let visibility = &item.vis;
    let cfgs = cfgs(&item.attrs);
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
    let result = result.map_or_else(|| quote!(()), |ty| target.spell(ty));

    let (mode, returns, verb) = match method.style() {
        Style::Sync => (quote!(SyncMode), quote!(-> GesMode::Output<#result>), quote!(call)),
        _ if method.usable => (quote!(AsyncMode), quote!(-> GesMode::Output), quote!(send)),
        _ => (quote!(AsyncMode), quote!(-> #result), quote!(send)),
    };
    if !method.usable {
        let generics = &item.sig.generics;
        let bounds = generics.where_clause.iter().map(|clause| &clause.predicates);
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
    let binding = binding(method, target, parameters.len());
    let starter = match &target.owner {
        Owner::Entity(entity) if method.style() == Style::Process => quote! {
            impl #entity {
                #head(&self, #(#declared),*) {
                    ::ges::__private::start_process::<Self, __GesMethod>(self, #arguments);
                }
            }
        },
        _ => TokenStream::new(),
    };
    quote! {
        #(#cfgs)*
        const _: () = {
            #signature
            #binding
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
    let name = method.item.sig.ident.unraw().to_string();
    let owner = match &target.owner {
        Owner::Entity(entity) => quote!(<#entity as ::ges::Entity>::NAME),
        Owner::Interface(name, _) => name.unraw().to_string().into_token_stream(),
    };
    let markers: Vec<_> = (0..parameters.len()).map(|at| format_ident!("__GesArgument{at}")).collect();
    let types: Vec<_> = parameters.iter().map(|parameter| &parameter.ty).collect();
    let spelling: String = quote!((#(#types),*) -> #result).to_string().split_whitespace().collect();
    let names = parameters.iter().map(|parameter| parameter.name.unraw().to_string());
    let style = match method.style() {
        Style::Sync => quote!(Sync),
        Style::Async => quote!(Async),
        Style::Process => quote!(Process),
    };
    let delays = method.annotation.delays.iter().map(|delays| {
    let call = target.spell_code(&delays.call);
    let reply = target.spell_code(&delays.reply);
        quote! {
            const DELAYS: ::core::option::Option<[::core::time::Duration; 2]> = ::core::option::Option::Some([#call, #reply]);
        }
    });
    let stated: TokenStream = stated::constants(method, target);
    let on_restart = method.annotation.on_restart.then(|| {
        quote! {
            const ON_RESTART: ::core::option::Option<fn() -> ::ges::__private::Args<Self>> = ::core::option::Option::Some(|| ());
        }
    });
    // Only a call without a reply can repeat.
    let clone = (method.style() != Style::Sync).then(|| {
        quote! {
            fn clone_args(
                __ges_args: &::ges::__private::Args<Self>,
            ) -> ::core::option::Option<::ges::__private::Args<Self>> {
                use ::ges::__private::NotClone as _;
                ::ges::__private::Arguments(__ges_args).__ges_clone()
            }
        }
    });
    let source = source();
    let registration = submit(&quote!(__GES_METHOD.declaration(#source)));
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
        #registration

        #[automatically_derived]
        impl ::ges::__private::Signature for __GesMethod {
            type Args = (#(#markers,)*);
            type Output = __GesResult;
            const OWNER: &'static ::core::primitive::str = #owner;
            const NAME: &'static ::core::primitive::str = #name;
            const TYPES: &'static ::core::primitive::str = #spelling;
            const PARAMETERS: &'static [&'static ::core::primitive::str] = &[#(#names),*];
            const STYLE: ::ges::__private::Style = ::ges::__private::Style::#style;
            const ARGS_PROOF: ::core::option::Option<::ges::__private::CopyProof<::ges::__private::Args<Self>>> = {
                use ::ges::__private::NotCopy as _;
                ::ges::__private::Probe::<::ges::__private::Args<Self>>::__GES_PROOF
            };
            #(#delays)*
            #stated
            #on_restart
            #clone

            #[inline]
            fn registered() -> &'static ::ges::__private::Registered<Self> {
                &__GES_METHOD
            }
        }
    }
}

/// Ties `__GesMethod` to the user's code.
fn binding(method: &Method, target: &Target, parameters: usize) -> TokenStream {
    let locals: Vec<_> = (0..parameters).map(|at| format_ident!("__ges_{at}", span = Span::mixed_site())).collect();
    let access = match method.item.sig.receiver().map(|receiver| &receiver.kind) {
        Some(ReceiverKind::Reference(_, _, None)) => quote!(Shared),
        _ => quote!(Exclusive),
    };
    let (generics, entity, path, handler) = match &target.owner {
        Owner::Entity(entity) => {
            let handlers = quote!(const { &[::ges::__private::Handler::of::<#entity, __GesMethod>()] });
            (quote!(), quote!(#entity), quote!(<#entity>), submit(&quote!(::ges::__private::Implementation(#handlers))))
        }
        Owner::Interface(name, at) => {
            let proxy = &target.proxy;
            let handler = quote! {
                #[automatically_derived]
                impl<__GesE: #name> ::ges::__private::InterfaceMethod<#at, __GesE> for #proxy {
                    const HANDLER: ::ges::__private::Handler = ::ges::__private::Handler::of::<__GesE, __GesMethod>();
                }
            };
            (quote!(<__GesE: #name>), quote!(__GesE), quote!(<__GesE as #name>), handler)
        }
    };
    let body = body_name(method);
    quote! {
        #[automatically_derived]
        impl #generics ::ges::__private::Binding<#entity> for __GesMethod {
            #[allow(deprecated)]
            const BODY: ::ges::__private::Body<#entity, Self> =
                ::ges::__private::Body::#access(|__ges_self, (#(#locals,)*)| #path::#body(__ges_self, #(#locals),*));
        }
        #handler
    }
}
