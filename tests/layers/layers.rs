//! Checks the structure of the sources of every crate. `cargo test -p ges-layers` runs it.
//!
//! `GES_SOURCE_ROOT` names another checkout to check. Unit tests and doc links are exempt from every rule.

mod made_up;
mod outline;
mod resolve;
mod rules;
mod scan;

use std::path::{Path, PathBuf};
use std::{env, fs};

use outline::Crate;

/// Reads the root package and each crate in a folder named `ges-*`, so that a new crate is checked from the start.
fn read_crates() -> Vec<Crate> {
    let this_checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let root = env::var_os("GES_SOURCE_ROOT").map_or_else(this_checkout, PathBuf::from);
    let mut libraries = vec!["src/lib.rs".to_owned()];
    for entry in fs::read_dir(&root).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.starts_with("ges-") && root.join(&name).is_dir() {
            libraries.push(format!("{name}/src/lib.rs"));
        }
    }
    libraries.sort();
    assert!(libraries.len() >= 5, "{} has only {libraries:?}", root.display());
    let read = |file: &str| fs::read_to_string(root.join(file)).ok();
    libraries.iter().map(|library| scan::read_crate(library, &read)).collect()
}

#[test]
fn the_sources_keep_the_rules() {
    let violations: Vec<String> = read_crates().iter().flat_map(rules::violations).collect();
    assert!(violations.is_empty(), "\n\n{}\n\n{} violations", violations.join("\n\n"), violations.len());
}
