//! Finds the mistakes that tokens can show. Each error points at the offending token and gives the remedy.

use syn::visit::{self, Visit};
use syn::{Error, ReceiverKind, Safety, Type};

use crate::parse::{Block, Interface, Method, Struct, Style};

/// `serde` has impls for tuples up to this size.
const MOST_PARAMETERS: usize = 16;

/// Whether the struct can be made an entity.
pub fn structure(parsed: &Struct, errors: &mut Vec<Error>) -> bool {
    for (field, _) in parsed.item.fields.iter().zip(&parsed.options).filter(|(_, options)| !options.unordered) {
        errors.extend(first_in(&field.ty, |ty| {
            let Type::Path(path) = ty else { return None };
            let name = &path.path.segments.last()?.ident;
            let kind = ["Map", "Set"].into_iter().find(|kind| name.to_string().ends_with(&format!("Hash{kind}")))?;
            let message = format!(
                "the order of a `{name}` differs from run to run, and so would the result; use a `BTree{kind}`, or \
                 mark the field `#[entity(unordered)]` if the model never depends on its order"
            );
            Some(Error::new_spanned(name, message))
        }));
    }
    let generics = &parsed.item.generics;
    if !generics.params.is_empty() {
        let message = "an entity cannot be generic, because its methods are registered when the program is built; \
                       use a concrete type, or an enum of the cases";
        errors.push(Error::new_spanned(generics, message));
    }
    generics.params.is_empty()
}

/// Whether the block can have annotated methods. Marks the methods that cannot be used.
pub fn block(parsed: &mut Block, errors: &mut Vec<Error>) -> bool {
    let Type::Path(path) = peel(&parsed.item.self_ty) else {
        errors.push(Error::new_spanned(&parsed.item.self_ty, "write the name of the entity's struct here"));
        return false;
    };
    // A generic entity is reported at its struct.
    if !parsed.item.generics.params.is_empty() || path.path.segments.iter().any(|part| !part.arguments.is_none()) {
        return false;
    }
    // The trait says what its methods are, and an impl of it may repeat that.
    if parsed.item.trait_.is_none() {
        check_methods(&mut parsed.methods, check_method, errors);
    } else if let Some(marked) = parsed.methods.iter().find(|method| method.annotation.on_restart) {
        errors.push(Error::new_spanned(&marked.item.sig.ident, MARK_IN_INTERFACE));
    }
    true
}

/// Whether the trait can be made an interface. Marks the methods that cannot be used.
pub fn interface(parsed: &mut Interface, errors: &mut Vec<Error>) -> bool {
    if !parsed.item.generics.params.is_empty() {
        let message = "an interface cannot be generic, because its methods are registered when the program is built; \
                       use a concrete type, or an enum of the cases";
        errors.push(Error::new_spanned(&parsed.item.generics, message));
        return false;
    }
    check_methods(
        &mut parsed.methods,
        |method| check_method(method).and_then(|()| check_for_interface(method)),
        errors,
    );
    true
}

fn check_methods(methods: &mut [Method], check: impl Fn(&Method) -> syn::Result<()>, errors: &mut Vec<Error>) {
    for method in methods {
        if let Err(error) = check(method) {
            errors.push(error);
            method.usable = false;
        }
    }
}

const MARK_IN_INTERFACE: &str = "`on_restart` is for a method in the entity's own `impl`, which may call this one";

fn check_for_interface(method: &Method) -> syn::Result<()> {
    if method.annotation.on_restart {
        return Err(Error::new_spanned(&method.item.sig.ident, MARK_IN_INTERFACE));
    }
    if method.style() == Style::Process {
        let message =
            "an interface cannot have a `#[process]`; make it an `#[async_network_method]`, which may suspend too";
        return Err(Error::new_spanned(&method.item.sig.ident, message));
    }
    let mut types = method.parameters().map(|parameter| &*parameter.ty).chain(method.result());
    let message = "the caller of an interface does not know `Self`; use a concrete type, or the interface's proxy";
    types.find_map(|ty| first_in(ty, |ty| is_self(ty).then(|| Error::new_spanned(ty, message)))).map_or(Ok(()), Err)
}

/// Whether a type is `Self`, or one of its associated types.
pub fn is_self(ty: &Type) -> bool {
    matches!(ty, Type::Path(path) if path.path.segments.first().is_some_and(|first| first.ident == "Self"))
}

/// The type inside the invisible groups that `macro_rules!` puts around it.
pub fn peel(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => peel(&group.elem),
        ty => ty,
    }
}

fn check_method(method: &Method) -> syn::Result<()> {
    let signature = &method.item.sig;
    let attribute = method.annotation.name;
    if let Some(token) = signature.asyncness {
        let message = "remove `async`: an annotated method is a plain `fn`, and may suspend anywhere";
        return Err(Error::new_spanned(token, message));
    }
    if let Safety::Unsafe(token) = signature.safety {
        let message = "a proxy cannot call an `unsafe fn`; put an `unsafe` block inside a safe method";
        return Err(Error::new_spanned(token, message));
    }
    let Some(receiver) = signature.receiver() else {
        let message = format!("this `#[{attribute}]` runs on an entity; add `&mut self` or `&self`");
        return Err(Error::new_spanned(&signature.ident, message));
    };
    if !matches!(receiver.kind, ReceiverKind::Reference(_, None, _)) && signature.generics.params.is_empty() {
        return Err(Error::new_spanned(receiver, "the simulation owns the entity; write `&mut self` or `&self`"));
    }
    if let Some(result) = method.result().filter(|_| method.style() != Style::Sync) {
        let message = format!(
            "nobody waits for the result of this `#[{attribute}]`; make it a `#[sync_network_method]`, \
             or send the result in a call of its own"
        );
        return Err(Error::new_spanned(result, message));
    }
    if let Some(parameter) = method.parameters().next().filter(|_| method.annotation.on_restart) {
        let message = "a restart has no arguments to give; keep what this method needs in the entity's fields";
        return Err(Error::new_spanned(parameter, message));
    }
    for ty in method.parameters().map(|parameter| &*parameter.ty).chain(method.result()) {
        if let Some(error) = first_in(ty, check_type) {
            return Err(error);
        }
    }
    if !signature.generics.params.is_empty() {
        return Err(Error::new_spanned(&signature.generics, GENERIC_METHOD));
    }
    let mut attributes = method.parameters().flat_map(|parameter| &parameter.attrs);
    if let Some(cfg) = attributes.find(|attribute| attribute.path().is_ident("cfg")) {
        return Err(Error::new_spanned(cfg, "a parameter cannot have a `cfg`; put it on the whole method"));
    }
    if let Some(extra) = method.parameters().nth(MOST_PARAMETERS) {
        let message = format!("a call carries at most {MOST_PARAMETERS} arguments; gather some in a struct");
        return Err(Error::new_spanned(extra, message));
    }
    Ok(())
}

const GENERIC_METHOD: &str = "an annotated method cannot be generic, because it is registered when the program is \
                              built; use a concrete type, or an enum of the cases";

fn check_type(ty: &Type) -> Option<Error> {
    let message = match ty {
        Type::Reference(_) => {
            "a reference cannot travel in a call; use an owned value, such as a `String` or a `Vec`, or a proxy"
        }
        Type::ImplTrait(_) => GENERIC_METHOD,
        _ => return None,
    };
    Some(Error::new_spanned(ty, message))
}

/// The first error that `check` finds in a type or in any type within it.
pub fn first_in<T>(ty: &Type, check: impl Fn(&Type) -> Option<T>) -> Option<T> {
    struct Search<F, T> {
        check: F,
        found: Option<T>,
    }
    impl<T, F: Fn(&Type) -> Option<T>> Visit<'_> for Search<F, T> {
        fn visit_type(&mut self, ty: &Type) {
            if self.found.is_none() {
                self.found = (self.check)(ty);
            }
            visit::visit_type(self, ty);
        }
    }
    let mut search = Search { check, found: None };
    search.visit_type(ty);
    search.found
}
