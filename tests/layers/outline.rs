//! What the rules need to know of a crate: its modules, the names in them, and the paths that its code mentions.

use std::collections::BTreeMap;

/// An index into `Crate::modules`.
pub type ModuleId = usize;

pub const ROOT: ModuleId = 0;

#[derive(Default)]
pub struct Crate {
    pub modules: Vec<Module>,
    pub mentions: Vec<Mention>,
    pub structs: Vec<Struct>,
}

pub struct Module {
    /// The path from the root of the checkout. An inline module has the file of its parent.
    pub file: String,
    pub parent: Option<ModuleId>,
    /// A name can have several meanings, because a module and a function may share it, and so may two `cfg` branches.
    pub names: BTreeMap<String, Vec<Meaning>>,
    /// The paths before each `::*` that the module imports.
    pub globs: Vec<Vec<String>>,
}

pub enum Meaning {
    Module(ModuleId),
    Item { file: String },
    Import(Vec<String>),
}

/// A path in a private `use` or in code. A re-export is no mention, since it only gives an item another path.
pub struct Mention {
    pub module: ModuleId,
    pub line: usize,
    pub path: Vec<String>,
}

pub struct Struct {
    pub module: ModuleId,
    pub line: usize,
    pub name: String,
    pub fields: usize,
}
