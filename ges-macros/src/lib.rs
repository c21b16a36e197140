//! The attributes of GES. Models depend on `ges-sim`, which re-exports and documents them.
//!
//! Each item goes through three stages: [`parse`] takes our attributes off it, [`validate`] finds the mistakes, and
//! [`expand`] writes the code. An item with a mistake is still expanded as far as it can be, so that one mistake gives
//! one error.

#![forbid(unsafe_code)]
#![allow(rustdoc::private_intra_doc_links)]

mod expand;
mod parse;
mod validate;

use proc_macro::TokenStream;
use proc_macro2::{Span, TokenStream as Tokens};
use quote::{ToTokens, quote};
use syn::{Error, Item};

use parse::{Block, Struct, Style};

#[expect(missing_docs, reason = "documented where `ges` re-exports it")]
#[proc_macro_attribute]
pub fn entity(args: TokenStream, input: TokenStream) -> TokenStream {
    let mut errors = Vec::new();
    if !args.is_empty() {
        errors.push(Error::new_spanned(Tokens::from(args), "`#[entity]` takes no arguments here; remove them"));
    }
    let code = match syn::parse::<Item>(input.clone()) {
        Ok(Item::Struct(item)) => {
            let parsed = Struct::parse(item, &mut errors);
            let usable = validate::structure(&parsed, &mut errors);
            expand::structure(parsed, usable)
        }
        Ok(Item::Impl(item)) => {
            let mut parsed = Block::parse(item, &mut errors);
            let usable = validate::block(&mut parsed, &mut errors);
            expand::block(parsed, usable)
        }
        Ok(other) => {
            let message = "`#[entity]` goes on a struct and on its `impl` blocks; wrap other types in a struct";
            errors.push(Error::new(Span::call_site(), message));
            other.into_token_stream()
        }
        // The compiler reports a syntax error better than we can.
        Err(_) => input.into(),
    };
    let errors = errors.into_iter().map(Error::into_compile_error);
    quote!(#(#errors)* #code).into()
}

#[expect(missing_docs, reason = "documented where `ges` re-exports it")]
#[proc_macro_attribute]
pub fn sync_network_method(_: TokenStream, input: TokenStream) -> TokenStream {
    stray(Style::Sync, input)
}

#[expect(missing_docs, reason = "documented where `ges` re-exports it")]
#[proc_macro_attribute]
pub fn async_network_method(_: TokenStream, input: TokenStream) -> TokenStream {
    stray(Style::Async, input)
}

#[expect(missing_docs, reason = "documented where `ges` re-exports it")]
#[proc_macro_attribute]
pub fn process(_: TokenStream, input: TokenStream) -> TokenStream {
    stray(Style::Process, input)
}

/// `#[entity]` takes the method attributes off its block, so one that expands is outside any such block.
fn stray(style: Style, input: TokenStream) -> TokenStream {
    let message =
        format!("`#[{}]` works only on a method of an entity; put `#[entity]` on its `impl` block", style.name());
    let (error, input) = (Error::new(Span::call_site(), message).into_compile_error(), Tokens::from(input));
    quote!(#error #input).into()
}
