//! Merges rustdoc's JSON for several crates into that of one crate, as if the first had defined all their items.
//!
//! `cargo-semver-checks` does not follow a re-export into another crate, and nearly all of `ges` is such re-exports.
//! After the merge it sees each item that `ges` exports, under its path in `ges`, and no other item of those crates.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

/// Each crate numbers its items and its dependencies from 0, so each gets a range of this size in the result.
const RANGE: u64 = 10_000_000;
/// The `crate_id` by which a crate's JSON means that crate itself.
const LOCAL: u64 = 0;

/// An item's kind and the path of its definition, by which all crates know it.
type Name = String;

pub fn merge(crates: &[Value]) -> Value {
    let definitions: BTreeMap<Name, u64> = definitions(crates);
    let mut index = Map::new();
    let mut paths = Map::new();
    let mut external_crates = Map::new();
    for (krate, start) in crates.iter().zip(starts()) {
        let defined_elsewhere: BTreeMap<u64, u64> = entries(&krate["paths"])
            .filter(|(_, summary)| summary["crate_id"] != LOCAL)
            .filter_map(|(id, summary)| Some((id, *definitions.get(&name(summary))?)))
            .collect();
        let new_id = |id: u64| defined_elsewhere.get(&id).copied().unwrap_or(start + id);
        let new_crate_id = |id: u64| if id == LOCAL { LOCAL } else { start + id };
        for (table, merged) in [("index", &mut index), ("paths", &mut paths)] {
            for (id, item) in entries(&krate[table]).filter(|(id, _)| !defined_elsewhere.contains_key(id)) {
                let mut item: Value = item.clone();
                for (field, value) in item.as_object_mut().unwrap() {
                    match field.as_str() {
                        // Every number in these fields is the id of an item.
                        "id" | "inner" | "links" | "visibility" => renumber(value, &new_id),
                        "crate_id" => renumber(value, &new_crate_id),
                        _ => {}
                    }
                }
                merged.insert(new_id(id).to_string(), item);
            }
        }
        for (id, dependency) in entries(&krate["external_crates"]) {
            external_crates.insert(new_crate_id(id).to_string(), dependency.clone());
        }
    }
    let mut merged: Value = crates[0].clone();
    merged["index"] = index.into();
    merged["paths"] = paths.into();
    merged["external_crates"] = external_crates.into();
    assert_reexports_lead_to_items(&merged);
    merged
}

fn starts() -> impl Iterator<Item = u64> {
    (0..).map(|position| position * RANGE)
}

fn entries(table: &Value) -> impl Iterator<Item = (u64, &Value)> {
    table.as_object().unwrap().iter().map(|(id, entry)| (id.parse().unwrap(), entry))
}

fn name(summary: &Value) -> Name {
    format!("{} {}", summary["kind"], summary["path"])
}

/// Returns the new id of each item that one of the crates defines.
fn definitions(crates: &[Value]) -> BTreeMap<Name, u64> {
    let mut definitions = BTreeMap::new();
    for (krate, start) in crates.iter().zip(starts()) {
        for (id, summary) in entries(&krate["paths"]).filter(|(_, summary)| summary["crate_id"] == LOCAL) {
            definitions.insert(name(summary), start + id);
        }
    }
    definitions
}

fn renumber(value: &mut Value, new_number: &dyn Fn(u64) -> u64) {
    match value {
        Value::Number(number) => *number = new_number(number.as_u64().unwrap()).into(),
        Value::Array(values) => values.iter_mut().for_each(|value| renumber(value, new_number)),
        Value::Object(fields) => fields.values_mut().for_each(|value| renumber(value, new_number)),
        _ => {}
    }
}

/// `cargo-semver-checks` passes over a re-export that leads nowhere, so a gap in the merge would go unnoticed.
fn assert_reexports_lead_to_items(merged: &Value) {
    for (_, item) in entries(&merged["index"]) {
        let target: String = item["inner"]["use"]["id"].to_string();
        let path: &Value = &merged["paths"][&target]["path"];
        if path[0].as_str().is_some_and(|krate| krate.starts_with("ges")) {
            assert!(merged["index"][&target].is_object(), "the merge has lost {path}");
        }
    }
}
