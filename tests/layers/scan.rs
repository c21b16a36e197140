//! Parses the files of a crate, starting at its root, and makes an outline of what is not test code.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use proc_macro2::{Spacing, TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, Ident, Item, ItemMod, Lit, Meta, Token, UseTree, Visibility};

use crate::outline::{Crate, Meaning, Mention, Module, ModuleId, ROOT, Struct};

/// Gives the text of a file by its path from the root of the checkout.
pub type Read<'a> = &'a dyn Fn(&str) -> Option<String>;

pub fn read_crate(library: &str, read: Read<'_>) -> Crate {
    let mut scanner = Scanner {
        read,
        krate: Crate::default(),
        module: ROOT,
        folder: folder_of(library).to_owned(),
        is_test: false,
        variables: BTreeSet::new(),
    };
    scanner.add_module(library, None);
    scanner.scan_file(library);
    scanner.krate
}

struct Scanner<'a> {
    read: Read<'a>,
    krate: Crate,
    module: ModuleId,
    /// The folder that has the files of the current module's children.
    folder: String,
    /// An attribute sets this for the rest of its node, which works because `syn` visits a node's attributes first.
    is_test: bool,
    /// The variables of the current function so far, which hide items of the same name.
    variables: BTreeSet<String>,
}

impl Scanner<'_> {
    fn file(&self) -> String {
        self.krate.modules[self.module].file.clone()
    }

    fn add_module(&mut self, file: &str, parent: Option<ModuleId>) -> ModuleId {
        self.krate.modules.push(Module { file: file.to_owned(), parent, names: BTreeMap::new(), globs: Vec::new() });
        self.krate.modules.len() - 1
    }

    fn define(&mut self, module: ModuleId, name: &Ident, meaning: Meaning) {
        self.krate.modules[module].names.entry(name.to_string()).or_default().push(meaning);
    }

    fn mention(&mut self, path: Vec<String>, line: usize) {
        let is_variable = path.len() == 1 && self.variables.contains(&path[0]);
        if !self.is_test && !is_variable {
            self.krate.mentions.push(Mention { module: self.module, line, path });
        }
    }

    /// Visits a node that may have a `#[cfg(test)]` of its own.
    fn node(&mut self, visit: impl FnOnce(&mut Self)) {
        if !self.is_test {
            visit(self);
            self.is_test = false;
        }
    }

    fn scan_file(&mut self, file: &str) {
        let text = (self.read)(file).unwrap_or_else(|| panic!("{file} cannot be read"));
        let syntax = syn::parse_file(&text)
            .unwrap_or_else(|error| panic!("{file}:{} cannot be parsed: {error}", error.span().start().line));
        self.node(|scanner| scanner.visit_file(&syntax));
    }

    fn file_of(&self, item: &ItemMod) -> String {
        if item.content.is_some() {
            return self.file();
        }
        if let Some(path) = item.attrs.iter().find_map(path_attribute) {
            return format!("{}/{path}", folder_of(&self.file()));
        }
        let flat = format!("{}/{}.rs", self.folder, item.ident);
        if (self.read)(&flat).is_some() { flat } else { format!("{}/{}/mod.rs", self.folder, item.ident) }
    }

    /// Records one branch of a `use`, of which `path` is the part before `tree`.
    fn import(&mut self, mut path: Vec<String>, tree: &UseTree, is_reexport: bool) {
        let (original, name): (&Ident, &Ident) = match tree {
            UseTree::Path(branch) => {
                path.push(branch.ident.to_string());
                return self.import(path, &branch.tree, is_reexport);
            }
            UseTree::Group(group) => {
                for branch in &group.items {
                    self.import(path.clone(), branch, is_reexport);
                }
                return;
            }
            UseTree::Glob(glob) => {
                self.krate.modules[self.module].globs.push(path.clone());
                if !is_reexport {
                    self.mention(path, glob.star_token.span.start().line);
                }
                return;
            }
            UseTree::Name(leaf) => (&leaf.ident, &leaf.ident),
            UseTree::Rename(leaf) => (&leaf.ident, &leaf.rename),
        };
        let name: Ident = if name == "self" { Ident::new(path.last().unwrap(), name.span()) } else { name.clone() };
        path.push(original.to_string());
        self.define(self.module, &name, Meaning::Import(path.clone()));
        if !is_reexport {
            self.mention(path, original.span().start().line);
        }
    }

    /// Records whatever looks like a path in tokens that `syn` does not parse, such as the arguments of a macro.
    fn scan_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let mut next: usize = 0;
        while let Some(token) = tokens.get(next) {
            let before: &[TokenTree] = &tokens[..next];
            next += 1;
            match token {
                TokenTree::Group(group) => self.scan_tokens(group.stream()),
                TokenTree::Ident(first) if !is_member(before) => {
                    let mut path: Vec<String> = vec![first.to_string()];
                    while let [colon, _, TokenTree::Ident(segment), ..] = &tokens[next..]
                        && is_joint(colon, ':')
                    {
                        path.push(segment.to_string());
                        next += 3;
                    }
                    self.mention(path, first.span().start().line);
                }
                _ => {}
            }
        }
    }

    /// Records the paths that serde takes as strings, as in `#[serde(with = "crate::a")]`.
    fn scan_serde(&mut self, attribute: &Attribute) {
        for option in nested(&attribute.meta) {
            if let Meta::NameValue(option) = option
                && !option.path.is_ident("rename")
                && let Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) = &option.value
                && let Ok(mut path) = text.parse::<syn::Path>()
            {
                if option.path.is_ident("with") {
                    path.segments.push(Ident::new("serialize", text.span()).into());
                }
                self.visit_path(&path);
            }
        }
    }
}

impl<'ast> Visit<'ast> for Scanner<'_> {
    fn visit_attribute(&mut self, attribute: &'ast Attribute) {
        if attribute.path().is_ident("cfg") {
            self.is_test |= nested(&attribute.meta).iter().any(holds_only_in_tests);
        } else if attribute.path().is_ident("serde") {
            self.scan_serde(attribute);
        }
    }

    fn visit_item(&mut self, item: &'ast Item) {
        let outer_variables = mem::take(&mut self.variables);
        self.node(|scanner| {
            visit::visit_item(scanner, item);
            if let Some(name) = name_of(item)
                && !scanner.is_test
            {
                let module: ModuleId = if is_exported_macro(item) { ROOT } else { scanner.module };
                scanner.define(module, name, Meaning::Item { file: scanner.file() });
            }
        });
        self.variables = outer_variables;
    }

    fn visit_item_mod(&mut self, item: &'ast ItemMod) {
        for attribute in &item.attrs {
            self.visit_attribute(attribute);
        }
        if self.is_test {
            return;
        }
        let file: String = self.file_of(item);
        let parent: ModuleId = self.module;
        let child: ModuleId = self.add_module(&file, Some(parent));
        self.define(parent, &item.ident, Meaning::Module(child));
        let child_folder = format!("{}/{}", self.folder, item.ident);
        let parent_folder = mem::replace(&mut self.folder, child_folder);
        self.module = child;
        if let Some((_, items)) = &item.content {
            for item in items {
                self.visit_item(item);
            }
        } else {
            self.scan_file(&file);
        }
        self.module = parent;
        self.folder = parent_folder;
    }

    /// A `use` in a function is treated as one of the whole module.
    fn visit_item_use(&mut self, item: &'ast syn::ItemUse) {
        for attribute in &item.attrs {
            self.visit_attribute(attribute);
        }
        if !self.is_test {
            self.import(Vec::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
        }
    }

    fn visit_item_struct(&mut self, item: &'ast syn::ItemStruct) {
        visit::visit_item_struct(self, item);
        if !self.is_test {
            self.krate.structs.push(Struct {
                module: self.module,
                line: item.ident.span().start().line,
                name: item.ident.to_string(),
                fields: item.fields.len(),
            });
        }
    }

    fn visit_impl_item(&mut self, item: &'ast syn::ImplItem) {
        self.variables.clear();
        self.node(|scanner| visit::visit_impl_item(scanner, item));
    }

    fn visit_trait_item(&mut self, item: &'ast syn::TraitItem) {
        self.variables.clear();
        self.node(|scanner| visit::visit_trait_item(scanner, item));
    }

    fn visit_field(&mut self, field: &'ast syn::Field) {
        self.node(|scanner| visit::visit_field(scanner, field));
    }

    fn visit_field_value(&mut self, field: &'ast syn::FieldValue) {
        self.node(|scanner| visit::visit_field_value(scanner, field));
    }

    fn visit_variant(&mut self, variant: &'ast syn::Variant) {
        self.node(|scanner| visit::visit_variant(scanner, variant));
    }

    fn visit_stmt(&mut self, statement: &'ast syn::Stmt) {
        self.node(|scanner| visit::visit_stmt(scanner, statement));
    }

    fn visit_arm(&mut self, arm: &'ast syn::Arm) {
        self.node(|scanner| visit::visit_arm(scanner, arm));
    }

    fn visit_pat_ident(&mut self, pattern: &'ast syn::PatIdent) {
        self.variables.insert(pattern.ident.to_string());
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_path(&mut self, path: &'ast syn::Path) {
        let segments: Vec<String> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        self.mention(segments, path.segments[0].ident.span().start().line);
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.visit_path(&call.path);
        self.scan_tokens(call.tokens.clone());
    }

    /// The path in `pub(in crate::a)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast Visibility) {}
}

fn folder_of(file: &str) -> &str {
    file.rsplit_once('/').unwrap().0
}

fn name_of(item: &Item) -> Option<&Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        Item::Union(item) => Some(&item.ident),
        _ => None,
    }
}

fn is_exported_macro(item: &Item) -> bool {
    matches!(item, Item::Macro(item) if item.attrs.iter().any(|attribute| attribute.path().is_ident("macro_export")))
}

fn path_attribute(attribute: &Attribute) -> Option<String> {
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit { lit: Lit::Str(path), .. }) if attribute.path().is_ident("path") => Some(path.value()),
        _ => None,
    }
}

/// Returns the `a` and `b` of `name(a, b)`.
fn nested(meta: &Meta) -> Vec<Meta> {
    let list =
        meta.require_list().and_then(|list| list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated));
    list.map(Vec::from_iter).unwrap_or_default()
}

fn holds_only_in_tests(condition: &Meta) -> bool {
    match condition.path().get_ident().map(Ident::to_string).as_deref() {
        Some("test" | "doctest") => true,
        Some("all") => nested(condition).iter().any(holds_only_in_tests),
        Some("any") => nested(condition).iter().all(holds_only_in_tests),
        _ => false,
    }
}

fn is_joint(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character && punct.spacing() == Spacing::Joint)
}

/// Tells whether a name that follows the tokens `before` is a field or a method. After the `..` of a range it is not.
fn is_member(before: &[TokenTree]) -> bool {
    match before {
        [.., first, _] if is_joint(first, '.') => false,
        [.., TokenTree::Punct(last)] => last.as_char() == '.',
        _ => false,
    }
}
