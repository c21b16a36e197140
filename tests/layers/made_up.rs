//! Tests of the checker on small made-up crates, which show that each rule can fail.

use crate::{rules, scan};

/// The first file is the root of the crate.
fn check(folder: &str, files: &[(&str, &str)]) -> Vec<String> {
    let read = |path: &str| {
        let file = files.iter().find(|(name, _)| format!("{folder}/{name}") == path);
        file.map(|(_, text)| text.to_string())
    };
    rules::violations(&scan::read_crate(&format!("{folder}/{}", files[0].0), &read))
}

/// Checks a crate in which `a.rs` imports from `b.rs`, which has this code.
fn check_b(code: &str) -> Vec<String> {
    let root = "mod a; mod b; pub use a::{A as Alias, f}; pub mod all { pub use crate::a::*; }";
    let a = "use crate::b::B; pub struct A; pub fn f() {} pub trait T {} pub enum E { V } pub fn a() {}
        make!(Made); #[macro_export] macro_rules! m { () => {} }";
    check("src", &[("lib.rs", root), ("a.rs", a), ("b.rs", &format!("pub struct B; {code}"))])
}

#[test]
fn a_cycle_is_named_with_its_imports() {
    let files = [
        ("lib.rs", "mod a; mod b; mod c; mod d;"),
        ("a.rs", "use crate::b::{B, make};\npub struct A;"),
        ("b/mod.rs", "pub struct B;\npub fn make() -> super::c::C {}"),
        ("c.rs", "\n\npub struct C(crate::a::A);"),
        ("d.rs", "use crate::a::A;"),
    ];
    let wanted = "import cycle: src/a.rs -> src/b/mod.rs -> src/c.rs -> src/a.rs
  src/a.rs takes from src/b/mod.rs: B (line 1), make (line 1)
  src/b/mod.rs takes from src/c.rs: C (line 2)
  src/c.rs takes from src/a.rs: A (line 3)";
    assert_eq!(check("src", &files), [wanted]);
}

#[test]
fn every_form_of_import_counts() {
    for code in [
        "use crate::a::A;",
        "use super::a::A as Other;",
        "use crate::{a::{T as _}};",
        "use crate::a::E::*;",
        "use crate::a::Made;",
        "use crate::Alias;",
        "use crate::all::A;",
        "use crate::a::*; fn g(_: A) {}",
        "use crate::a; fn g() { a::f() }",
        "use crate::a::{self as other}; fn g() { other::f() }",
        "pub use crate::a::A; fn g(_: A) {}",
        "pub use crate::a::a; fn g(a: u8) {} fn h() { a() }",
        "fn g() { use crate::a::A; }",
        "fn g() { crate::f() }",
        "fn g() -> Vec<super::a::A> {}",
        "fn g() { match 0 { crate::a::E::V => {} } }",
        "fn g() { assert!(matches!(0, crate::a::E::V)) }",
        "fn g() { vec![0..crate::a::f()] }",
        "fn g() { crate::m!() }",
        "macro_rules! n { () => { $crate::a::f() } }",
        "impl crate::a::T for B {}",
        "mod inner { use super::super::a::A; }",
        "struct S(#[serde(default = \"crate::a::f\")] u8);",
        "struct S(#[serde(with = \"crate::a\")] u8);",
        "#[cfg(not(test))] use crate::a::A;",
        "#[cfg(any(test, unix))] use crate::a::A;",
        "#[cfg(test)] fn g() {} use crate::a::A;",
        "fn g() { #[cfg(test)] h(); crate::f() }",
    ] {
        let violations = check_b(code);
        assert!(violations.len() == 1 && violations[0].contains("src/b.rs takes from src/a.rs"), "{code}");
    }
}

#[test]
fn tests_docs_and_mere_reexports_do_not_count() {
    for code in [
        "",
        "/// See [`crate::a::A`].\nfn g() {}",
        "#[cfg(test)] use crate::a::A;",
        "#[cfg(test)] mod tests { use crate::a::A; }",
        "#[cfg(all(unix, test))] mod in_a_file_of_its_own;",
        "impl B { #[cfg(test)] fn g(_: crate::a::A) {} }",
        "struct S { #[cfg(test)] a: crate::a::A }",
        "fn g() { #[cfg(test)] crate::f(); }",
        "fn g() -> &'static str { \"crate::a::A\" }",
        "pub use crate::a::A;",
        "pub use crate::a::f; fn g(f: B) { assert!(f == f.f) }",
        "use other::a::A;",
    ] {
        assert_eq!(check_b(code), [""; 0], "{code}");
    }
}

#[test]
fn a_parent_that_uses_its_child_must_not_define_what_the_child_uses() {
    let with_parent = |parent| {
        let child = "use super::Shared; pub fn child() {}";
        let shared = "pub struct Shared;";
        check("src", &[("lib.rs", "mod p;"), ("p.rs", parent), ("p/child.rs", child), ("p/shared.rs", shared)])
    };
    assert_eq!(with_parent("mod child; struct Shared; fn g() { child::child() }").len(), 1);
    assert_eq!(with_parent("mod child; struct Shared; pub use child::child; fn g() { child() }").len(), 1);
    assert_eq!(with_parent("mod child; mod shared; use shared::Shared; fn g() { child::child() }"), [""; 0]);
}

#[test]
fn each_file_of_a_module_with_a_path_attribute_is_read() {
    let root = "#[cfg(unix)] mod a; #[cfg(not(unix))] #[path = \"other.rs\"] mod a; use a::A; struct Root;";
    let files = [("lib.rs", root), ("a.rs", "pub struct A;"), ("other.rs", "pub struct A(crate::Root);")];
    assert!(check("src", &files)[0].starts_with("import cycle: src/lib.rs -> src/other.rs"));
}

#[test]
fn only_cycles_within_the_types_of_the_core_are_allowed() {
    let with_b = |folder, b| {
        let a = "pub struct A(super::b::B);";
        let root = "mod types; pub struct Root(types::a::A);";
        check(folder, &[("lib.rs", root), ("types/mod.rs", "mod a; mod b;"), ("types/a.rs", a), ("types/b.rs", b)])
    };
    assert_eq!(with_b("ges-core/src", "pub struct B(super::a::A);"), [""; 0]);
    assert_eq!(with_b("ges-net/src", "pub struct B(super::a::A);").len(), 1);
    assert_eq!(with_b("ges-core/src", "pub struct B(super::a::A, crate::Root);").len(), 1);
}

#[test]
fn a_struct_may_have_fifteen_fields() {
    let with_fields = |count| {
        let fields: String = (0..count).map(|index| format!("field{index}: u8,")).collect();
        check("src", &[("lib.rs", &format!("fn f() {{ struct Wide {{ {fields} }} }}"))])
    };
    assert_eq!(with_fields(15), [""; 0]);
    assert_eq!(with_fields(16), ["src/lib.rs:1: `Wide` has 16 fields, and 15 is the most"]);
}

#[test]
fn a_part_must_not_name_the_core() {
    let with_part = |part| {
        let root = "mod engine; pub use engine::Core as Alias;";
        let engine = "mod parts; pub struct Core; impl Core {}";
        check("ges-core/src", &[("lib.rs", root), ("engine/mod.rs", engine), ("engine/parts/mod.rs", part)])
    };
    for part in ["use super::Core;", "fn f(_: &crate::Alias) {}", "use super::*; impl Core {}"] {
        assert!(with_part(part)[0].contains("a part names `Core`"), "{part}");
    }
    assert_eq!(with_part("/// `Core` owns this.\nstruct CoreMetrics;"), [""; 0]);
}

#[test]
fn only_executors_start_threads() {
    for code in [
        "fn f() { std::thread::spawn(g); }",
        "use std::thread; fn f() { thread::Builder::new(); }",
        "use std::thread::{self as os}; fn f() { os::scope(g); }",
        "use std::thread::spawn;",
        "fn f() { vec![std::thread::spawn(g)]; }",
    ] {
        for folder in ["ges-core/src", "ges-runtime/src"] {
            assert!(check(folder, &[("lib.rs", code)])[0].contains("belongs in"), "{code}");
        }
        assert_eq!(check("ges-runtime/src", &[("lib.rs", "mod executor;"), ("executor/mod.rs", code)]), [""; 0]);
        assert_eq!(check("src", &[("lib.rs", code)]), [""; 0]);
    }
    let harmless = "fn f() { std::thread::yield_now() } #[cfg(test)] fn g() { std::thread::spawn(f); }";
    assert_eq!(check("ges-core/src", &[("lib.rs", harmless)]), [""; 0]);
}
