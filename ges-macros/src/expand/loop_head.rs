//! Marks the head of a process's loop as a safe point. This is the only edit to a user's code.
//!
//! When the whole body of a process is one `loop` or `while`, nothing but its arguments is on the stack at the head
//! of that loop. The core is told so, and may cut the entity's journal there.

use syn::{Expr, FnArg, ImplItemFn, Pat, Stmt, parse_quote};

pub fn mark(process: &mut ImplItemFn) {
    let Some(this) = process.sig.receiver().map(|receiver| receiver.self_token) else { return };
    let mut arguments = Vec::new();
    for input in process.sig.inputs.iter().skip(1) {
        // An argument that a pattern has taken apart cannot be put together again.
        let FnArg::Typed(parameter) = input else { return };
        let Pat::Ident(pattern) = &*parameter.pat else { return };
        if pattern.subpat.is_some() {
            return;
        }
        arguments.push(&pattern.ident);
    }
    let marker: Stmt = parse_quote! {
        #[allow(clippy::used_underscore_binding)]
        ::ges::__private::loop_head::<Self>(#this, &(#(&#arguments,)*));
    };
    let [Stmt::Expr(body, _)] = &mut process.block.stmts[..] else { return };
    match body {
        Expr::Loop(looped) => looped.body.stmts.insert(0, marker),
        // The head comes before the condition, which may have effects.
        Expr::While(syn::ExprWhile { attrs, label, cond, body: inner, .. }) => {
            *body = parse_quote!(#(#attrs)* #label loop { #marker if #cond #inner else { break } });
        }
        _ => {}
    }
}
