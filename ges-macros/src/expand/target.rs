//! The entity or interface that a method belongs to, and how generated code names it.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Ident, Path, Type};

use crate::validate::{first_in, is_self};

/// What a method belongs to, and its proxy, as the method's block can name them.
pub struct Target {
    pub owner: Owner,
    pub proxy: Path,
}

#[expect(clippy::large_enum_variant, reason = "there is only one value for each block")]
pub enum Owner {
    Entity(Type),
    /// A trait, and the number of the method in it.
    Interface(Ident, usize),
}

impl Target {
    /// An expression of the user's, as code outside their block must write it.
    pub fn spell_code(&self, code: &impl ToTokens) -> TokenStream {
        match &self.owner {
            Owner::Entity(entity) => without_self(code.to_token_stream(), entity),
            Owner::Interface(..) => code.to_token_stream(),
        }
    }

    /// A type of the user's, as code outside their block must write it.
    pub fn spell(&self, ty: &Type) -> TokenStream {
        match &self.owner {
            Owner::Entity(entity) => without_self(ty.to_token_stream(), entity),
            // `Self` in an interface has been reported as an error, so this type only goes into the method's stand-in.
            Owner::Interface(..) if first_in(ty, |ty| is_self(ty).then_some(())).is_some() => quote!(()),
            Owner::Interface(..) => ty.to_token_stream(),
        }
    }
}

/// Spells out `Self`, which means another type outside the user's block.
pub fn without_self(tokens: TokenStream, entity: &Type) -> TokenStream {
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
