//! Names and pieces of code that several parts of the expansion need.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Attribute, Ident};

/// A method that the framework gives `self`, and that an entity may replace with its own.
pub struct FrameworkName {
    pub method: &'static str,
    /// The constant that says that an entity has its own method of this name.
    pub constant: &'static str,
    /// The associated type of `Entity` that passes the constant on.
    pub flag: &'static str,
}

pub const FRAMEWORK_NAMES: [FrameworkName; 4] = [
    FrameworkName { method: "delay", constant: "__GES_OWN_DELAY", flag: "OwnDelay" },
    FrameworkName { method: "wait", constant: "__GES_OWN_WAIT", flag: "OwnWait" },
    FrameworkName { method: "wait_until", constant: "__GES_OWN_WAIT_UNTIL", flag: "OwnWaitUntil" },
    FrameworkName { method: "proxy", constant: "__GES_OWN_PROXY", flag: "OwnProxy" },
];

pub fn proxy_name(entity: &Ident) -> Ident {
    format_ident!("{}Proxy", entity)
}

/// An expression for the module and the line of the attribute.
pub fn source() -> TokenStream {
    quote!((::core::module_path!(), ::core::line!()))
}

/// An item that adds `value` to the registry.
pub fn submit(value: &TokenStream) -> TokenStream {
    quote!(::ges::__private::inventory::submit!(#value);)
}

pub fn cfgs(attributes: &[Attribute]) -> Vec<&Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")).collect()
}
