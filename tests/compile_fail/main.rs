//! Each misuse of the attributes gives an error at the offending token, with the remedy, and as a rule only that one.

use std::fs;

const CASES: &str = "tests/compile_fail/cases";

/// For these, the compiler or serde's derives add errors of their own behind ours, which has this remedy.
const FOLLOWED: [(&str, &str); 4] = [
    ("forgotten_deferred", "write `peer.deferred().method(..)`"),
    ("permit_in_field", "call `permit.keep()`"),
    ("reply_in_field", "keep the `Resumer`"),
    ("unserialisable_field", "add `#[derive(Serialize, Deserialize)]`"),
];

#[rustversion::attr(not(stable(1.95)), ignore = "the expected text is that of Rust 1.95")]
#[test]
fn misuses_do_not_compile() {
    trybuild::TestCases::new().compile_fail(format!("{CASES}/*.rs"));
}

/// Each case marks the line that is to be blamed with `// here`.
#[test]
fn each_misuse_gives_one_error_on_the_marked_line() {
    let cases = fs::read_dir(CASES).unwrap().map(|entry| entry.unwrap().path());
    let cases: Vec<_> = cases.filter(|path| path.extension().unwrap() == "rs").collect();
    assert!(cases.len() > 20);
    for case in cases {
        let line = 1 + fs::read_to_string(&case).unwrap().lines().position(|line| line.ends_with("// here")).unwrap();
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
