//! The attributes of GES. Models depend on `ges-sim`, which re-exports and documents them.
//!
//! Each item goes through three stages: [`parse`] takes our attributes off it, [`validate`] finds the mistakes, and
//! [`expand`] writes the code. An item with a mistake is still expanded as far as it can be, so that one mistake gives
//! one error.

#![forbid(unsafe_code)]
#![allow(rustdoc::private_intra_doc_links)]

mod expand;
mod parse;
mod safe_point;
mod validate;

use proc_macro::TokenStream;
use proc_macro2::{Span, TokenStream as Tokens};
use quote::{ToTokens, quote};
use syn::{Error, Item};

use parse::{Block, Interface, Struct};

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
        Ok(Item::Trait(item)) => {
            let mut parsed = Interface::parse(item, &mut errors);
            let usable = validate::interface(&mut parsed, &mut errors);
            expand::interface(parsed, usable)
        }
        Ok(other) => {
            let message = "`#[entity]` goes on a struct, a trait, or an `impl` block; wrap other types in a struct";
            errors.push(Error::new(Span::call_site(), message));
            other.into_token_stream()
        }
        // The compiler reports a syntax error better than we can.
        Err(_) => input.into(),
    };
    let errors = errors.into_iter().map(Error::into_compile_error);
    quote!(#(#errors)* #code).into()
}

macro_rules! method_attributes {
    ($($name:ident)*) => {$(
        #[expect(missing_docs, reason = "documented where `ges` re-exports it")]
        #[proc_macro_attribute]
        pub fn $name(_: TokenStream, input: TokenStream) -> TokenStream {
            misplaced(stringify!($name), input)
        }
    )*};
}

method_attributes!(sync_network_method async_network_method sync_method async_method process);

/// The error for a method attribute outside an `#[entity]` block. `#[entity]` takes the method attributes off its
/// block, so any that the compiler expands is misplaced.
fn misplaced(name: &str, input: TokenStream) -> TokenStream {
    let message = format!("`#[{name}]` works only on a method of an entity; put `#[entity]` on its `impl` block");
    let error = Error::new(Span::call_site(), message).into_compile_error();
    let input = Tokens::from(input);
    quote!(#error #input).into()
}
