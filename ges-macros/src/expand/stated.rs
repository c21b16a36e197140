//! What a method states as expressions over its parameters: the sizes of its call and its reply, and its duration.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, FnArg, Ident, Pat, Signature, parse_quote, parse_quote_spanned};

use super::target::Target;
use crate::parse::{Annotation, Method, find_word};

/// Dereferences the named arguments in an expression. The engine lends the arguments by reference, and the user's
/// expression uses each with the type that it was declared with.
struct Dereference<'a>(Vec<&'a Ident>);

impl VisitMut for Dereference<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Path(path) if self.0.iter().any(|name| path.path.is_ident(*name)) => {
                *expr = parse_quote_spanned!(path.span() => (*#path));
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }
}

/// The user's expression, for a closure that has references to the values of these `names`.
fn over_references(names: Vec<&Ident>, expr: &Expr, target: &Target) -> TokenStream {
    let mut expr: Expr = expr.clone();
    Dereference(names).visit_expr_mut(&mut expr);
    target.spell_code(&expr)
}

/// A closure from a reference to what `pattern` matches, to the size.
fn closure(pattern: &TokenStream, names: Vec<&Ident>, size: &Expr, target: &Target) -> TokenStream {
    let value: TokenStream = over_references(names, size, target);
    quote_spanned!(size.span() => |#pattern| ::ges::__private::stated_size(#value))
}

fn name(pattern: &Pat) -> Option<&Ident> {
    match pattern {
        Pat::Ident(pattern) => Some(&pattern.ident),
        Pat::Type(typed) => name(&typed.pat),
        _ => None,
    }
}

/// Allows a parameter that only a size or the duration uses to be unused in the method's body.
pub fn mark_used(signature: &mut Signature, annotation: &Annotation) {
    let stated: TokenStream = annotation.over_parameters();
    for input in &mut signature.inputs {
        if let FnArg::Typed(parameter) = input
            && name(&parameter.pat).is_some_and(|name| find_word(stated.clone(), &name.to_string()).is_some())
        {
            parameter.attrs.push(parse_quote!(#[allow(unused_variables)]));
        }
    }
}

/// The constants `SIZE`, `REPLY_SIZE` and `DURATION` of a `Signature`, where they are not the defaults.
pub fn constants(method: &Method, target: &Target) -> TokenStream {
    let binding = |name: &Option<&Ident>| name.map_or_else(|| quote!(_), |name| quote!(#name));
    let names: Vec<_> = method.parameters().map(|parameter| name(&parameter.pat)).collect();
    let bindings = names.iter().map(binding);
    let arguments = quote!((#(#bindings,)*));
    let of_call = |size: &Expr| closure(&arguments, names.iter().copied().flatten().collect(), size, target);

    let call = method.annotation.sizes.call.iter().map(of_call);
    let reply = method.annotation.sizes.reply.iter().map(|size| match size {
        Expr::Closure(of_result) if of_result.inputs.len() == 1 => {
            let result = name(&of_result.inputs[0]);
            let closure = closure(&binding(&result), result.into_iter().collect(), &of_result.body, target);
            quote!(OfResult(#closure))
        }
        _ => {
            let closure = of_call(size);
            quote!(OfCall(#closure))
        }
    });
    let duration = method.annotation.duration.iter().map(|duration| {
        let value: TokenStream = over_references(names.iter().copied().flatten().collect(), duration, target);
        quote!(|#arguments| #value)
    });
    let allow = quote!(#[allow(unused_variables, unused_parens, clippy::explicit_auto_deref)]);
    quote! {
        #(#allow const SIZE: ::ges::__private::CallSize<Self> = ::core::option::Option::Some(#call);)*
        #(#allow const REPLY_SIZE: ::ges::__private::ReplySize<Self> = ::ges::__private::ReplySize::<Self>::#reply;)*
        #(#allow const DURATION: ::ges::__private::CallDuration<Self> = ::core::option::Option::Some(#duration);)*
    }
}
