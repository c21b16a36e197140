//! Marks the head of a process's loop as a safe point. This is the only edit to a user's code.
//!
//! At the head of a loop, the stack of a process has only its arguments, the variables from before the loop, and the
//! range of a `for`. The core may store those, and later start the process again with them:
//!
//! ```text
//! let mut sent = 0;                  let (mut sent, mut range) = match head.stored_variables() {
//! #[safe_point]                          None => { let mut sent = 0; (sent, 0..n) }
//! for i in 0..n { .. }       ──>         Some(stored) => stored,
//!                                    };
//!                                    loop { if due { head.pass(..) } let Some(i) = range.next() else { break }; .. }
//! ```

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{AttrStyle, Attribute, Expr, ExprForLoop, ExprWhile, Ident, ImplItemFn, Stmt, parse_quote};

use crate::safe_point::{SafePoint, Variable};

pub fn mark(process: &mut ImplItemFn, SafePoint { position, arguments, variables }: &SafePoint) {
    let Some(this) = process.sig.receiver().map(|receiver| receiver.self_token) else { return };
    let mut statements: Vec<Stmt> = std::mem::take(&mut process.block.stmts);
    let after: Vec<Stmt> = statements.split_off(position + 1);
    let Some(Stmt::Expr(looped, semicolon)) = statements.pop() else { unreachable!("a safe point is a loop") };
    let (items, before): (Vec<Stmt>, Vec<Stmt>) = statements.into_iter().partition(|it| matches!(it, Stmt::Item(_)));

    // With this span, a variable that cannot be stored is reported at the loop.
    let head = Ident::new("__ges_head", looped.span());
    let range = Ident::new("__ges_range", Span::mixed_site());
    let mut names: Vec<&Ident> = variables.iter().map(|variable| &variable.name).collect();
    let mut values: Vec<TokenStream> = names.iter().map(|name| quote!(#name)).collect();
    let mut patterns: Vec<TokenStream> =
        variables.iter().map(|Variable { name, mutability }| quote!(#mutability #name)).collect();
    if let Expr::ForLoop(ExprForLoop { expr, .. }) = &looped {
        names.push(&range);
        values.push(quote!(::core::iter::IntoIterator::into_iter(#expr)));
        patterns.push(quote!(mut #range));
    }

    let arguments: TokenStream = quote!(&(#(&#arguments,)*));
    let (start, mut pass): (TokenStream, TokenStream) = if names.is_empty() && before.is_empty() {
        (quote!(), quote!(::ges::__private::loop_head::<Self>(#this, #arguments);))
    } else {
        // The range comes first, since it may be made from a variable that the tuple then moves.
        let first: Option<TokenStream> = (names.len() > variables.len()).then(|| {
            let expression: Option<TokenStream> = values.pop();
            values.push(quote!(#range));
            quote!(let #range = #expression;)
        });
        let stored: TokenStream = quote_spanned!(looped.span()=> ::ges::__private::LoopHead::stored_variables(&#head));
        let allowed = (!before.is_empty()).then(|| quote!(#[allow(unused_mut, clippy::used_underscore_binding)]));
        let start: TokenStream = quote! {
            let #head = ::ges::__private::LoopHead::new();
            #allowed
            let (#(#patterns,)*) = match #stored {
                ::core::option::Option::None => { #(#before)* #first #head.keep((#(#values,)*)) }
                ::core::option::Option::Some(__ges_stored) => __ges_stored,
            };
        };
        (start, quote_spanned!(looped.span()=> #head.pass::<Self>(#this, #arguments, &(#(&#names,)*));))
    };
    if matches!(looped, Expr::ForLoop(_)) {
        // Serde does not store that an inclusive range has given its last item, so an empty range is never stored.
        pass = quote!(if ::core::iter::Iterator::size_hint(&#range).1 != ::core::option::Option::Some(0) { #pass });
    }
    let pass: Stmt = parse_quote! {
        #[allow(clippy::used_underscore_binding, clippy::collapsible_if)]
        if ::ges::__private::is_snapshot_due() { #pass }
    };
    let looped: Expr = with_head(looped, pass, &range);
    process.block.stmts = parse_quote!(#(#items)* #start #looped #semicolon #(#after)*);
}

/// Returns a loop that does what `looped` does, and runs `pass` at its head. A `for` takes its items from `range`.
fn with_head(looped: Expr, pass: Stmt, range: &Ident) -> Expr {
    // The attributes inside the old body go before the new loop.
    let outer =
        |attributes: Vec<Attribute>| attributes.into_iter().map(|it| Attribute { style: AttrStyle::Outer, ..it });
    match looped {
        Expr::Loop(mut looped) => {
            looped.body.stmts.insert(0, pass);
            Expr::Loop(looped)
        }
        // The head comes before the condition, which may have effects.
        Expr::While(ExprWhile { attrs, label, cond, body, .. }) => {
            let attrs = outer(attrs);
            parse_quote!(#(#attrs)* #label loop { #pass if #cond #body else { break } })
        }
        Expr::ForLoop(ExprForLoop { attrs, label, pat, body, .. }) => {
            let attrs = outer(attrs);
            parse_quote! {
                #(#attrs)* #label loop {
                    #pass
                    match ::core::iter::Iterator::next(&mut #range) {
                        ::core::option::Option::Some(#pat) => #body,
                        ::core::option::Option::None => break,
                    }
                }
            }
        }
        _ => unreachable!("a safe point is a loop"),
    }
}
