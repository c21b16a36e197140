//! A worker's copies of the [input files](crate::jobs::inputs) of its latest jobs.

use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use ges_runtime::jobs::{Completion, Servers, StoreResult};

use crate::jobs::inputs::{Inputs, copy_of};

const MOST_JOBS: usize = 8;

struct JobCopies {
    job: String,
    /// The folder that stands for the root of the submitter's machine.
    root: PathBuf,
    /// The copy of the submitter's working folder.
    working_folder: PathBuf,
    /// The submitter's paths of the files that are there.
    files: HashSet<String>,
}

pub(super) struct Copies {
    folder: PathBuf,
    /// The worker's own working folder, in which a job without input files runs.
    home: PathBuf,
    /// The job that has waited longest comes first.
    jobs: VecDeque<JobCopies>,
    made: u64,
}

impl Copies {
    /// Takes over a folder, in which an earlier process may have left copies.
    pub fn new(folder: PathBuf) -> io::Result<Self> {
        let _ = fs::remove_dir_all(&folder);
        Ok(Self {
            folder: std::path::absolute(folder)?,
            home: env::current_dir().unwrap_or_default(),
            jobs: VecDeque::new(),
            made: 0,
        })
    }

    /// Makes the working folder of this process that of a job.
    pub fn enter(&mut self, job: &str) {
        let own: Option<JobCopies> =
            self.jobs.iter().position(|copies| copies.job == job).and_then(|at| self.jobs.remove(at));
        // Without its folder, the model fails with the name of the file that it lacks.
        let _ = env::set_current_dir(own.as_ref().map_or(&self.home, |own| &own.working_folder));
        self.jobs.extend(own);
    }

    /// Fetches the files that are not here yet, and enters the job's folder. Returns the root of the copies, if there are any.
    pub fn fetch(
        &mut self,
        job: &str,
        inputs: &Inputs,
        servers: &Servers,
    ) -> StoreResult<Result<Option<PathBuf>, Completion>> {
        self.enter(job);
        if inputs.files.is_empty() {
            return Ok(Ok(None));
        }
        if self.jobs.back().is_none_or(|last| last.job != job) {
            self.add(job, Path::new(&inputs.folder));
        }
        let copies: &mut JobCopies = self.jobs.back_mut().expect("the job has just become the last");
        for (path, value) in &inputs.files {
            if copies.files.contains(path) {
                continue;
            }
            let bytes: Vec<Vec<u8>> = match servers.fetch(job, &[value])? {
                Ok(bytes) => bytes,
                Err(lost) => return Ok(Err(Completion::Missing(lost))),
            };
            if let Err(cause) = copies.write(Path::new(path), &bytes[0]) {
                return Ok(Err(Completion::Failed(format!("a worker cannot keep its copy of {path}: {cause}"))));
            }
            copies.files.insert(path.clone());
        }
        let root: PathBuf = copies.root.clone();
        self.enter(job);
        Ok(Ok(Some(root)))
    }

    fn add(&mut self, job: &str, working_folder: &Path) {
        if self.jobs.len() == MOST_JOBS
            && let Some(oldest) = self.jobs.pop_front()
        {
            let _ = fs::remove_dir_all(oldest.root);
        }
        self.made += 1;
        let root: PathBuf = self.folder.join(self.made.to_string());
        let working_folder: PathBuf = copy_of(&root, working_folder);
        self.jobs.push_back(JobCopies { job: job.to_owned(), root, working_folder, files: HashSet::new() });
    }
}

impl JobCopies {
    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.working_folder)?;
        // A path such as `a/../b` needs the folder `a` too.
        path.ancestors().skip(1).try_for_each(|folder| fs::create_dir_all(copy_of(&self.root, folder)))?;
        fs::write(copy_of(&self.root, path), bytes)
    }
}
