//! Runs `cargo-semver-checks` on all that `ges` exports, with the release as the baseline.
//!
//! That tool does not compare the types of arguments and results. Building the release's examples covers those in part.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::merge::merge;
use crate::user::{UserCrate, folder_with_release, repository, succeed};

/// These are the options with which `cargo-semver-checks` itself calls rustdoc.
const JSON_OPTIONS: &str =
    "-Z unstable-options --output-format json --document-private-items --document-hidden-items --cap-lints allow";

struct Api {
    /// Rustdoc's JSON for `ges` and the crates that it re-exports, merged.
    items: Value,
    features: BTreeSet<String>,
}

fn api_of(folder: &Path, name: &str, ges: &Path) -> Api {
    let user = UserCrate::new(folder, name, ges, "");
    let metadata: Value = succeed(user.cargo().args(["metadata", "--format-version=1"])).parse().unwrap();
    let mut packages: Vec<&Value> = metadata["packages"].as_array().unwrap().iter().collect();
    packages.retain(|package| package["source"].is_null() && package["name"] != name);
    packages.sort_by_key(|package| package["name"] != "ges-sim");

    let docs = user.target.join("doc");
    let _ = fs::remove_dir_all(&docs);
    let mut cargo = user.cargo();
    // Rustdoc's JSON is unstable, and this variable lets a stable toolchain write it.
    cargo.env("RUSTC_BOOTSTRAP", "1").env("RUSTDOCFLAGS", JSON_OPTIONS).args(["doc", "--no-deps"]);
    for package in &packages {
        cargo.arg("--package").arg(package["name"].as_str().unwrap());
    }
    succeed(&mut cargo);

    let read_json = |package: &&Value| -> Value {
        let library = package["targets"][0]["name"].as_str().unwrap();
        fs::read_to_string(docs.join(format!("{library}.json"))).unwrap().parse().unwrap()
    };
    let crates: Vec<Value> = packages.iter().map(read_json).collect();
    Api { items: merge(&crates), features: packages[0]["features"].as_object().unwrap().keys().cloned().collect() }
}

/// Returns the report of `cargo-semver-checks` as an error if `current` breaks programs that `baseline` allowed.
fn compare(folder: &Path, baseline: &Value, current: &Value) -> Result<(), String> {
    fs::write(folder.join("baseline.json"), baseline.to_string()).unwrap();
    fs::write(folder.join("current.json"), current.to_string()).unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(folder).args(["semver-checks", "--release-type=minor", "--color=never"]);
    cargo.args(["--baseline-rustdoc=baseline.json", "--current-rustdoc=current.json"]);
    let output = cargo.output().unwrap();
    let report = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(()) } else { Err(report) }
}

/// Gives another name to every item that has one of `names`, and to its re-exports.
fn rename(items: &mut Value, names: &[&str]) {
    for item in items["index"].as_object_mut().unwrap().values_mut() {
        for place in ["/name", "/inner/use/name"] {
            if let Some(Value::String(name)) = item.pointer_mut(place)
                && names.contains(&name.as_str())
            {
                name.push_str("_renamed");
            }
        }
    }
}

#[test]
#[ignore = "it takes minutes, and needs cargo-semver-checks"]
fn all_that_the_release_exports_is_still_there() {
    let folder = folder_with_release("api");
    let release = api_of(&folder, "on-release", &folder.join("release"));
    let mut today = api_of(&folder, "on-today", repository());
    assert!(release.features.is_subset(&today.features), "the release has the features {:?}", release.features);
    if let Err(report) = compare(&folder, &release.items, &today.items) {
        panic!("{report}");
    }

    // A planted break in each crate shows that the check sees that crate, and one in the engine that it is exempt.
    rename(&mut today.items, &["main", "as_nanos", "sync_method", "ConstantDelay", "seed", "Core"]);
    let report = compare(&folder, &release.items, &today.items).expect_err("the planted breaks have passed");
    for broken in ["ges::main", "Time::as_nanos", "sync_method", "ges::prelude::ConstantDelay", "Config::seed"] {
        assert!(report.contains(broken), "the planted break of {broken} has passed:\n{report}");
    }
    assert!(!report.contains("Core"), "{report}");
}
