//! What a result records of its run, so that `--scenario` can run it again.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::sync::Mutex;

use serde_json::{Map, Value, json};

use crate::args::Given;
use crate::changes::ParameterTimeline;
use crate::diagnostics::warn;
use crate::model::Instance;
use crate::sync::lock;
use crate::{parameters, values};

/// The version of scenario files. It is raised when a key changes its meaning or goes away.
pub(super) const FORMAT: u64 = 1;

/// The name of the executable.
pub(crate) fn model_name() -> String {
    let path = std::env::args_os().next().map(PathBuf::from).unwrap_or_default();
    path.file_stem().map_or("model".into(), |name| name.to_string_lossy().into_owned())
}

/// The running program, even if a build has replaced its file since.
fn executable() -> io::Result<PathBuf> {
    let own = Path::new("/proc/self/exe");
    if cfg!(target_os = "linux") && own.exists() { Ok(own.to_owned()) } else { std::env::current_exe() }
}

/// A command that starts this program again, as a process that belongs to no MPI job.
pub(crate) fn own_command() -> io::Result<Command> {
    let mut command = Command::new(executable()?);
    #[cfg(unix)]
    std::os::unix::process::CommandExt::arg0(&mut command, model_name());
    command.env("GES_STANDALONE", "1");
    Ok(command)
}

/// The length and the CRC-32 of a regular file.
fn fingerprint(path: &Path) -> Option<String> {
    let file = path.is_file().then(|| File::open(path).ok())??;
    let mut file = BufReader::with_capacity(1 << 16, file);
    let mut sum = crc32fast::Hasher::new();
    let mut length: usize = 0;
    while let bytes @ [_, ..] = file.fill_buf().ok()? {
        let read = bytes.len();
        sum.update(bytes);
        file.consume(read);
        length += read;
    }
    Some(format!("{length}-{:08x}", sum.finalize()))
}

/// Whether two paths lead to regular files with the same content.
pub(crate) fn are_alike(first: &Path, second: &Path) -> bool {
    fingerprint(first).is_some_and(|first| Some(first) == fingerprint(second))
}

/// What tells this executable from others.
pub(crate) fn own_fingerprint() -> ges_core::Result<&'static str> {
    versions()["executable"].as_str().ok_or_else(|| ges_core::Error::input("this program cannot read its own file"))
}

pub(crate) fn versions() -> &'static Value {
    static VERSIONS: LazyLock<Value> = LazyLock::new(|| {
        json!({
            "ges": env!("CARGO_PKG_VERSION"),
            "model": model_name(),
            "executable": executable().ok().and_then(|path| fingerprint(&path)),
            "target": format!("{}-{}", std::env::consts::ARCH, std::env::consts::OS),
        })
    });
    &VERSIONS
}

/// The files that the parameters and `--platform` name, and the profiles of the platforms among those.
pub(crate) fn input_paths(given: &Given, model: &dyn Instance) -> Vec<PathBuf> {
    fn texts(value: &Value) -> Vec<&str> {
        match value {
            Value::Array(items) => items.iter().flat_map(texts).collect(),
            Value::Object(fields) => fields.values().flat_map(texts).collect(),
            other => other.as_str().into_iter().collect(),
        }
    }
    let tree = parameters::tree(model);
    let texts = texts(&tree).into_iter().chain(given.get("platform").map(String::as_str));
    let paths: Vec<PathBuf> = texts.filter_map(|text| std::path::absolute(text).ok()).collect();
    let profiles: Vec<PathBuf> = paths.iter().flat_map(|path| profiles_of(path)).collect();
    [paths, profiles].concat()
}

/// The profiles that a file names, if it is a platform. Each file is read for this once.
fn profiles_of(path: &Path) -> Vec<PathBuf> {
    static KNOWN: Mutex<BTreeMap<PathBuf, Vec<PathBuf>>> = Mutex::new(BTreeMap::new());
    if !path.is_file() {
        return Vec::new();
    }
    lock(&KNOWN).entry(path.to_owned()).or_insert_with(|| ges_net::files_named_by(path)).clone()
}

/// The fingerprints of the paths that are regular files.
pub(crate) fn inputs(paths: &[PathBuf]) -> Map<String, Value> {
    paths.iter().filter_map(|path| Some((path.to_string_lossy().into_owned(), fingerprint(path)?.into()))).collect()
}

pub(crate) fn scenario(given: &Given, seed: u64, timeline: &ParameterTimeline) -> Value {
    let mut scenario = json!({ "format": FORMAT });
    for (&key, text) in given {
        scenario[key] = match key {
            "cores" | "ties" => text.parse::<u64>().map_or(json!(text), Value::from),
            "speculate" | "ordered" => json!(text == "true"),
            "platform" => json!(std::path::absolute(text).map_or(text.clone(), |it| it.to_string_lossy().into_owned())),
            _ => json!(text),
        };
    }
    scenario["seed"] = seed.into();
    let parameters = values::readable(&parameters::tree(&*timeline.start));
    scenario["parameters"] = if parameters.is_object() { parameters } else { json!({}) };
    if !timeline.changes.is_empty() {
        scenario["change"] = timeline.changes.iter().map(ToString::to_string).collect();
    }
    scenario
}

/// Adds to a result what it takes to repeat the run.
pub(crate) fn added(mut result: Value, scenario: Value, inputs: Map<String, Value>) -> Value {
    result["scenario"] = scenario;
    result["inputs"] = inputs.into();
    result["versions"] = versions().clone();
    result
}

pub(super) fn warn_of_differences(path: &Path, result: &Value) {
    if ges_runtime::rank() > 0 {
        return;
    }
    let theirs = &result["versions"];
    let path = path.display();
    if theirs.is_object() && theirs["executable"] != versions()["executable"] {
        let [model, ges] = ["model", "ges"].map(|key| values::printable(&values::text(&theirs[key])));
        warn(format_args!("{path} is from another build ({model}, with GES {ges}), so the result may differ"));
    }
    for (input, was) in result["inputs"].as_object().into_iter().flatten() {
        if fingerprint(Path::new(input)).as_deref() != was.as_str() {
            warn(format_args!("{} is not as it was for {path}, so the result may differ", values::printable(input)));
        }
    }
}
