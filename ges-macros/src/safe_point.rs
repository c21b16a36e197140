//! Finds the loop of a process whose head is a safe point, and the variables that are alive there.

use syn::visit::{self, Visit};
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Error, Expr, FnArg, Ident, ImplItemFn, Pat, PatIdent, Stmt, Token};

/// `serde` has impls for tuples of up to 16 values, and the range of a `for` is one.
const MOST_VARIABLES: usize = 15;

pub struct SafePoint {
    /// The position of the loop among the statements of the body.
    pub position: usize,
    pub arguments: Vec<Ident>,
    /// The variables that the statements before the loop declare.
    pub variables: Vec<Variable>,
}

pub struct Variable {
    pub name: Ident,
    pub mutability: Option<Token![mut]>,
}

/// Takes `#[safe_point]` out of a method, and returns the safe point that the method has, with or without that.
pub fn take(method: &mut ImplItemFn, is_process: bool, errors: &mut Vec<Error>) -> Option<SafePoint> {
    let mut marked: Option<(usize, Attribute)> = None;
    if is_process {
        let mut statements = method.block.stmts.iter_mut().enumerate();
        marked = statements.find_map(|(position, statement)| match statement {
            Stmt::Expr(expression, _) => Some((position, take_attribute(expression)?)),
            _ => None,
        });
    }
    Misplaced(errors).visit_block_mut(&mut method.block);
    match marked {
        Some((position, attribute)) => {
            marked_point(method, position, &attribute).map_err(|error| errors.push(error)).ok()
        }
        None if is_process => unmarked_point(method),
        None => None,
    }
}

/// Takes the first `#[safe_point]` off an expression, if that is a loop.
fn take_attribute(expression: &mut Expr) -> Option<Attribute> {
    let attributes: &mut Vec<Attribute> = match expression {
        Expr::Loop(looped) => &mut looped.attrs,
        Expr::While(looped) => &mut looped.attrs,
        Expr::ForLoop(looped) => &mut looped.attrs,
        _ => return None,
    };
    let position: usize = attributes.iter().position(|attribute| attribute.path().is_ident("safe_point"))?;
    Some(attributes.remove(position))
}

/// Reports and removes each `#[safe_point]` that is left on a loop.
struct Misplaced<'a>(&'a mut Vec<Error>);

impl VisitMut for Misplaced<'_> {
    fn visit_expr_mut(&mut self, expression: &mut Expr) {
        while let Some(attribute) = take_attribute(expression) {
            let message = "`#[safe_point]` goes on one loop of a `#[process]`, which stands directly in its body; move \
                           this loop into a process of its own";
            self.0.push(Error::new_spanned(attribute, message));
        }
        visit_mut::visit_expr_mut(self, expression);
    }
}

/// The arguments of a process. It is an error if a pattern has taken one apart, which cannot be put together again.
fn arguments(process: &ImplItemFn) -> syn::Result<Vec<&PatIdent>> {
    let typed =
        process.sig.inputs.iter().filter_map(|input| if let FnArg::Typed(it) = input { Some(it) } else { None });
    let message = "a process with a `#[safe_point]` is started again with its arguments; give this one a plain name";
    let plain = typed.map(|parameter| match &*parameter.pat {
        Pat::Ident(pattern) if pattern.subpat.is_none() => Ok(pattern),
        other => Err(Error::new_spanned(other, message)),
    });
    plain.collect()
}

fn marked_point(process: &ImplItemFn, position: usize, attribute: &Attribute) -> syn::Result<SafePoint> {
    attribute.meta.require_path_only()?;
    let arguments: Vec<Ident> = arguments(process)?.into_iter().map(|pattern| pattern.ident.clone()).collect();
    let mut bindings = Bindings(Vec::new());
    for statement in &process.block.stmts[..position] {
        if let Stmt::Local(local) = statement {
            bindings.visit_pat(&local.pat);
        }
    }
    let variables: Vec<Variable> = bindings.0;
    for (at, Variable { name, .. }) in variables.iter().enumerate() {
        if arguments.contains(name) || variables[..at].iter().any(|earlier| earlier.name == *name) {
            let message = "this hides a variable that the `#[safe_point]` below must store; give it another name";
            return Err(Error::new_spanned(name, message));
        } else if at == MOST_VARIABLES {
            let message = format!("a `#[safe_point]` can store {MOST_VARIABLES} variables; put some into a struct");
            return Err(Error::new_spanned(name, message));
        }
    }
    Ok(SafePoint { position, arguments, variables })
}

/// Collects the variables that a pattern declares.
struct Bindings(Vec<Variable>);

impl Visit<'_> for Bindings {
    fn visit_pat_ident(&mut self, pattern: &PatIdent) {
        // A name such as `None` is a constant or a variant.
        if !pattern.ident.to_string().starts_with(char::is_uppercase) {
            self.0.push(Variable { name: pattern.ident.clone(), mutability: pattern.mutability });
        }
        visit::visit_pat_ident(self, pattern);
    }
}

/// The loop with which a process begins, if its head is sure to compile as a safe point.
fn unmarked_point(process: &ImplItemFn) -> Option<SafePoint> {
    let arguments: Vec<&PatIdent> = arguments(process).ok()?;
    // A loop may move a `mut` argument and assign it again, so that it has no value at the head.
    let are_fixed: bool = arguments.iter().all(|pattern| pattern.mutability.is_none() && pattern.by_ref.is_none());
    let fits: bool = match &process.block.stmts[..] {
        [Stmt::Expr(Expr::Loop(_) | Expr::While(_), _)] => true,
        [Stmt::Expr(Expr::Loop(_) | Expr::While(_), _), ..] => are_fixed,
        [Stmt::Expr(Expr::ForLoop(looped), _), ..] => {
            are_fixed && looped.attrs.is_empty() && is_plain_range(&looped.expr)
        }
        _ => false,
    };
    let arguments: Vec<Ident> = arguments.into_iter().map(|pattern| pattern.ident.clone()).collect();
    fits.then_some(SafePoint { position: 0, arguments, variables: Vec::new() })
}

/// Whether an expression is a range that can be made without moving an argument.
fn is_plain_range(expression: &Expr) -> bool {
    fn is_plain(end: &Expr) -> bool {
        match end {
            Expr::Lit(_) | Expr::Path(_) => true,
            Expr::Field(field) => is_plain(&field.base),
            Expr::Group(group) => is_plain(&group.expr),
            _ => false,
        }
    }
    matches!(expression, Expr::Range(range) if range.start.iter().chain(&range.end).all(|end| is_plain(end)))
}
