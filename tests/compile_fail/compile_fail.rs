//! Each misuse of the attributes gives an error at the offending token, with the remedy, and as a rule only that one.

mod any_compiler;

use std::fs;
use std::path::PathBuf;

const CASES: &str = "cases";

/// In these cases the compiler or serde's derives add errors after ours. Each is listed with the remedy in our error.
const FOLLOWED: [(&str, &str); 5] = [
    ("forgotten_deferred", "write `peer.deferred().method(..)`"),
    ("permit_in_field", "call `permit.keep()`"),
    ("reply_in_field", "keep the `Resumer`"),
    ("safe_point_unserialisable", "declare the other variables inside the loop"),
    ("unserialisable_field", "add `#[derive(Serialize, Deserialize)]`"),
];

fn cases() -> Vec<PathBuf> {
    let files = fs::read_dir(CASES).unwrap().map(|entry| entry.unwrap().path());
    let cases: Vec<_> = files.filter(|path| path.extension().unwrap() == "rs").collect();
    assert!(cases.len() > 20);
    cases
}

/// Each case marks the line that is to be blamed with `// here`.
fn marked_line(source: &str) -> usize {
    1 + source.lines().position(|line| line.ends_with("// here")).unwrap()
}

#[rustversion::attr(not(stable(1.95)), ignore = "the whole text is that of Rust 1.95; `any_compiler` checks our part")]
#[test]
fn misuses_do_not_compile() {
    trybuild::TestCases::new().compile_fail(format!("{CASES}/*.rs"));
}

/// This reads the expected texts, so that renewing them cannot let a worse error in.
#[test]
fn each_misuse_gives_one_error_on_the_marked_line() {
    for case in cases() {
        let line = marked_line(&fs::read_to_string(&case).unwrap());
        let output = fs::read_to_string(case.with_extension("stderr")).unwrap();
        let diagnostics = output.lines().filter(|line| line.starts_with("error") || line.starts_with("warning"));
        match FOLLOWED.iter().find(|(name, _)| case.file_stem().unwrap() == *name) {
            Some((_, remedy)) => assert!(output.split("\n\n").next().unwrap().contains(remedy), "{case:?}"),
            None => assert_eq!(diagnostics.count(), 1, "{case:?}"),
        }
        assert!(
            output.lines().find(|line| line.contains("-->")).unwrap().contains(&format!(".rs:{line}:")),
            "{case:?}"
        );
    }
}
