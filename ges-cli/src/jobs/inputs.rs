//! The input files of a job, which travel to the workers through the store.
//!
//! A worker puts its copies into one folder, each under its whole path on the submitter's machine. It runs the model in the
//! copy of the submitter's working folder, so that a relative path stays as it is. An absolute path is replaced.

use std::path::{Component, Path, PathBuf};

use ges_core::{Error, Result};
use ges_runtime::jobs::{Submitter, Value};
use serde::{Deserialize, Serialize};

use crate::args::Experiment;
use crate::model::{Shared, Tree};
use crate::parameters;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Inputs {
    /// The submitter's working folder.
    pub folder: String,
    /// The absolute path of each file, and its content.
    pub files: Vec<(String, Value)>,
}

impl Inputs {
    /// Puts the files at these absolute paths on the server.
    pub fn upload<'a>(paths: impl Iterator<Item = &'a String>, submitter: &mut Submitter) -> Result<Self> {
        let folder: String = std::env::current_dir().unwrap_or_default().to_string_lossy().into_owned();
        let mut upload = |path: &String| {
            let refuse = |cause: String| Error::input(format_args!("cannot send {path} to the pool: {cause}"));
            let length: u64 = std::fs::metadata(path).map_err(|cause| refuse(cause.to_string()))?.len();
            if length > Value::MOST_BYTES as u64 {
                return Err(refuse("an input file may have up to 512 MiB".to_owned()));
            }
            let bytes: Vec<u8> = std::fs::read(path).map_err(|cause| refuse(cause.to_string()))?;
            Ok((path.clone(), submitter.pin(bytes)?))
        };
        Ok(Self { folder, files: paths.map(&mut upload).collect::<Result<_>>()? })
    }
}

/// The place of a submitter's path among the `copies`. No path leads out of that folder.
pub(crate) fn copy_of(copies: &Path, path: &Path) -> PathBuf {
    let mut inner = PathBuf::new();
    for component in path.components() {
        match component {
            Component::Normal(name) => inner.push(name),
            Component::ParentDir => drop(inner.pop()),
            _ => {}
        }
    }
    copies.join(inner)
}

/// Replaces each absolute path in the parameters and in `--platform` by that of its copy, unless this machine has the same
/// file at that path.
pub(crate) fn relocate(model: Shared, experiment: &mut Experiment, copies: &Path) -> Result<Shared> {
    let replacement = |path: &Path| {
        let copy: PathBuf = copy_of(copies, path);
        let is_input: bool = path.is_absolute() && copy.is_file();
        // The profiles beside a platform may differ even if that does not.
        let is_needed =
            || !crate::scenario::record::are_alike(path, &copy) || !ges_net::files_named_by(&copy).is_empty();
        (is_input && is_needed()).then_some(copy)
    };
    if let Some(platform) = experiment.network.platform_mut()
        && let Some(copy) = replacement(platform)
    {
        *platform = copy;
    }
    let old: Tree = parameters::tree(&*model);
    let mut new: Tree = old.clone();
    replace_texts(&mut new, &|text| Some(replacement(Path::new(text))?.to_string_lossy().into_owned()));
    if new == old {
        return Ok(model);
    }
    model
        .with_tree(&new)
        .map_err(|_| Error::input("the model refuses the paths of a worker's copies of its input files"))
}

fn replace_texts(tree: &mut Tree, replacement: &dyn Fn(&str) -> Option<String>) {
    match tree {
        Tree::Array(items) => items.iter_mut().for_each(|item| replace_texts(item, replacement)),
        Tree::Object(fields) => fields.values_mut().for_each(|field| replace_texts(field, replacement)),
        Tree::String(text) => *text = replacement(text).unwrap_or_else(|| std::mem::take(text)),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leads_out_of_the_copies() {
        for (path, copy) in [("/a/b/../c", "/copies/a/c"), ("/../../etc/x", "/copies/etc/x"), ("../x", "/copies/x")] {
            assert_eq!(copy_of(Path::new("/copies"), Path::new(path)), Path::new(copy));
        }
    }
}
