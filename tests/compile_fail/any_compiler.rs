//! Checks what must hold on every version of Rust: the line of each misuse's first error, and our own words in it.
//!
//! A case ends with lines of the form `// says: words`. Where the message is the compiler's, they give its error code.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

use serde_json::Value;

use crate::{cases, marked_line};

/// The compiled library `ges`. Cargo has built it for this test already, and is only asked for its path.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    // From the root, Cargo chooses the same features as a plain `cargo test`, and so builds nothing again.
    cargo.current_dir("../..").args(["test", "--test=compile_fail", "--no-run", "--message-format=json"]);
    let build = cargo.output().unwrap();
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
    let library = json_lines(&build.stdout).find(|message| message["target"]["name"] == "ges").unwrap();
    library["filenames"][0].as_str().unwrap().into()
});

fn json_lines(output: &[u8]) -> impl Iterator<Item = Value> {
    serde_json::Deserializer::from_slice(output).into_iter().map(Result::unwrap)
}

fn scratch() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile-fail");
    fs::create_dir_all(&folder).unwrap();
    folder
}

fn first_error(case: &Path) -> Option<Value> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.arg(case).args(["--edition=2024", "--emit=metadata", "--error-format=json", "--out-dir"]).arg(scratch());
    rustc.arg(format!("--extern=ges={}", LIBRARY.display()));
    rustc.arg(format!("-Ldependency={}", LIBRARY.parent().unwrap().display()));
    let output = rustc.output().unwrap();
    json_lines(&output.stderr).find(|diagnostic| diagnostic["level"] == "error")
}

/// Returns the code, the message and the notes of an error, without the source lines that the compiler quotes.
fn words_of(error: &Value) -> String {
    let notes = error["children"].as_array().unwrap().iter().map(|note| &note["message"]);
    let parts = [&error["code"]["code"], &error["message"]].into_iter().chain(notes);
    parts.filter_map(Value::as_str).collect::<Vec<_>>().join("\n")
}

fn check(case: &Path) -> Result<(), String> {
    let source = fs::read_to_string(case).unwrap();
    let error = first_error(case).ok_or("it compiles")?;
    let rendered = error["rendered"].as_str().unwrap();

    let line = marked_line(&source);
    let blamed = error["spans"].as_array().unwrap().iter().find(|span| span["is_primary"] == true);
    // A failed assertion in a constant lies in a macro of the standard library, and the message shows where that is used.
    let blamed = std::iter::successors(blamed, |span| span["expansion"].get("span"))
        .find(|span| span["file_name"] == case.to_str().unwrap());
    if !blamed.is_some_and(|span| span["line_start"] == line) {
        return Err(format!("the first error is not on line {line}\n{rendered}"));
    }

    let wanted: Vec<&str> = source.lines().filter_map(|line| line.strip_prefix("// says: ")).collect();
    if wanted.is_empty() {
        return Err("it has no `// says: ` line".into());
    }
    match wanted.iter().find(|words| !words_of(&error).contains(**words)) {
        Some(missing) => Err(format!("the first error does not say: {missing}\n{rendered}")),
        None => Ok(()),
    }
}

#[test]
fn each_misuse_gives_our_message_on_the_marked_line() {
    let failure = |case: &PathBuf| check(case).err().map(|reason| format!("{}: {reason}", case.display()));
    let failures: Vec<String> = cases().iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn the_check_can_fail() {
    for (source, reason) in [
        ("#[ges::entity] // here\nstruct Node;\n// says: goes on a struct", "it compiles"),
        ("#[ges::entity]\nenum Node {} // here\n// says: goes on a struct", "the first error is not on line 2"),
        ("#[ges::entity] // here\nenum Node {}\n// says: ges::entity", "the first error does not say"),
        ("#[ges::entity] // here\nenum Node {}", "it has no `// says: ` line"),
    ] {
        let case = scratch().join("planted.rs");
        fs::write(&case, format!("{source}\nfn main() {{}}\n")).unwrap();
        let failure = check(&case).unwrap_err();
        assert!(failure.starts_with(reason), "{failure}");
    }
}
