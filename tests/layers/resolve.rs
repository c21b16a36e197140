//! Follows a path through imports and re-exports to the file that defines it.

use crate::outline::{Crate, Meaning, ModuleId, ROOT};

pub enum Target {
    Module(ModuleId),
    Item {
        file: String,
        name: String,
    },
    /// A path that starts outside the crate, or at a generic parameter or a name of the prelude.
    Foreign(Vec<String>),
}

/// Returns everything that `path` can mean in `module`.
pub fn resolve(krate: &Crate, module: ModuleId, path: &[String]) -> Vec<Target> {
    Resolver { krate, open_lookups: Vec::new() }.path(module, path)
}

struct Resolver<'a> {
    krate: &'a Crate,
    /// The look-ups in progress. `use wait::wait` and two globs of each other would otherwise recurse without end.
    open_lookups: Vec<(ModuleId, String)>,
}

impl Resolver<'_> {
    fn path(&mut self, module: ModuleId, path: &[String]) -> Vec<Target> {
        let mut targets: Vec<Target> = self.name(module, &path[0]);
        if targets.is_empty() {
            targets.push(Target::Foreign(vec![path[0].clone()]));
        }
        for segment in &path[1..] {
            // Before `::`, a module wins over a function of the same name.
            if targets.iter().any(|target| matches!(target, Target::Module(_))) {
                targets.retain(|target| matches!(target, Target::Module(_)));
            }
            targets = targets.into_iter().flat_map(|target| self.member(target, segment)).collect();
        }
        targets
    }

    fn member(&mut self, owner: Target, name: &str) -> Vec<Target> {
        match owner {
            Target::Module(module) => {
                let mut targets: Vec<Target> = self.name(module, name);
                if targets.is_empty() && !self.is_open(module, name) {
                    // Macros are not expanded, so an unknown name is taken to come from a macro call in that module.
                    targets.push(Target::Item { file: self.krate.modules[module].file.clone(), name: name.to_owned() });
                }
                targets
            }
            // A variant or an associated item counts as its type.
            Target::Item { .. } => vec![owner],
            Target::Foreign(_) if name == "self" => vec![owner],
            Target::Foreign(mut path) => {
                path.push(name.to_owned());
                vec![Target::Foreign(path)]
            }
        }
    }

    fn is_open(&self, module: ModuleId, name: &str) -> bool {
        self.open_lookups.iter().any(|(open_module, open_name)| *open_module == module && open_name == name)
    }

    fn name(&mut self, module: ModuleId, name: &str) -> Vec<Target> {
        let scope = &self.krate.modules[module];
        match name {
            "crate" => return vec![Target::Module(ROOT)],
            "self" => return vec![Target::Module(module)],
            "super" => return scope.parent.map(Target::Module).into_iter().collect(),
            _ => {}
        }
        let follows_imports = !self.is_open(module, name);
        self.open_lookups.push((module, name.to_owned()));
        let mut targets: Vec<Target> = Vec::new();
        for meaning in scope.names.get(name).into_iter().flatten() {
            match meaning {
                Meaning::Module(child) => targets.push(Target::Module(*child)),
                Meaning::Item { file } => targets.push(Target::Item { file: file.clone(), name: name.to_owned() }),
                Meaning::Import(path) if follows_imports => targets.extend(self.path(module, path)),
                Meaning::Import(_) => {}
            }
        }
        if targets.is_empty() && follows_imports {
            for glob in &scope.globs {
                for source in self.path(module, glob) {
                    if let Target::Module(source) = source {
                        targets.extend(self.name(source, name));
                    }
                }
            }
        }
        self.open_lookups.pop();
        targets
    }
}
