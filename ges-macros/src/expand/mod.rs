//! Writes the code. All paths are absolute and all local names start with `__ges` or `__Ges`, so that nothing a user
//! declares can change its meaning. None of it is `unsafe`.

mod block;
mod fields;
mod interface;
mod loop_head;
mod method;
mod proxy;
mod size;
mod structure;

pub use block::block;
pub use interface::interface;
use quote::format_ident;
pub use structure::structure;
use syn::Ident;

/// The names of the framework's methods on `self`, the constant that says an entity has its own, and the associated
/// type that passes this on.
const FRAMEWORK_NAMES: [(&str, &str, &str); 4] = [
    ("delay", "__GES_OWN_DELAY", "OwnDelay"),
    ("wait", "__GES_OWN_WAIT", "OwnWait"),
    ("wait_until", "__GES_OWN_WAIT_UNTIL", "OwnWaitUntil"),
    ("proxy", "__GES_OWN_PROXY", "OwnProxy"),
];

fn proxy_name(entity: &Ident) -> Ident {
    format_ident!("{}Proxy", entity)
}

/// Where the attribute stands.
fn source() -> proc_macro2::TokenStream {
    quote::quote!((::core::module_path!(), ::core::line!()))
}

fn submit(value: &proc_macro2::TokenStream) -> proc_macro2::TokenStream {
    quote::quote!(::ges::__private::inventory::submit!(#value);)
}
