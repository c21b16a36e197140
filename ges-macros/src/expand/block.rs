//! `#[entity] impl`: the block itself, and what each of its annotated methods adds.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{ImplItem, ImplItemFn, ItemImpl, Type, parse_quote};

use super::common::{FRAMEWORK_NAMES, cfgs, proxy_name};
use super::interface::implementation;
use super::method;
use super::target::{Owner, Target};
use crate::parse::Block;
use crate::validate::peel;

pub fn block(Block { mut item, methods }: Block, usable: bool) -> TokenStream {
    let entity = match peel(&item.self_ty) {
        Type::Path(entity) if usable => entity.clone(),
        _ => {
            item.items.extend(methods.into_iter().map(|method| ImplItem::Fn(method.item)));
            return unusable(item);
        }
    };
    let plain = item.items.iter().filter_map(|member| if let ImplItem::Fn(f) = member { Some(f) } else { None });
    let own_names: Vec<_> = plain.chain(methods.iter().map(|method| &method.item)).filter_map(own_name).collect();
    let own_names = (!own_names.is_empty()).then(|| quote!(impl #entity { #(#own_names)* }));
    if let Some((interface, _)) = item.trait_.clone() {
        let implementation: TokenStream = implementation(item, methods, &interface);
        return quote!(#implementation #own_names);
    }

    let mut proxy = entity.path.clone();
    if let Some(last) = proxy.segments.last_mut() {
        last.ident = proxy_name(&last.ident);
    }
    let target = Target { owner: Owner::Entity(Type::Path(entity)), proxy };
    let additions: Vec<_> = methods.iter().map(|method| method::additions(method, &target)).collect();
    item.items.extend(methods.into_iter().map(|method| ImplItem::Fn(method::definition(method))));
    quote!(#item #own_names #(#additions)*)
}

/// Switches off the framework's method of the same name, if there is one.
fn own_name(function: &ImplItemFn) -> Option<ImplItem> {
    let name = FRAMEWORK_NAMES.into_iter().find(|name| function.sig.ident == name.method)?;
    let constant = format_ident!("{}", name.constant);
    let cfgs = cfgs(&function.attrs);
    Some(parse_quote! {
        #(#cfgs)*
        #[doc(hidden)]
        pub const #constant: ::core::primitive::bool = true;
    })
}

/// Expands a block that cannot have annotated methods. If the block has no error of its own, it is on a generic type.
/// That type's struct has the error if it has `#[entity]`, and the added check gives one if it has not.
fn unusable(mut item: ItemImpl) -> TokenStream {
    if item.trait_.is_none() && matches!(peel(&item.self_ty), Type::Path(_)) {
        let ty = &item.self_ty;
        let check = quote_spanned!(ty.span()=> ::ges::__private::reported_as_generic::<#ty>());
        item.items.push(parse_quote!(const __GES_GENERIC: () = #check;));
    }
    quote!(#[allow(dead_code)] #item)
}
